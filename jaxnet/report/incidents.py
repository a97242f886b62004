"""Neighbouring alarms as one incident, and how large it is."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from jaxnet.core.results import Suspect, Verdict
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
    """An unbroken run of flagged bins.

    Its `size` is how far its suspects' traffic was from what was expected, up or down, summed over its bins. In a bin
    with no suspect, the whole network stands in.
    """

    first: Verdict
    last: Verdict
    bins: int = 0
    size: float = 0.0
    p_value: float = 1.0  # the smallest of its bins'
    observed: float = 0.0  # summed over its bins, as is `expected`
    expected: float = 0.0
    causes: dict[tuple[str, Node | None, Node | None], _Cause] = field(default_factory=dict)

    def extend(self, verdict: Verdict) -> None:
        self.last = verdict
        self.bins += 1
        self.p_value = min(self.p_value, verdict.p_value or 0.0)
        self.observed += verdict.observed or 0.0
        self.expected += verdict.expected or 0.0
        sizes = _sizes(verdict.suspects)
        self.size += sum(sizes) if sizes else _distance(verdict.observed, verdict.expected)
        for suspect, size in zip(verdict.suspects, sizes, strict=True):
            cause = self.causes.setdefault((suspect.kind, suspect.source, suspect.destination), _Cause(suspect))
            cause.extend(suspect, size)

    @property
    def suspects(self) -> list[Suspect]:
        """The main suspects, largest first, each as it was in its worst bin."""
        largest = sorted(self.causes.values(), key=lambda cause: -cause.size)[:_NAMED_SUSPECTS]
        return [replace(cause.worst, since=cause.since) for cause in largest]

    @property
    def period(self) -> str:
        return wording.period(self.first, self.last)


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
    """Merges verdicts, given in order, into incidents. It also keeps the run's counts."""

    def __init__(self) -> None:
        self.open: Incident | None = None
        self.bins = 0
        self.judged = 0  # bins with a verdict
        self.flagged = 0  # bins with an alarm
        self.incidents = 0

    def add(self, verdict: Verdict) -> Incident | None:
        """Take the next verdict, and return the incident that it ends, if any."""
        self.bins += 1
        if verdict.anomalous is not None:
            self.judged += 1
        if not verdict.anomalous:
            return self.close()
        self.flagged += 1
        bins_left_out = self.open is not None and verdict.index > self.open.last.index + 1
        ended = self.close() if bins_left_out else None
        if self.open is None:
            self.open = Incident(first=verdict, last=verdict)
            self.incidents += 1
        self.open.extend(verdict)
        return ended

    def close(self) -> Incident | None:
        """End the open incident, if any, and return it."""
        ended = self.open
        self.open = None
        return ended

    def headline(self) -> str:
        if not self.judged:
            return (
                f"No verdict on any of {self.bins:,} new bins: they are still "
                "being learned from, are ignored, or have no readings."
            )
        headline = (
            f"{self.incidents:,} {wording.plural('incident', self.incidents)}: "
            f"{self.flagged:,} of {self.judged:,} bins were flagged ({self.flagged / self.judged:.1%})."
        )
        if self.bins > self.judged:
            headline += f" {self.bins - self.judged:,} more had no verdict."
        return headline
