"""Runs of outlying bins, which are waited out before a change is taken as the new normal."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.monitoring.forecast.series.comparison import Forecast
from jaxnet.monitoring.forecast.series.running import Growth
from jaxnet.monitoring.tuning import TUNING

# Stands for the ratio of any traffic to a forecast of none.
_HUGE_RATIO = 1e6
# A run's length fades, so it is compared with whole numbers of bins to within this.
_HALF_A_BIN = 0.5


class Blamed(NamedTuple):
    """For each series."""

    signs: Floats  # 1 if its rise raised a clear alarm, -1 if its fall did, and otherwise 0
    bins: Floats  # for how long a CUSUM has seen that change; 0 if none has


@dataclass
class OutlierRuns:
    """Each series' present run of outlying bins of one sign, with sums over those bins."""

    length: Floats  # negative for a fall
    readings: Floats
    forecasts: Floats
    exposures: Floats
    blamed: Floats  # how many of the bins raised a clear alarm
    bins: Floats
    exposure_squares: Floats
    exposed_excesses: Floats  # of exposure times the excess over the forecast

    @classmethod
    def none(cls, n_series: int) -> "OutlierRuns":
        return cls(*np.zeros((len(fields(cls)), n_series)))

    @property
    def held(self) -> Bools:
        """In a run that raised a clear alarm."""
        return self.blamed > _HALF_A_BIN

    def lasted(self, bins: Floats | float) -> Bools:
        return np.abs(self.length) > bins - _HALF_A_BIN

    def steady_excess(self) -> Floats:
        """The excess per bin of each run that a constant fits better than a share of the exposure does; else 0."""
        excess = self.readings - self.forecasts
        as_constant = ratio(excess**2, self.bins)
        as_share = ratio(self.exposed_excesses**2, self.exposure_squares)
        is_steady = (as_constant > TUNING.steady_fit * as_share) & (self.bins >= TUNING.steady_bins)
        return is_steady * ratio(excess, self.bins)

    def widened(self, growth: Growth) -> "OutlierRuns":
        return OutlierRuns(*map(growth.widen, self._tables()))

    def lengthen(self, readings: Floats, exposure: Floats, forecast: Forecast, *, signs: Floats, blamed: Bools) -> None:
        """Add a bin to the runs of the series whose sign is not 0."""
        series = np.flatnonzero(signs)
        self.end(series[self.length[series] * signs[series] <= 0])
        self.length[series] += signs[series]
        self.readings[series] += readings[series]
        self.forecasts[series] += forecast.seasonal[series]
        self.exposures[series] += exposure[series]
        self.blamed[series] += blamed[series]
        self.bins[series] += 1
        self.exposure_squares[series] += exposure[series] ** 2
        self.exposed_excesses[series] += exposure[series] * (readings - forecast.seasonal)[series]

    def date_back(self, bins: Floats) -> None:
        """Count each run as at least so many bins long."""
        self.length = np.sign(self.length) * np.maximum(np.abs(self.length), bins)

    def pause(self, ordinary: Bools, forecast: Forecast, z: Floats) -> None:
        """End or fade the runs of the series whose reading was ordinary."""
        paused = np.flatnonzero(ordinary & (self.length != 0))
        if not len(paused):
            return
        # A bin that would not have shown the shift, such as a quiet night, does not end the run.
        change = np.abs(ratio(self.readings[paused], self.forecasts[paused], _HUGE_RATIO) - 1)
        would_show = change * (forecast.mean + forecast.stray)[paused] > TUNING.outlier * forecast.deviation[paused]
        looks_normal = z[paused] * np.sign(self.length[paused]) < TUNING.run_ending_error
        self.end(paused[would_show & looks_normal])
        keep = 1 - TUNING.run_fading / np.maximum(np.abs(self.length[paused]), TUNING.run_fading)
        for table in self._tables():
            table[paused] *= keep

    def end(self, series: Ints | Bools) -> None:
        for table in self._tables():
            table[series] = 0.0

    def _tables(self) -> tuple[Floats, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))
