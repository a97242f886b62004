"""The times of the week at which each of several meters reports, or is always silent."""

from calendar import SATURDAY
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.clock import DAY
from jaxnet.monitoring.tuning import TUNING

# A block has a slot for each time of day. They are for any day, working days, weekends, then Monday to Sunday.
_WORKING_DAY_BLOCK = 1
_WEEKEND_BLOCK = 2
_MONDAY_BLOCK = 3
_N_BLOCKS = 10
# A slot's score rises with each report up to this, and falls with each silence down to -1, where it is closed.
# So a time that has been busy closes at its fifth silence in a row. A judgement.
_HIGHEST_SCORE = 4


class Slots(NamedTuple):
    time_of_day: int
    kind_of_day: int
    weekday: int
    starts_day: bool

    @property
    def rows(self) -> list[int]:
        return [self.time_of_day, self.kind_of_day, self.weekday]


class Expectation(NamedTuple):
    """For each meter. One that is neither due nor closed meets such a time for the first time."""

    due: Bools
    closed: Bools


@dataclass
class Timetable:
    """A silence is entered only once it has ended, so that no outage can make itself normal."""

    width: timedelta | None  # None if the bins have no times, or are longer than a day
    scores: Ints  # (slots, meters); 0 for a slot that has not been seen
    missed: Bools  # the slots that each meter's present silence has covered

    @classmethod
    def empty(cls, width: timedelta | None, finest: timedelta) -> "Timetable":
        if width is not None and width > DAY:
            width = None
        n_slots = 0 if width is None else _N_BLOCKS * ceil(DAY / max(width, finest))
        return cls(width, scores=np.zeros((n_slots, 0), np.int8), missed=np.zeros((n_slots, 0), bool))

    def slots(self, time: datetime | None) -> Slots | None:
        if time is None or self.width is None:
            return None
        block = len(self.scores) // _N_BLOCKS
        since_midnight = timedelta(hours=time.hour, minutes=time.minute, seconds=time.second)
        of_day = since_midnight * block // DAY
        kind = _WEEKEND_BLOCK if time.weekday() >= SATURDAY else _WORKING_DAY_BLOCK
        return Slots(
            time_of_day=of_day,
            kind_of_day=of_day + block * kind,
            weekday=of_day + block * (_MONDAY_BLOCK + time.weekday()),
            starts_day=since_midnight < self.width,
        )

    def expect(self, slots: Slots | None, *, is_silent: Bools, is_excused: Bools) -> Expectation:
        """`is_silent` marks the meters that missed the last bin, and `is_excused` those that missed no due bin."""
        if slots is None or self.width is None:
            return Expectation(due=np.ones(len(is_silent), bool), closed=np.zeros(len(is_silent), bool))
        time_of_day, kind_of_day, weekday = self.scores[slots.rows]
        finest = np.where(weekday != 0, weekday, np.where(kind_of_day != 0, kind_of_day, time_of_day))
        if self.width >= TUNING.finest_slot:
            # Bins this long say little about a time that has never been seen.
            return Expectation(due=(finest > 0) & (kind_of_day != 0), closed=finest < 0)
        # The first weekend is taken as closed if a night's silence runs on into it, or if it is silent from its start.
        first_weekend = (kind_of_day == 0) & (time_of_day != 0) & is_excused & (is_silent | slots.starts_day)
        closed = (finest < 0) | first_weekend
        return Expectation(due=~closed, closed=closed)

    def learn(self, slots: Slots | None, *, present: Bools, absent: Bools) -> None:
        if slots is None:
            return
        scores = self.scores[slots.rows]
        self.scores[slots.rows] = np.where(present, np.clip(scores + 1, 1, _HIGHEST_SCORE), scores)
        self.missed[slots.rows] |= absent

    def end_silences(self, ended: Bools, *, entered: Bools) -> None:
        """Only those `entered` count towards closing their slots."""
        if entered.any():
            self.scores[:, entered] = np.maximum(self.scores[:, entered] - self.missed[:, entered], -1)
        self.missed[:, ended] = False

    def regroup(self, kept: Bools, n_new: int) -> None:
        self.scores = np.pad(self.scores[:, kept], ((0, 0), (0, n_new)))
        self.missed = np.pad(self.missed[:, kept], ((0, 0), (0, n_new)))
