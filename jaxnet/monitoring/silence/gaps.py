"""The present gap in each of several meters' reports, and whether chance can explain it."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from jaxnet.core.arrays import Bools, Floats, ratio
from jaxnet.core.clock import DAY, seconds_of
from jaxnet.core.results import SMALLEST_P_VALUE
from jaxnet.monitoring.silence.timetable import Expectation, Timetable

# These are all judgements.
_LEAST_DUE_BINS = 3  # a missed poll or a counter's restart spoils up to two bins, and is no outage
_MEMORY = 2000  # in due bins, for the share that are missed
_READING_MEMORY = 50
_LEAST_CONTINUATION = 0.1  # the chance that a gap goes on for another bin, before any has
_LONGEST_CLOSURE = 4 * DAY  # a weekend between two holidays; a longer silence says nothing of opening hours

FIGURES = np.dtype(
    [
        ("length", int),  # of the present gap, in bins
        ("due", int),  # how many of those were due
        ("began", float),  # the start of the first that was, in seconds; NaN if bins have no times
        ("overdue", bool),  # whether the gap has raised an alarm
        ("usual", float),  # a running mean of the readings
        # Fading counts of the due bins, of those that were missed with no alarm, and of the gaps that these made.
        ("bins", float),
        ("missed", float),
        ("gaps", float),
    ]
)


@dataclass
class Gaps:
    timetable: Timetable
    figures: np.ndarray  # one record of `FIGURES` for each meter

    @classmethod
    def of(cls, n_meters: int, width: timedelta | None, finest_slot: timedelta) -> "Gaps":
        gaps = cls(Timetable.empty(width, finest_slot), np.zeros(0, FIGURES))
        gaps.regroup(np.zeros(0, bool), n_meters)
        return gaps

    @property
    def overdue(self) -> Bools:
        return self.figures["overdue"]

    def expect(self, time: datetime | None) -> Expectation:
        figures = self.figures
        slots = self.timetable.slots(time)
        return self.timetable.expect(slots, is_silent=figures["length"] > 0, is_excused=figures["due"] == 0)

    def p_values(self, further: int = 0) -> Floats:
        """The chance that any meter misses as many due bins as each has, with `further` more."""
        figures = self.figures
        pooled = (figures["missed"].sum() + 0.5) / (figures["bins"].sum() + 1)
        begins = np.maximum(figures["missed"] / (figures["bins"] + 1), pooled)
        goes_on = (figures["missed"] - figures["gaps"]) / (figures["missed"] + 1)
        goes_on = np.maximum(np.maximum(goes_on, begins), _LEAST_CONTINUATION)
        due = figures["due"] + further
        p_values = np.clip(len(figures) * begins * goes_on ** (due - 1.0), SMALLEST_P_VALUE, 1.0)
        return np.where(due >= _LEAST_DUE_BINS, p_values, 1.0)

    # The methods below change the gaps.

    def learn(self, time: datetime | None, readings: Floats, *, absent: Bools, due: Bools) -> None:
        """A meter that is not `absent`, and whose reading is NaN, stays as it was."""
        figures = self.figures
        present = ~absent & ~np.isnan(readings)
        ended = present & (figures["length"] > 0)
        if ended.any():
            self._end(ended)
        self.timetable.learn(self.timetable.slots(time), present=present, absent=absent)
        missed = absent & due
        figures["began"][missed & (figures["due"] == 0)] = np.nan if time is None else seconds_of(time)
        figures["length"] += absent
        figures["due"] += missed
        for name in ("bins", "missed", "gaps"):
            figures[name] *= 1 - present / _MEMORY
        figures["bins"] += present
        gain = ratio(present, np.minimum(figures["bins"], _READING_MEMORY))
        figures["usual"] += gain * (np.nan_to_num(readings) - figures["usual"])

    def _end(self, ended: Bools) -> None:
        figures = self.figures
        longest = _LONGEST_CLOSURE / (self.timetable.width or DAY)
        self.timetable.end_silences(ended, entered=ended & (figures["length"] <= longest))
        # A gap that raised an alarm must not make the next one look ordinary.
        ordinary = figures["due"] * (ended & ~figures["overdue"])
        figures["bins"] += ordinary
        figures["missed"] += ordinary
        figures["gaps"] += ordinary > 0
        for name in ("length", "due", "overdue"):
            figures[name][ended] = 0

    def raise_alarm(self, meters: Bools) -> None:
        self.figures["overdue"] |= meters

    def drop_gaps(self) -> None:
        """As if no gap were under way."""
        everyone = np.ones(len(self.figures), bool)
        self.timetable.end_silences(everyone, entered=~everyone)
        for name in ("length", "due", "overdue"):
            self.figures[name] = 0

    def regroup(self, kept: Bools, n_new: int) -> None:
        self.timetable.regroup(kept, n_new)
        self.figures = np.concatenate([self.figures[kept], np.zeros(n_new, FIGURES)])
