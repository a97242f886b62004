"""The traffic of the network or of one suspect, bin by bin, from a run's verdicts and their traces."""

from collections import defaultdict
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxnet.core.results import Suspect
from jaxnet.core.types import Node
from jaxnet.report import wording
from jaxnet.report.charts.traffic import Series
from jaxnet.report.incidents import Incident
from jaxnet.report.pages.run import Run

# The bins shown on either side of an incident: as many as a monitor's traces bring.
_BINS_BEFORE = 24
_BINS_AFTER = 6
# With no trace there is nothing to show there, so this only keeps the incident off the edges. Chosen by judgement.
_BLANK_BINS = 2

_Ends: TypeAlias = tuple[Node | None, Node | None]


class Evidence(NamedTuple):
    """The series behind an incident."""

    subject: str  # whose traffic it is
    bins: range
    series: Series


class _Reading(NamedTuple):
    observed: float
    expected: float


_UNKNOWN = _Reading(np.nan, np.nan)


class Traces:
    """A run's traces, joined up."""

    def __init__(self, run: Run) -> None:
        # By the ends of the suspect and of what was metered, and then by bin.
        self._readings: dict[tuple[_Ends, _Ends], dict[int, _Reading]] = defaultdict(dict)
        for verdict in run.verdicts:
            for trace in verdict.traces:
                readings = map(_Reading, trace.observed, trace.expected)
                first = verdict.index - len(trace.observed) + 1
                self._readings[trace.suspect, trace.metered].update(enumerate(readings, first))

    def of(self, suspect: _Ends, metered: _Ends) -> dict[int, _Reading]:
        return self._readings[suspect, metered]


def bins_of(run: Run, incident: Incident) -> range:
    """From the incident's start, which may lie before the run, to its last bin."""
    first = incident.first
    bins_unnoticed = 0
    if incident.start and first.time and run.bin_width:
        bins_unnoticed = max(round((first.time - incident.start) / run.bin_width), 0)
    return range(first.index - bins_unnoticed, incident.last.index + 1)


def evidence(run: Run, traces: Traces, incident: Incident) -> Evidence:
    """The series of the incident's largest suspect, or of the whole network if it has none."""
    flagged = bins_of(run, incident)
    around = range(flagged.start - _BINS_BEFORE, min(flagged.stop + _BINS_AFTER, run.bins.stop))
    suspect = next(iter(incident.suspects), None)
    if suspect is None or suspect.kind == "volume":
        bins = range(max(around.start, run.bins.start), around.stop)
        return Evidence("the whole network", bins, volume(run, bins))

    if suspect.kind == "meter" and wording.is_unreported(suspect):  # a link has no trace, and a node may have its name
        return _estimates(run, flagged, suspect)

    ends = (suspect.source, suspect.destination)
    own = (trace for verdict in run.within(flagged) for trace in verdict.traces if trace.suspect == ends)
    metered = next((trace.metered for trace in own if not np.isnan(trace.observed[-1:]).all()), None)
    if metered is None:
        return _estimates(run, flagged, suspect)
    readings = traces.of(ends, metered)
    bins = range(next(index for index in around if index in readings), around.stop)
    return Evidence(_meter_name(metered), bins, _series(run, bins, readings))


def volume(run: Run, bins: range) -> Series:
    """The whole network's traffic."""
    verdicts = run.within(bins)
    bands = [verdict.band or (None, None) for verdict in verdicts]
    return Series(
        observed=run.spread(bins, [verdict.observed for verdict in verdicts]),
        expected=run.spread(bins, [verdict.expected for verdict in verdicts]),
        flagged=run.spread(bins, [verdict.anomalous for verdict in verdicts]) == 1,
        band=(run.spread(bins, [low for low, _ in bands]), run.spread(bins, [high for _, high in bands])),
    )


def _estimates(run: Run, flagged: range, suspect: Suspect) -> Evidence:
    """What the verdicts say of a suspect that has no trace, or none with a reading in the incident."""
    readings = {
        verdict.index: _Reading(named.estimated, named.expected)
        for verdict in run.within(flagged)
        for named in chain(verdict.suspects, *verdict.parts.values())
        if (named.kind, named.source, named.destination) == (suspect.kind, suspect.source, suspect.destination)
    }
    bins = range(max(flagged.start - _BLANK_BINS, run.bins.start), min(flagged.stop + _BLANK_BINS, run.bins.stop))
    how = (
        "as expected while unreported"
        if wording.is_unreported(suspect)
        else "as estimated in the bins where it was a suspect"
    )
    subject = f"{wording.subject(suspect)}, {how}"
    return Evidence(subject, bins, _series(run, bins, readings))


def _series(run: Run, bins: range, readings: dict[int, _Reading]) -> Series:
    observed, expected = np.array([readings.get(index, _UNKNOWN) for index in bins], float).T
    flagged = run.spread(bins, [verdict.anomalous for verdict in run.within(bins)]) == 1
    return Series(observed, expected, flagged)


def _meter_name(metered: _Ends) -> str:
    source, destination = metered
    if destination is None:
        return f"all traffic from {source}"
    if source is None:
        return f"all traffic to {destination}"
    return wording.pair(source, destination)
