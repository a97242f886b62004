"""Tell a rise on i -> j from i sending to a hidden node while j receives from one.

The means are the same. But only hidden traffic unbalances the totals: the variance of egress less
ingress is its whole rate, and the covariance with a meter is that meter's part.
"""

import numpy as np

from jaxnet.core.kinds import NO_END, Kind
from jaxnet.core.window.problem import Problem
from jaxnet.detection.suspects.candidates import Candidates
from jaxnet.detection.suspects.search import Search
from jaxnet.kernels.constants import FEWEST_RELAY_BINS, LEAST_HIDDEN_RATE, RELAYED_SHARE


def split_relays(problem: Problem, search: Search, chosen: list[int], alpha: float) -> list[int]:
    """The chosen candidates, with two lone meters in place of each pair that is better taken for a relay."""
    size = problem.size
    candidates = search.candidates
    complete = problem.known[:, : 2 * size].all(axis=1)
    readings = problem.readings[complete, : 2 * size]
    surplus = readings[:, :size].sum(axis=1) - readings[:, size:].sum(axis=1)
    if len(surplus) < FEWEST_RELAY_BINS or not surplus.var() > 0 or Kind.METER not in candidates.kind[chosen]:
        return chosen

    covariance = np.abs((surplus - surplus.mean()) @ readings / (len(surplus) - 1))
    rises = {index: change for index, change in search.regression.sizes(chosen).items() if change > 0}
    hidden_rate = sum(rise for index, rise in rises.items() if candidates.kind[index] == Kind.METER)
    hidden_rate = max(LEAST_HIDDEN_RATE, hidden_rate)
    pair_ends = {
        index: [candidates.source[index], size + candidates.destination[index]]
        for index in rises
        if candidates.kind[index] == Kind.PAIR
    }
    relayed = {index: covariance[ends].mean() / rises[index] for index, ends in pair_ends.items()}
    lone = _lone_candidates(candidates, size)
    for index in sorted(relayed, key=lambda index: -relayed[index]):
        with_relay = hidden_rate + 2 * rises[index]
        if relayed[index] > RELAYED_SHARE and _is_likelier(with_relay, hidden_rate, surplus.var()):
            hidden_rate = with_relay
            chosen = [other for other in chosen if other != index]
            for meter in pair_ends[index]:
                chosen = search.with_independent(chosen, lone[meter])
    return search.prune(chosen, alpha)


def _lone_candidates(candidates: Candidates, size: int) -> dict[int, int]:
    """For each egress or ingress meter, the candidate that changes it alone."""
    lone = np.flatnonzero(candidates.kind == Kind.METER)
    is_egress = candidates.source[lone] != NO_END
    meters = np.where(is_egress, candidates.source[lone], size + candidates.destination[lone])
    return dict(zip(meters.tolist(), lone.tolist(), strict=True))


def _is_likelier(variance: float, other: float, seen: float) -> bool:
    """Whether normal values whose sample variance is `seen` are likelier under `variance` than under `other`."""
    return bool(seen * (1 / other - 1 / variance) > np.log(variance / other))
