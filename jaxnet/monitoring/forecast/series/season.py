"""Where a bin falls in the day, the week and the month."""

from calendar import SATURDAY, monthrange
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import IntEnum
from functools import cached_property
from math import ceil
from typing import Literal, NamedTuple, get_args

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.clock import DAY, format_width
from jaxnet.core.errors import InputError, check_choice
from jaxnet.monitoring.tuning import TUNING

SeasonName = Literal["auto", "none", "daily", "weekly"]
SEASONS = get_args(SeasonName)
WEEK = 7 * DAY
N_LEVELS = 4
# The levels of slots, coarsest first. The first has one slot, number 0, which every bin visits.
ALL_BINS, TIME_OF_DAY, KIND_OF_DAY, WEEKDAY = range(N_LEVELS)

# After slot 0 come blocks with a slot for each time of day: any day, working days, weekends, then Monday to Sunday.
_WORKING_DAY_BLOCK = 1
_WEEKEND_BLOCK = 2
_MONDAY_BLOCK = 3
_N_BLOCKS = 10
_SECONDS_A_DAY = 86_400
NO_PHASE = -1


class Cycle(IntEnum):
    """How often a job may recur. Stored files hold these values."""

    DAY = 0
    WORKING_DAY = 1
    WEEK = 2
    MONTH = 3
    MONTH_END = 4


class Timing(NamedTuple):
    """A bin's place in the calendar."""

    slots: Ints  # see `Season.slots`
    phases: Ints = np.full(len(Cycle), NO_PHASE)  # for each `Cycle`, its day and time of day as one number
    second_of_slot: int = 0
    ends_slot: bool = True


@dataclass(frozen=True)
class Season:
    """Four nested levels of slots. A level counts once it has been seen, so `auto` needs no look ahead."""

    name: str
    width: timedelta | None  # None if the bins have no times

    def __post_init__(self) -> None:
        check_choice("season", self.name, SEASONS)
        if self.name not in ("daily", "weekly"):
            return
        if self.width is None:
            raise InputError(f"a {self.name} season needs the observations' start and bin")
        fits = self.daily if self.name == "daily" else self.weekly
        if not fits:
            raise InputError(
                f"bins of {format_width(self.width)} are too long for a {self.name} season; use season auto"
            )

    @cached_property
    def daily(self) -> bool:
        return self.width is not None and self.name != "none" and 2 * self.width <= DAY

    @cached_property
    def weekly(self) -> bool:
        return self.width is not None and self.name in ("auto", "weekly") and self.width <= DAY

    @cached_property
    def _times_of_day(self) -> int:
        if self.width is None or not self.daily:
            return 1
        return ceil(DAY / max(self.width, TUNING.finest_slot))

    @cached_property
    def bins_per_slot(self) -> float:
        if self.width is None or not self.daily:
            return 1.0
        return max(1.0, TUNING.finest_slot / self.width)

    @property
    def n_slots(self) -> int:
        return 1 + _N_BLOCKS * self._times_of_day if self.daily or self.weekly else 1

    @cached_property
    def memory(self) -> Floats:
        """In bins, for each level."""
        memory = np.array(TUNING.slot_memory, float)
        memory[TIME_OF_DAY:] *= self.bins_per_slot
        return memory

    def slots(self, time: datetime | None) -> Ints:
        """The slot at each level, or 0 (all bins) where the level does not apply."""
        slots = np.zeros(N_LEVELS, int)
        if time is None:
            return slots
        block = self._times_of_day
        of_day = 1 + _second_of_day(time) * block // _SECONDS_A_DAY
        if self.daily:
            slots[TIME_OF_DAY] = of_day
        if self.weekly:
            kind = _WEEKEND_BLOCK if time.weekday() >= SATURDAY else _WORKING_DAY_BLOCK
            slots[KIND_OF_DAY] = of_day + block * kind
            slots[WEEKDAY] = of_day + block * (_MONDAY_BLOCK + time.weekday())
        return slots

    def timing(self, time: datetime | None) -> Timing:
        slots = self.slots(time)
        if time is None or self.width is None or not (self.daily or self.weekly):
            return Timing(slots)
        block = self._times_of_day
        slot_seconds = _SECONDS_A_DAY / block
        of_day, second_of_slot = divmod(_second_of_day(time), slot_seconds)
        phases = np.full(len(Cycle), NO_PHASE)
        if self.daily:
            phases[Cycle.DAY] = of_day
            if time.weekday() < SATURDAY:
                phases[Cycle.WORKING_DAY] = of_day
        phases[Cycle.WEEK] = of_day + block * time.weekday()
        phases[Cycle.MONTH] = of_day + block * time.day
        if time.day == monthrange(time.year, time.month)[1]:
            phases[Cycle.MONTH_END] = of_day
        ends_slot = second_of_slot + self.width.total_seconds() >= slot_seconds
        return Timing(slots, phases, second_of_slot=int(second_of_slot), ends_slot=ends_slot)

    @property
    def longest_job(self) -> float:
        """In bins. A rise that lasts longer is a change of level."""
        return max(TUNING.longest_job_bins, TUNING.longest_job / (self.width or DAY))

    @property
    def coarse(self) -> bool:
        """Bins so long that recent ones say little about a slot that has never been seen."""
        return self.width is not None and self.width >= TUNING.finest_slot

    @property
    def warm_up(self) -> int:
        """The bins held back before the first verdict."""
        if self.width and self.daily and self.coarse:
            return max(TUNING.warm_up_bins, ceil(TUNING.warm_up_days * DAY / self.width))
        return TUNING.warm_up_bins

    @property
    def least_history(self) -> int:
        """The fewest bins that `learn` accepts."""
        cycle = {"daily": DAY, "weekly": WEEK}.get(self.name)
        if cycle is None or self.width is None:
            return TUNING.least_history_bins
        return max(TUNING.least_history_bins, ceil(TUNING.least_history_cycles * cycle / self.width))


def _second_of_day(time: datetime) -> int:
    return time.hour * 3600 + time.minute * 60 + time.second


NO_SEASON = Season("none", None)
