"""A forecast of some readings, and how surprising the readings are under it."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxnet.core.arrays import Bools, Floats, ratio


class Forecast(NamedTuple):
    """Variance is linear · m + quadratic · m², at m = mean + stray.

    `stray` is a fraction of one event, so that a single flow on a silent meter is no certain alarm.
    """

    mean: Floats
    seasonal: Floats  # the mean without the recent drift
    linear: Floats
    quadratic: Floats
    stray: Floats
    ready: Bools  # has enough history to be judged

    @property
    def deviation(self) -> Floats:
        level = self.mean + self.stray
        return np.sqrt(level * (self.linear + self.quadratic * level))

    def usable(self, values: Floats) -> Bools:
        return self.ready & ~np.isnan(values)

    def z(self, values: Floats) -> Floats:
        """Signed deviance residuals, which are near normal for skewed counts too; 0 where unusable."""
        expected = self.mean + self.stray
        seen = np.where(self.usable(values), values + self.stray, expected)
        knee = self.linear / self.quadratic
        half = xlogy(seen, seen / expected) - (seen + knee) * np.log1p((seen - expected) / (expected + knee))
        return np.sign(seen - expected) * np.sqrt(2 * np.maximum(half, 0.0) / self.linear)


class Window:
    """Sums of readings and of their forecasts over the bins in which each is known."""

    def __init__(self, first: Forecast) -> None:
        self.first = first
        self.bins, self.values, self.means, self.squares = np.zeros((4, len(first.mean)))

    def add(self, values: Floats, forecast: Forecast) -> None:
        usable = forecast.usable(values)
        self.bins += usable
        self.values += np.where(usable, values, 0.0)
        self.means += usable * forecast.mean
        self.squares += usable * (forecast.mean + forecast.stray) ** 2

    def average(self, inflation: Floats) -> tuple[Floats, Forecast]:
        """The mean readings and their forecast. `inflation` is the variance over that of independent bins."""
        bins, first = np.maximum(self.bins, 1.0), self.first
        mean, stray = self.means / bins, first.stray * np.maximum(1 / bins, 0.1)
        unevenness = np.where(self.bins > 0, ratio(self.squares / bins, (mean + first.stray) ** 2), 1.0)
        linear, quadratic = first.linear * inflation / bins, first.quadratic * unevenness * inflation / bins
        return np.where(self.bins > 0, self.values / bins, np.nan), Forecast(
            mean, mean, linear, quadratic, stray, self.bins > 0
        )
