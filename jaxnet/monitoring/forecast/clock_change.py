"""Notice when the daily pattern moves by an hour, as it does at a clock change if the times are in the wrong zone."""

from calendar import SATURDAY
from copy import copy
from dataclasses import dataclass, fields
from datetime import date, datetime, timedelta
from math import isfinite
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.clock import HOUR

_HOURS = 24
_MOVES = (-1, 1)  # in hours: earlier, and later
# Four of each weekday. It is a dimension of the stored files.
_PAST_DAYS = 28
_NO_DAY = -1

# The rest were chosen by trial, on the hourly bike trips and on simulated years.
_MOST_UNKNOWN_HOURS = 3
_LEAST_LIKE_DAYS = 3  # the fewest whose median one odd day cannot carry away
# A day has no say if its usual shape, moved or not, leaves more than this share of its variance unexplained.
_MOST_UNEXPLAINED = 0.25
# The latest days may have moved already, so they are left out of how much days usually stray.
_DAYS_IN_QUESTION = 4
_LEAST_MEASURED_DAYS = 6
# Few days may understate it, so their mean square is raised by this number over theirs.
_DOUBT_DAYS = 6
# In hours. Where days stray by more than the second, a move of an hour cannot be told from chance.
_LEAST_SCATTER = 0.15
_MOST_SCATTER = 0.4
# Log-likelihood ratios: the most that one day counts for, and what settles it. So it takes three days.
_MOST_EVIDENCE_A_DAY = 4.0
_ENOUGH_EVIDENCE = 9.0
_KEPT_OVER_ODD_DAY = 0.75  # the share of the evidence that outlasts a day with no say


@dataclass
class ClockChange:
    """Sets each whole day's shape beside those of like days, and adds up the evidence that it has moved."""

    day: int  # the ordinal of the one being gathered
    sums: Floats  # (hours,), of its known bins
    counts: Floats
    shapes: Floats  # (days, hours), newest first; NaN where there is none yet
    weekdays: Floats  # (days,)
    moved: Floats  # (days, moves), how far each day went towards each move: 0 is not at all, and 1 is all the way
    evidence: Floats  # (moves,)
    told: bool

    @classmethod
    def new(cls) -> "ClockChange":
        return cls(
            day=_NO_DAY,
            sums=np.zeros(_HOURS),
            counts=np.zeros(_HOURS),
            shapes=np.full((_PAST_DAYS, _HOURS), np.nan),
            weekdays=np.full(_PAST_DAYS, np.nan),
            moved=np.full((_PAST_DAYS, len(_MOVES)), np.nan),
            evidence=np.zeros(len(_MOVES)),
            told=False,
        )

    def entries(self) -> dict[str, Any]:
        """JSON values, and arrays whose shapes never change."""
        return {field.name: copy(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_entries(cls, entries: dict[str, Any]) -> "ClockChange":
        """Raises KeyError if an entry is missing, and ValueError if it has the wrong shape."""
        blank = cls.new().entries()
        for name, value in blank.items():
            if np.shape(entries[name]) != np.shape(value):
                raise ValueError(f"{name} has the wrong form")
        return cls(**{name: copy(entries[name]) for name in blank})

    def see(self, time: datetime, width: timedelta, volume: float) -> bool:
        """Take the next bin's whole traffic, NaN if unknown. True once at most, in the first bin of a day."""
        if self.told or width > HOUR:
            return False
        if time.toordinal() != self.day:
            self._end_day()
            self.day = time.toordinal()
        if isfinite(volume) and volume >= 0:
            self.sums[time.hour] += volume
            self.counts[time.hour] += 1
        return self.told

    def _end_day(self) -> None:
        shape = _shape(self.sums, self.counts)
        self.sums = np.zeros(_HOURS)
        self.counts = np.zeros(_HOURS)
        if shape is None:
            self.evidence = _KEPT_OVER_ODD_DAY * self.evidence
            return
        weekday = date.fromordinal(self.day).weekday()
        moved = self._movement(shape, weekday)
        self.evidence = self._evidence_after(moved)
        self.told = bool(self.evidence.max() >= _ENOUGH_EVIDENCE)
        self.shapes = np.vstack([shape, self.shapes[:-1]])
        self.weekdays = np.append(weekday, self.weekdays[:-1])
        self.moved = np.vstack([moved, self.moved[:-1]])

    def _movement(self, shape: Floats, weekday: int) -> Floats:
        """For each move, how far this day went towards it. NaN if the day is like none before it."""
        no_say = np.full(len(_MOVES), np.nan)
        is_seen = ~np.isnan(self.weekdays)
        same_kind = is_seen & ((self.weekdays >= SATURDAY) == (weekday >= SATURDAY))
        candidates = _medians(self.shapes[same_kind], self.shapes[self.weekdays == weekday])
        if not candidates:
            return no_say
        usual = min(candidates, key=lambda candidate: _least_misfit(shape, candidate))
        least_misfit = _least_misfit(shape, usual)
        if least_misfit >= _MOST_UNEXPLAINED * shape.var():
            return no_say
        # A holiday has the shape of a weekend, which may well be that of a working day an hour later.
        halfway = (least_misfit + _misfit(shape, usual)) / 2
        if any(_misfit(shape, other) < halfway for other in _medians(self.shapes[is_seen & ~same_kind])):
            return no_say
        steps = np.array([np.roll(usual, move) - usual for move in _MOVES])
        return steps @ (shape - usual) / np.square(steps).sum(axis=1)

    def _evidence_after(self, moved: Floats) -> Floats:
        """Page's sum of the log-likelihood ratios of a movement of 1 against 0, with the scatter of earlier days."""
        earlier = self.moved[_DAYS_IN_QUESTION:]
        earlier = earlier[~np.isnan(earlier[:, 0])]
        if np.isnan(moved).any() or len(earlier) < _LEAST_MEASURED_DAYS:
            return _KEPT_OVER_ODD_DAY * self.evidence
        scatter = np.sqrt(np.square(earlier).mean(axis=0) * (1 + _DOUBT_DAYS / len(earlier)))
        ratios = (moved - 0.5) / np.maximum(scatter, _LEAST_SCATTER) ** 2
        summed = np.maximum(self.evidence + np.minimum(ratios, _MOST_EVIDENCE_A_DAY), 0.0)
        return np.where(scatter <= _MOST_SCATTER, summed, 0.0)


def _shape(sums: Floats, counts: Floats) -> Floats | None:
    """A day's hours over their mean, as roots so that the busy ones are no noisier. None if too little is known."""
    known = np.flatnonzero(counts)
    if len(known) < _HOURS - _MOST_UNKNOWN_HOURS or not sums.any():
        return None
    roots = np.interp(np.arange(_HOURS), known, np.sqrt(sums[known] / counts[known]), period=_HOURS)
    return roots / roots.mean()


def _medians(*groups: Floats) -> list[Floats]:
    """The usual shape of each group that has enough days."""
    return [np.median(days, axis=0) for days in groups if len(days) >= _LEAST_LIKE_DAYS]


def _misfit(shape: Floats, usual: Floats) -> float:
    return float(np.square(shape - usual).mean())


def _least_misfit(shape: Floats, usual: Floats) -> float:
    """With the usual shape moved or not."""
    return min(_misfit(shape, np.roll(usual, move)) for move in (0, *_MOVES))
