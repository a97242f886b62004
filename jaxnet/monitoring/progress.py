"""All that a monitor has gathered from its bins so far, as opposed to its settings."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from jaxnet.core.clock import seconds_of
from jaxnet.core.results import Event, Verdict
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.clock_change import ClockChange
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.incidents.budget import PastOpenings
from jaxnet.monitoring.incidents.incident import Bin
from jaxnet.monitoring.incidents.rules import patience_for
from jaxnet.monitoring.incidents.tracker import Tracker
from jaxnet.monitoring.judge.one_bin import is_flood
from jaxnet.monitoring.learner import Taken
from jaxnet.monitoring.silence.attendance import Absences, Attendance, Silence, traffic_in

CLOCK_CHANGED = (
    "The daily pattern has moved by an hour, as it does when the clocks change. If the traffic follows a local clock, "
    "name its zone with --tz (in Python, give start a zone); that needs a new state."
)


@dataclass
class Progress:
    bins_seen: int = 0
    seen_until: float | None = None  # the end of the last bin, in seconds
    model: Model | None = None  # None until it has learned something
    tracker: Tracker = field(default_factory=Tracker)
    past_openings: PastOpenings = field(default_factory=PastOpenings.none)
    attendance: Attendance | None = None  # None until the bins' width is known
    clock_change: ClockChange = field(default_factory=ClockChange.new)

    def has_seen(self, start: datetime | None) -> bool:
        return start is not None and self.seen_until is not None and seconds_of(start) < self.seen_until

    def threshold(self, interval: timedelta, window: Observations) -> float:
        assert window.bin is not None
        return self.past_openings.threshold(interval, window.bin)

    def silence(self, window: Observations, index: int, alpha: float) -> Silence:
        return self._attendance(window).silence(window, index, alpha)

    def _attendance(self, window: Observations) -> Attendance:
        width = None if window.start is None else window.bin
        if self.attendance is None or self.attendance.width != width:  # rates can be held to at any width
            self.attendance = Attendance.new(width)
        return self.attendance

    def notes_before(self, window: Observations, index: int) -> list[str]:
        """On what lies between the last bin and this one."""
        start = window.time(index)
        if start is None or window.bin is None or self.seen_until is None:
            return []
        left_out = round((seconds_of(start) - self.seen_until) / window.bin.total_seconds())
        return [f"The {left_out:,} bin(s) before this one were left out, and have no verdict."] if left_out > 0 else []

    def advance(
        self,
        window: Observations,
        index: int,
        taken: Taken,
        silence: Silence | None,
        alpha: float,
        interval: timedelta | None,
        *,
        is_ready: bool,
    ) -> Verdict:
        """Take in a bin's verdict, and return it with its incident. `silence` is None if the bin is ignored."""
        verdict = replace(taken.verdict, index=self.bins_seen)
        bin_ = Bin(self.bins_seen, window.time(index), window.time(index + 1))
        patience = patience_for(window.bin)
        if silence is None:
            verdict = self.tracker.pass_over(verdict)
        else:
            absences = self._attendance(window).learn(window, index, verdict, silence, alpha=alpha, is_ready=is_ready)
            verdict = self._with_clock_change(_with_outage(verdict, absences, alpha), window, index)
            verdict = self.tracker.follow(verdict, bin_, absences, taken.standing, patience)
            if window.bin is not None and verdict.p_value is not None and silence is not Silence.OVERDUE:
                p_value = _for_the_budget(verdict, verdict.p_value, silence)
                self.past_openings.learn(p_value, patience=patience, interval=interval, width=window.bin)
        self.bins_seen += 1
        self.seen_until = None if bin_.end is None else seconds_of(bin_.end)
        return verdict

    def _with_clock_change(self, verdict: Verdict, window: Observations, index: int) -> Verdict:
        time = verdict.time
        if time is None or window.bin is None or time.tzinfo is not None:
            return verdict
        has_moved = self.clock_change.see(time, window.bin, traffic_in(window, index))
        return replace(verdict, notes=[*verdict.notes, CLOCK_CHANGED]) if has_moved else verdict

    def rewind(self, moment: datetime) -> list[Event]:
        self.seen_until = seconds_of(moment)
        if self.attendance is not None:
            self.attendance.drop_gaps()
        return self.tracker.close_all()


def _for_the_budget(verdict: Verdict, p_value: float, silence: Silence) -> float:
    """A closed hour opens an incident at no threshold, and a flood at any."""
    if silence is Silence.CLOSED:
        return 1.0
    return 0.0 if is_flood(verdict) else p_value


def _with_outage(verdict: Verdict, absences: Absences, alpha: float) -> Verdict:
    """Each empty bin of an outage is flagged, also where the traffic is so uneven that one alone would not be.

    Such a bin is no surer than `alpha`. The gap's own p-value stays with the suspect: it is only rough, since real gaps
    last longer than chance would have them. A bin whose readings are all unknown has no verdict, outage or not.
    """
    if absences.silence is not Silence.OVERDUE or verdict.anomalous or verdict.p_value is None:
        return verdict
    [suspect] = absences.overdue
    return replace(verdict, anomalous=True, p_value=alpha, suspects=[suspect])
