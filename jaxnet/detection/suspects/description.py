"""A chosen candidate as the user sees it: its kind, its change, its interval and its alternatives."""

from itertools import combinations, compress

import numpy as np

from jaxnet.core.kinds import Kind
from jaxnet.core.results import Suspect
from jaxnet.detection.suspects.candidates import Candidates
from jaxnet.detection.suspects.regression import Regression, without
from jaxnet.kernels.constants import LEAST_GAIN, MOST_RIVALS, TIE, Z_95

# These choose words only, and were set by judgement. Traffic "appeared" if the baseline is under this share of the
# rise, and expects less than one event. It "vanished" if what is left could be 0 and is at most this share of the
# baseline.
_APPEARED_SHARE = 0.01
_VANISHED_SHARE = 0.2


def as_suspect(regression: Regression, index: int, chosen: list[int], p_value: float, own_variance: float) -> Suspect:
    """One of the chosen candidates. A rise of size s adds s · own_variance to the variance of its estimate."""
    candidates = regression.candidates
    added = regression.given(without(chosen, index))
    kind = Kind(candidates.kind[index])
    size = float(added.sizes[index])
    name = kind_name(kind, rises=size > 0)
    expected = 0.0 if name == "hidden" else float(candidates.expected[index])
    estimated = expected + size
    margin = Z_95 * float(np.sqrt(added.variances[index] + max(size, 0.0) * own_variance))
    groups = _rivals(regression, index, chosen) + _exchanges(regression, index, chosen)
    alternatives = tuple(tuple(map(candidates.named_ends, group)) for group in groups)
    source, destination = candidates.named_ends(index)
    return Suspect(
        kind=name,
        source=source,
        destination=destination,
        expected=expected,
        estimated=estimated,
        p_value=p_value,
        interval=(max(estimated - margin, 0.0), estimated + margin),
        change=change_word(expected, size, margin, own_variance),
        alternatives=alternatives,
        settled_by=(source, destination) if alternatives and kind == Kind.PAIR else None,
    )


def kind_name(kind: Kind, *, rises: bool) -> str:
    if kind == Kind.METER:
        # One meter that rises alone has a partner outside the network. One that falls alone is its node's affair.
        return "hidden" if rises else "node"
    return {Kind.PAIR: "pair", Kind.NODE: "node", Kind.VOLUME: "volume"}[kind]


def change_word(expected: float, size: float, margin: float, event_rate: float) -> str:
    """`event_rate` is the rate of a single event in the whole window."""
    if size > 0:
        return "appeared" if expected < min(_APPEARED_SHARE * size, event_rate) else "rose"
    return "vanished" if expected + size <= min(margin, _VANISHED_SHARE * expected) else "fell"


def _rivals(regression: Regression, index: int, chosen: list[int]) -> list[list[int]]:
    """Single candidates of the same kind that fit about as well as this one, best first."""
    kinds = regression.candidates.kind
    gains = regression.given(without(chosen, index)).gains
    close = np.flatnonzero((gains > max(gains[index] - TIE, LEAST_GAIN)) & (kinds == kinds[index]))
    ranked = close[np.argsort(-gains[close])]
    return [[int(rival)] for rival in ranked[ranked != index][:MOST_RIVALS]]


def _exchanges(regression: Regression, index: int, chosen: list[int]) -> list[list[int]]:
    """This pair and another chosen one with their destinations exchanged, where that fits about as well."""
    candidates = regression.candidates
    pairs = list(compress(chosen, candidates.kind[chosen] == Kind.PAIR))
    found = []
    for one, other in combinations(pairs if index in pairs else [], 2):
        if index not in (one, other):
            continue
        crossed = _joining(candidates, one, other) + _joining(candidates, other, one)
        if len(set(crossed) - set(chosen)) != 2:
            continue
        exchanged = without(chosen, one, other) + crossed
        if regression.explained(exchanged) > regression.explained(chosen) - TIE:
            found.append(crossed)
    return found


def _joining(candidates: Candidates, sender: int, receiver: int) -> list[int]:
    """The pair from one candidate's source to another's destination, if it is a candidate too."""
    same_source = candidates.source == candidates.source[sender]
    same_destination = candidates.destination == candidates.destination[receiver]
    return np.flatnonzero(same_source & same_destination).tolist()
