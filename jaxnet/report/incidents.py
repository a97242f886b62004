"""Neighbouring alarms as one incident."""

from dataclasses import dataclass, field

from jaxnet.core.results import Suspect, Verdict
from jaxnet.core.types import Node
from jaxnet.report import wording

# An incident is told in a few lines, so only its likeliest suspects are named. Chosen by judgement.
_NAMED_SUSPECTS = 3


@dataclass
class Incident:
    """An unbroken run of flagged bins."""

    first: Verdict
    last: Verdict
    bins: int = 0
    p_value: float = 1.0  # the smallest of its bins'
    observed: float = 0.0  # summed over its bins, as is `expected`
    expected: float = 0.0
    # Each (kind, source, destination) that was suspected, as it was in the bin where it was most significant.
    causes: dict[tuple[str, Node | None, Node | None], Suspect] = field(default_factory=dict)

    def extend(self, verdict: Verdict) -> None:
        self.last = verdict
        self.bins += 1
        self.p_value = min(self.p_value, verdict.p_value or 0.0)
        self.observed += verdict.observed or 0.0
        self.expected += verdict.expected or 0.0
        for suspect in verdict.suspects:
            cause = (suspect.kind, suspect.source, suspect.destination)
            if cause not in self.causes or suspect.p_value < self.causes[cause].p_value:
                self.causes[cause] = suspect

    @property
    def suspects(self) -> list[Suspect]:
        return sorted(self.causes.values(), key=lambda suspect: suspect.p_value)[:_NAMED_SUSPECTS]

    @property
    def period(self) -> str:
        start = wording.when(self.first.time, self.first.index)
        if self.bins == 1:
            return start
        return f"{start} to {wording.when(self.last.time, self.last.index)}"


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
        if self.open is None:
            self.open = Incident(first=verdict, last=verdict)
            self.incidents += 1
        self.open.extend(verdict)
        return None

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
