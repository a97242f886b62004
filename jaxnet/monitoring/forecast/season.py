"""Which slot of the day and of the week a bin falls in."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from math import ceil

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.clock import DAY, format_width
from jaxnet.core.errors import InputError, check_choice

SEASONS = ("auto", "none", "daily", "weekly")
_FINEST_SLOT = timedelta(minutes=30)
# How many visits each level remembers: all bins, the time of day, the kind of day, the weekday.
_MEMORY = (50, 20, 15, 16)


@dataclass(frozen=True)
class Season:
    """Four nested levels of slots. A level counts once it has been seen, so `auto` needs no look ahead."""

    name: str
    width: timedelta | None

    def __post_init__(self) -> None:
        check_choice("season", self.name, SEASONS)
        if self.name in ("daily", "weekly") and self.width is None:
            raise InputError(f"a {self.name} season needs the observations' start and bin")
        if self.width and (self.name == "daily" and not self.daily or self.name == "weekly" and not self.weekly):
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
        return ceil(DAY / max(self.width or DAY, _FINEST_SLOT)) if self.daily else 1

    @cached_property
    def bins_per_slot(self) -> float:
        return max(1.0, _FINEST_SLOT / self.width) if self.daily and self.width else 1.0

    @property
    def n_slots(self) -> int:
        return 1 + 10 * self._times_of_day if self.daily or self.weekly else 1

    @cached_property
    def memory(self) -> Floats:
        """In bins, for each level."""
        return np.array(_MEMORY) * np.array([1, *[self.bins_per_slot] * 3])

    def slots(self, time: datetime | None) -> Ints:
        """The slot at each level, or 0 (all bins) where the level does not apply."""
        if time is None:
            return np.zeros(4, int)
        count = self._times_of_day
        of_day = 1 + (time.hour * 3600 + time.minute * 60 + time.second) * count // 86_400
        kind, weekday = of_day + count * (1 + (time.weekday() >= 5)), of_day + count * (3 + time.weekday())
        return np.array([0, of_day * self.daily, kind * self.weekly, weekday * self.weekly])

    @property
    def coarse(self) -> bool:
        """Bins so long that recent ones say little about a slot that has never been seen."""
        return self.width is not None and self.width >= _FINEST_SLOT

    @property
    def warm_up(self) -> int:
        """The bins held back before the first verdict."""
        return max(28, ceil(3 * DAY / self.width)) if self.daily and self.coarse and self.width else 28

    @property
    def patience(self) -> int:
        """Outlying bins in a row after which a shift is the new normal. Short bins are burstier, and wait less."""
        return 7 if self.daily else 14

    @property
    def least_history(self) -> int:
        """The fewest bins that `learn` accepts: 14, and two cycles of a season that was asked for."""
        days = {"daily": 2, "weekly": 14}.get(self.name, 0)
        return max(14, ceil(days * DAY / self.width) if self.width else 0)
