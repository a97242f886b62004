"""A run's verdicts as incidents, and how large each is."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime
from operator import add
from typing import Literal

import numpy as np

from jaxnet.core.results import Event, Suspect, Verdict
from jaxnet.core.types import Node
from jaxnet.report import wording

# An incident is told in a few lines, so only its largest suspects are named. Chosen by judgement.
_NAMED_SUSPECTS = 3


@dataclass
class _Cause:
    """One suspect over the bins of an incident."""

    worst: Suspect  # as it was in the bin where it was furthest from what was expected
    size: float = 0.0
    since: datetime | None = None  # the earliest that any bin gave

    def extend(self, suspect: Suspect, size: float) -> None:
        self.size += size
        if _departure(suspect) > _departure(self.worst):
            self.worst = suspect
        if suspect.since and (self.since is None or suspect.since < self.since):
            self.since = suspect.since


@dataclass
class Incident:
    """What one run saw of a monitor's incident. Among verdicts that name none, an unbroken run of flagged bins.

    Its `size` is how far its suspects' traffic was from what was expected, up or down, summed over its bins. In a bin
    with no suspect, the whole network stands in.
    """

    first: Verdict  # the first and last of its bins; while it has none, the verdict that first told of it
    last: Verdict
    id: str | None = None
    bins: int = 0  # without the quiet ones inside it
    p_value: float | None = None  # the smallest of its bins'
    observed: float | None = None  # summed over its bins, as is `expected`
    expected: float | None = None
    causes: dict[tuple[str, Node | None, Node | None], _Cause] = field(default_factory=dict)
    opening: Event | None = None  # None if it opened in an earlier run
    latest: Event | None = None
    reason: Literal["ended", "new-normal"] | None = None  # None while it is open
    _size: float = 0.0
    _has_traffic_bin: bool = False

    def extend(self, verdict: Verdict, suspects: list[Suspect]) -> None:
        """Add a bin, with the suspects that this incident has in it."""
        if not self.bins:
            self.first = verdict
        self.last = verdict
        self.bins += 1
        self.p_value = _combined(min, self.p_value, verdict.p_value)
        self.observed = _combined(add, self.observed, verdict.observed)
        self.expected = _combined(add, self.expected, verdict.expected)
        is_silent = all(map(wording.is_unreported, suspects)) if suspects else verdict.anomalous is None
        self._has_traffic_bin |= not is_silent
        sizes = _sizes(suspects)
        self._size += sum(sizes) if sizes else _distance(verdict.observed, verdict.expected)
        for suspect, size in zip(suspects, sizes, strict=True):
            cause = self.causes.setdefault((suspect.kind, suspect.source, suspect.destination), _Cause(suspect))
            cause.extend(suspect, size)

    def note(self, event: Event) -> None:
        self.latest = event
        if event.event == "opened":
            self.opening = event
        elif event.event == "closed":
            self.reason = event.reason or "ended"
        if not self.bins:
            self.p_value = event.p_value

    @property
    def is_no_data(self) -> bool:
        """As its latest event says or, if this run saw none, as its bins show."""
        if self.latest is not None:
            return self.latest.kind == "no-data"
        return self.bins > 0 and not self._has_traffic_bin

    @property
    def size(self) -> float:
        """Where its bins in this run show none, the monitor's own figure stands in."""
        if self._size or self.latest is None:
            return self._size
        return _distance(self.latest.size, 0.0)

    @property
    def suspects(self) -> list[Suspect]:
        """The main suspects, largest first, each as it was in its worst bin."""
        if not self.causes and self.latest is not None:
            return self.latest.suspects[:_NAMED_SUSPECTS]
        largest = sorted(self.causes.values(), key=lambda cause: -cause.size)[:_NAMED_SUSPECTS]
        return [replace(cause.worst, since=cause.since) for cause in largest]

    @property
    def start(self) -> datetime | None:
        """When it began, which may be some bins before the monitor could tell."""
        return self.first.time if self.opening is None else self.opening.time

    @property
    def period(self) -> str:
        if not self.bins and self.opening is None:
            return f"before {wording.when(self.first.time, self.first.index)}"
        return wording.period(replace(self.first, time=self.start), self.last)

    @property
    def remarks(self) -> list[str]:
        """Its kind if that is unusual, and where it came from."""
        remarks = [wording.NO_DATA] if self.is_no_data else []
        if self.id is not None:
            if self.opening is None:
                remarks.append("opened in an earlier run")
            remarks.append(f"id {self.id}")
        return remarks


def _combined(combine: Callable[[float, float], float], so_far: float | None, value: float | None) -> float | None:
    """Unknown values are passed over."""
    if value is None or math.isnan(value):
        return so_far
    return value if so_far is None else combine(so_far, value)


def worst_first(incidents: Iterable[Incident]) -> list[Incident]:
    """By size, and among equals the longer first. P-values cannot rank them, since those that matter all underflow."""
    return sorted(incidents, key=lambda incident: (-incident.size, -incident.bins))


def _sizes(suspects: list[Suspect]) -> list[float]:
    """What each suspect adds to a bin's size. The volume holds the others, so it adds only what they leave over.

    It also swings by far more than a pair does when all is well, so it counts only beyond its interval.
    """
    located = sum(_departure(suspect) for suspect in suspects if suspect.kind != "volume")
    return [
        max(_beyond_interval(suspect) - located, 0.0) if suspect.kind == "volume" else _departure(suspect)
        for suspect in suspects
    ]


def _beyond_interval(suspect: Suspect) -> float:
    return _distance(float(np.clip(suspect.expected, *suspect.interval)), suspect.expected)


def _departure(suspect: Suspect) -> float:
    return _distance(suspect.estimated, suspect.expected)


def _distance(seen: float | None, expected: float | None) -> float:
    """0 if either is unknown."""
    if seen is None or expected is None or not math.isfinite(seen - expected):
        return 0.0
    return abs(seen - expected)


class Merger:
    """Gathers verdicts, given in order, into incidents. It keeps the run's counts, and only the open incidents."""

    def __init__(self) -> None:
        self.open: dict[str | None, Incident] = {}  # by id; None is for flagged verdicts that name no incident
        self.bins = 0
        self.judged = 0  # bins with a verdict
        self.flagged = 0  # bins with an alarm
        self.incidents = 0

    def add(self, verdict: Verdict) -> list[Incident]:
        """Take the next verdict, and return the incidents that it closes."""
        self.bins += 1
        if verdict.anomalous is not None:
            self.judged += 1
        if verdict.anomalous:
            self.flagged += 1
        return [*self._add_unnamed(verdict), *self._add_named(verdict)]

    def _add_unnamed(self, verdict: Verdict) -> list[Incident]:
        is_unnamed_alarm = verdict.anomalous and verdict.incident is None and not verdict.parts
        closed = []
        run = self.open.get(None)
        if run is not None and (not is_unnamed_alarm or verdict.index > run.last.index + 1):
            run.reason = "ended"
            closed.append(self.open.pop(None))
        if is_unnamed_alarm:
            self._incident(None, verdict).extend(verdict, verdict.suspects)
        return closed

    def _add_named(self, verdict: Verdict) -> list[Incident]:
        for name, suspects in verdict.parts.items():
            self._incident(name, verdict).extend(verdict, suspects)
        if verdict.incident is not None:  # it may be open from an earlier run, and quiet in this one
            self._incident(verdict.incident, verdict)
        for event in verdict.events:
            self._incident(event.incident, verdict).note(event)
        return [self.open.pop(name) for name, found in list(self.open.items()) if found.reason]

    def _incident(self, name: str | None, verdict: Verdict) -> Incident:
        if name not in self.open:
            self.open[name] = Incident(first=verdict, last=verdict, id=name)
            self.incidents += 1
        return self.open[name]

    def close(self) -> list[Incident]:
        """End the run, and return the incidents that are still open."""
        still_open = list(self.open.values())
        self.open = {}
        return still_open

    def headline(self) -> str:
        incidents = f"{self.incidents:,} {wording.plural('incident', self.incidents)}"
        if not self.bins:
            return "No bin was judged, since none is new."
        if not self.judged:
            no_verdict = (
                f"No verdict on any of {self.bins:,} new bins: they are still "
                "being learned from, are ignored, or have no readings."
            )
            return f"{incidents}. {no_verdict}" if self.incidents else no_verdict
        share = self.flagged / self.judged
        headline = f"{incidents}: {self.flagged:,} of {self.judged:,} bins were flagged ({share:.1%})."
        if self.bins > self.judged:
            headline += f" {self.bins - self.judged:,} more had no verdict."
        return headline
