"""Keep the latest bins, so that a report can draw each suspect's own series against its forecast."""

from collections import deque
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxnet.core.results import Suspect, Trace
from jaxnet.core.types import Node
from jaxnet.monitoring.forecast.comparing import NetworkComparison
from jaxnet.monitoring.forecast.network.keys import EGRESS, INGRESS, N_SIDES, Listed, pair_keys
from jaxnet.monitoring.forecast.network.roster import Roster
from jaxnet.monitoring.forecast.network.watched import ABSENT, Watched
from jaxnet.monitoring.forecast.series.comparison import Comparison

# What a small figure has room for, by judgement: the bins before a suspect's first alarm and after its last, and the
# suspects of one verdict.
_BINS_BEFORE = 24
_BINS_AFTER = 6
_TRACED_SUSPECTS = 3

_Ends: TypeAlias = tuple[Node | None, Node | None]


class SeenBin(NamedTuple):
    watched: Watched
    comparison: NetworkComparison


class _KeptBin(NamedTuple):
    seen: SeenBin | None
    position: dict[str, int]  # of the nodes in that bin; they are renumbered when others are forgotten


class _Followed(NamedTuple):
    metered: _Ends
    usual: float  # stands in for the forecast while it has no series
    bins_left: int


class Tracer:
    """Give it every bin in turn. What it keeps is for display alone, and is not stored."""

    def __init__(self) -> None:
        self._bins: deque[_KeptBin] = deque(maxlen=_BINS_BEFORE + 1)
        self._followed: dict[_Ends, _Followed] = {}

    def follow(
        self, seen: SeenBin | None, roster: Roster, *, suspects: list[Suspect], named: list[Suspect]
    ) -> tuple[Trace, ...]:
        """`named` are the bin's suspects as the user sees them, where an address may stand in for the pool."""
        latest = _KeptBin(seen, roster.latest.position)
        self._bins.append(latest)
        before = self._followed
        self._followed = {
            ends: followed._replace(bins_left=followed.bins_left - 1)
            for ends, followed in before.items()
            if followed.bins_left
        }
        for suspect, shown in zip(suspects[:_TRACED_SUSPECTS], named, strict=False):
            if seen is not None and suspect.kind not in ("volume", "meter"):
                ends = (shown.source, shown.destination)
                self._followed[ends] = _Followed(_metered(suspect, seen), suspect.expected, _BINS_AFTER)
        traces = []
        for ends, followed in self._followed.items():
            bins = [latest] if ends in before else self._bins
            observed, expected = zip(*(_point(one, followed) for one in bins), strict=True)
            traces.append(Trace(ends, followed.metered, observed, expected))
        return tuple(traces)


def _metered(suspect: Suspect, seen: SeenBin) -> _Ends:
    if suspect.kind == "pair" and not seen.comparison.all_pairs_observed:
        return suspect.source, None
    return suspect.source, suspect.destination


def _point(kept: _KeptBin, followed: _Followed) -> tuple[float, float]:
    """One bin's reading and forecast."""
    if kept.seen is None:
        return np.nan, np.nan
    if any(name is not None and str(name) not in kept.position for name in followed.metered):
        return 0.0, followed.usual  # the node came later
    watched, comparison = kept.seen
    source, destination = (None if name is None else np.array([kept.position[str(name)]]) for name in followed.metered)
    series: Comparison | None
    if source is not None and destination is not None:
        key = pair_keys(source, destination)
        series, listed, at = comparison.pairs, comparison.listed_pairs, watched.pair_series(key).item()
    else:
        node, side = (destination, INGRESS) if source is None else (source, EGRESS)
        assert node is not None
        key = N_SIDES * node + side
        series, listed = comparison.meters, Listed(comparison.bursts.keys, comparison.bursts.readings)
        at = watched.places(node).item()
        at = ABSENT if at == ABSENT else at + side * watched.n_nodes
    if series is None or at == ABSENT:
        return float(listed.at(key).item()), followed.usual
    return float(series.readings[at]), float(series.forecast.mean[at])
