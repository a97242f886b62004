"""Put names and words to the suspects that the device found."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxnet.core.kinds import NO_END, Kind
from jaxnet.core.results import Suspect
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.pool import name_pooled
from jaxnet.detection.suspects.description import change_word, kind_name
from jaxnet.kernels.dense.suspects.findings import Findings
from jaxnet.kernels.dense.suspects.regression import EMPTY, Layout


class _Candidate(NamedTuple):
    kind: Kind
    source: int
    destination: int


def suspects(findings: Findings, slot: int, window: Observations, is_alarm: bool) -> list[Suspect]:
    """Those of one trial in a batch, likeliest first. An alarm always names something."""
    if not (is_alarm or findings.is_significant[slot]):
        return []
    # Python's own numbers are many times quicker to work on than NumPy's.
    found: Any = Findings._make(array[slot].tolist() for array in findings)
    candidates = _candidates(window.n_nodes)
    names = dict(enumerate(window.nodes)) | {NO_END: None}
    event_rate = 1 / window.n_bins
    exchanged = np.argwhere(findings.exchanges[slot]).tolist() if any(map(any, found.exchanges)) else []

    def described(at: int) -> Suspect:
        kind, source, destination = candidates[found.chosen[at]]
        groups = [[candidates[rival][1:]] for rival in found.rivals[at] if rival != EMPTY]
        for couple in exchanged:
            if at in couple:
                one, other = (candidates[found.chosen[place]] for place in couple)
                groups.append([(one.source, other.destination), (other.source, one.destination)])
        expected, size, margin = found.expected[at], found.size[at], found.margin[at]
        estimated = expected + size
        return Suspect(
            kind=kind_name(kind, rises=found.is_hidden[at]),
            source=names[source],
            destination=names[destination],
            expected=expected,
            estimated=estimated,
            p_value=found.p_value[at],
            interval=(max(estimated - margin, 0.0), estimated + margin),
            change=change_word(expected, size, margin, event_rate),
            alternatives=tuple(tuple((names[i], names[j]) for i, j in group) for group in groups),
            settled_by=(names[source], names[destination]) if groups and kind == Kind.PAIR else None,
        )

    shown = [at for at, is_shown in enumerate(found.is_shown) if is_shown]
    shown.sort(key=lambda at: (found.p_value[at], -found.gain[at]))
    named = list(map(described, shown))
    return name_pooled(named, window) if window.pooled else named


@cache
def _candidates(size: int) -> list[_Candidate]:
    columns = (column.tolist() for column in Layout.of(size))
    return [_Candidate(Kind(kind), *ends) for kind, *ends in zip(*columns, strict=True)]
