"""Suspects that share traffic, such as a node and one of its pairs.

The search gives each a size beside the others. A user is told a suspect's whole traffic, which the others change too.
"""

from dataclasses import replace

import numpy as np

from jaxnet.core.arrays import Bools, ratio
from jaxnet.core.kinds import NO_END, Kind
from jaxnet.core.results import Suspect
from jaxnet.detection.suspects.candidates import Candidates
from jaxnet.detection.suspects.description import change_word
from jaxnet.detection.suspects.regression import Regression, without
from jaxnet.kernels.constants import Z_95


def with_shared_traffic(
    suspect: Suspect, regression: Regression, index: int, chosen: list[int], own_variance: float
) -> Suspect | None:
    """The suspect with what the other chosen candidates add to its traffic.

    None if it is only an exception to a wider change: a pair that stayed as it was while the rest of its node rose.
    """
    candidates = regression.candidates
    shares = np.zeros(len(chosen))
    for at in np.flatnonzero(_may_overlap(candidates, chosen, index)):
        shares[at] = _share(candidates, chosen[at], index)
    if suspect.kind == "hidden" or np.count_nonzero(shares) == 1:
        return suspect
    size, variance = regression.weighted_sum(chosen, shares)
    size = max(size, -suspect.expected)
    margin = Z_95 * float(np.sqrt(variance + max(size, 0.0) * own_variance))
    if abs(size) <= margin and _is_exception(regression, index, chosen, size):
        return None
    estimated = suspect.expected + size
    return replace(
        suspect,
        estimated=estimated,
        interval=(max(estimated - margin, 0.0), estimated + margin),
        change=change_word(suspect.expected, size, margin, own_variance),
    )


def _is_exception(regression: Regression, index: int, chosen: list[int], whole_size: float) -> bool:
    """Whether it lies within a wider candidate, and its own size mostly undoes what the others add to it."""
    candidates = regression.candidates
    others = without(chosen, index)
    own_size = regression.given(others).sizes[index]
    is_within = any(_holds(candidates, other, index) and not _holds(candidates, index, other) for other in others)
    return is_within and bool(abs(whole_size) < abs(own_size))


def _holds(candidates: Candidates, wide: int, narrow: int) -> bool:
    """Whether all of one candidate's traffic is part of another's."""
    if candidates.kind[wide] == Kind.METER:
        return False
    return all(ends[wide] in (NO_END, ends[narrow]) for ends in (candidates.source, candidates.destination))


def _may_overlap(candidates: Candidates, others: list[int], index: int) -> Bools:
    """Those that name no other source than this candidate does, and no other destination."""
    sources, destinations = (
        (ends[others] == ends[index]) | (ends[others] == NO_END) | (ends[index] == NO_END)
        for ends in (candidates.source, candidates.destination)
    )
    return sources & destinations


def _share(candidates: Candidates, changed: int, shown: int) -> float:
    """How much of a change in one candidate falls on the pairs, the node's side or the volume that another names.

    The two must be such as `_may_overlap`.
    """
    both = [changed, shown]
    sources = set(candidates.source[both].tolist()) - {NO_END}
    destinations = set(candidates.destination[both].tolist()) - {NO_END}
    if changed == shown or candidates.kind[changed] == Kind.PAIR:
        return 1.0
    same_ends = all(ends[changed] == ends[shown] for ends in (candidates.source, candidates.destination))
    if same_ends or candidates.kind[changed] == Kind.METER:
        # A lone meter's change is on none of the network's pairs, so only its own side of its node has it.
        return float(same_ends)
    # A node or the volume changes its pairs in proportion to their baseline.
    if sources and destinations:
        common = candidates.baseline.at(np.array([sources.pop() * candidates.baseline.size + destinations.pop()]))[0]
    else:
        common = candidates.expected[both].min()
    return float(ratio(common, candidates.expected[changed]))
