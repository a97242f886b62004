"""Which slot of the day and of the week a bin falls in."""

from calendar import SATURDAY
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from math import ceil
from typing import Literal, get_args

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
        second = time.hour * 3600 + time.minute * 60 + time.second
        of_day = 1 + second * block // _SECONDS_A_DAY
        if self.daily:
            slots[TIME_OF_DAY] = of_day
        if self.weekly:
            kind = _WEEKEND_BLOCK if time.weekday() >= SATURDAY else _WORKING_DAY_BLOCK
            slots[KIND_OF_DAY] = of_day + block * kind
            slots[WEEKDAY] = of_day + block * (_MONDAY_BLOCK + time.weekday())
        return slots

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
    def patience(self) -> int:
        """Outlying bins in a row after which a shift is the new normal."""
        return TUNING.patience_with_daily_cycle if self.daily else TUNING.patience

    @property
    def least_history(self) -> int:
        """The fewest bins that `learn` accepts."""
        cycle = {"daily": DAY, "weekly": WEEK}.get(self.name)
        if cycle is None or self.width is None:
            return TUNING.least_history_bins
        return max(TUNING.least_history_bins, ceil(TUNING.least_history_cycles * cycle / self.width))


NO_SEASON = Season("none", None)
