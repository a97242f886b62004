"""Neighbouring alarms as one incident."""

from dataclasses import dataclass
from typing import Any

from jaxnet.core.results import Suspect, Verdict
from jaxnet.report import wording


@dataclass
class Incident:
    first: Verdict
    last: Verdict
    bins: int
    p_value: float
    observed: float
    expected: float
    causes: dict[Any, Suspect]  # each at its most significant

    @property
    def suspects(self) -> list[Suspect]:
        return sorted(self.causes.values(), key=lambda suspect: suspect.p_value)[:3]

    @property
    def period(self) -> str:
        first, last = (wording.when(verdict.time, verdict.index) for verdict in (self.first, self.last))
        return first if self.bins == 1 else f"{first} to {last}"


class Merger:
    """Feed it verdicts in order. It also keeps the run's counts."""

    def __init__(self) -> None:
        self.open: Incident | None = None
        self.bins = self.judged = self.flagged = self.incidents = 0

    def add(self, verdict: Verdict) -> Incident | None:
        """Returns the incident that this verdict ends, if any."""
        self.bins += 1
        self.judged += verdict.anomalous is not None
        if not verdict.anomalous:
            return self.close()
        self.flagged += 1
        self.incidents += self.open is None
        self.open = incident = self.open or Incident(verdict, verdict, 0, 1.0, 0.0, 0.0, {})
        incident.last, incident.bins, incident.p_value = (
            verdict,
            incident.bins + 1,
            min(incident.p_value, verdict.p_value or 0.0),
        )
        incident.observed += verdict.observed or 0.0
        incident.expected += verdict.expected or 0.0
        for suspect in verdict.suspects:
            cause = suspect.kind, suspect.source, suspect.destination
            if cause not in incident.causes or suspect.p_value < incident.causes[cause].p_value:
                incident.causes[cause] = suspect
        return None

    def close(self) -> Incident | None:
        ended, self.open = self.open, None
        return ended

    def headline(self) -> str:
        if not self.judged:
            return (
                f"No verdict on any of {self.bins:,} new bins: they are still "
                "being learned from, are ignored, or have no readings."
            )
        waiting = f" {self.bins - self.judged:,} more had no verdict." if self.bins > self.judged else ""
        found = f"{self.incidents:,} incident{'s' * (self.incidents != 1)}"
        return (
            f"{found}: {self.flagged:,} of {self.judged:,} bins were "
            f"flagged ({self.flagged / self.judged:.1%}).{waiting}"
        )
