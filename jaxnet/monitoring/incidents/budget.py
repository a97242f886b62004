"""A threshold on the p-value that opens a wanted number of incidents on traffic like its own past."""

import re
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.clock import DAY, HOUR
from jaxnet.core.errors import InputError
from jaxnet.monitoring.incidents.rules import UNQUIET_P_VALUE

_PERIODS = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 365.25 / 12 * DAY}
_BUDGET = re.compile(rf"(?P<count>\d+\.?\d*|\.\d+)\s*/\s*(?P<period>{'|'.join(_PERIODS)})")
# The thresholds that are tried, ten to a decade. Above the last, incidents run into each other and get no commoner.
# Stored files have an entry for each.
LEVELS = np.logspace(-10, -0.6, 95)
# These are all judgements. The first three are in intervals between incidents.
_MEMORY = 40  # which leaves an error of about 16% in the rate
_PRIOR = 2  # for so long, bins are imagined to have been independent, and their p-values exact;
_PRIOR_FADING = 4  # and after so long, a quarter of that is left
_DEFAULT_INTERVAL = 7 * DAY  # sets the memory while there is no budget, in case one is given later
# An anomaly is large if its p-value is this small, and this share of what independent bins would need.
_LARGE_P_VALUE = 1e-6
_LARGE_SHARE = 0.01


def interval_of(budget: str, name: str = "incidents") -> timedelta:
    """The mean time between incidents, for a budget such as `2/week`."""
    match = _BUDGET.fullmatch(budget.strip().lower()) if isinstance(budget, str) else None
    if not match or not 1e-3 <= float(match["count"]) <= 1e6:
        raise InputError(f"{name} is {budget!r}; give a number for each hour, day, week or month, such as 1/week")
    return _PERIODS[match["period"]] / float(match["count"])


@dataclass
class PastOpenings:
    """How many incidents each of `LEVELS` would have opened. Alarms that come in runs thus count once."""

    openings: Floats  # fading
    bins_to_close: Ints  # 0 where none would be open
    bins: float  # fading alike

    @classmethod
    def none(cls) -> "PastOpenings":
        return cls(openings=np.zeros(len(LEVELS)), bins_to_close=np.zeros(len(LEVELS), int), bins=0.0)

    def threshold(self, interval: timedelta, width: timedelta) -> float:
        """Large anomalies lie below any threshold, and use up none of the budget."""
        bins_apart = interval / width
        large = max(min(_LARGE_P_VALUE, _LARGE_SHARE / bins_apart), LEVELS[0])
        first = int(np.searchsorted(LEVELS, large, "right")) - 1
        levels = LEVELS[first:]
        lesser = np.maximum.accumulate(self.openings[first:] - self.openings[first])
        intervals = self.bins / bins_apart
        prior = _PRIOR / (1 + intervals / _PRIOR_FADING) ** 2
        opened = lesser + prior * bins_apart * levels
        allowed = intervals + prior
        return float(np.exp(np.interp(allowed, opened, np.log(levels))))

    def learn(self, p_value: float, *, patience: int, interval: timedelta | None, width: timedelta) -> None:
        keep = 1 - min(width / (interval or _DEFAULT_INTERVAL), 1.0) / _MEMORY
        alarms = p_value <= LEVELS
        self.openings = keep * self.openings + (alarms & (self.bins_to_close == 0))
        self.bins = keep * self.bins + 1
        waiting = np.maximum(self.bins_to_close - (p_value > UNQUIET_P_VALUE), 0)
        self.bins_to_close = np.where(alarms, patience, waiting)
