"""Readings beside their forecasts: what a model hands over to be judged."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxnet.core.arrays import Bools, Floats


class Forecast(NamedTuple):
    """A mean and a variance for each series. The variance is linear · m + quadratic · m², at m = mean + stray."""

    mean: Floats
    seasonal: Floats  # the mean without the recent drift
    linear: Floats
    quadratic: Floats
    stray: Floats  # a fraction of one event, so that a single flow on a silent meter is no certain alarm
    ready: Bools  # has enough history to be judged

    @property
    def deviation(self) -> Floats:
        level = self.mean + self.stray
        return np.sqrt(level * (self.linear + self.quadratic * level))

    def usable(self, readings: Floats) -> Bools:
        return self.ready & ~np.isnan(readings)

    def z(self, readings: Floats) -> Floats:
        """Signed deviance residuals, which are near normal for skewed counts too; 0 where unusable."""
        expected = self.mean + self.stray
        seen = np.where(self.usable(readings), readings + self.stray, expected)
        knee = self.linear / self.quadratic
        half = xlogy(seen, seen / expected) - (seen + knee) * np.log1p((seen - expected) / (expected + knee))
        return np.sign(seen - expected) * np.sqrt(2 * np.maximum(half, 0.0) / self.linear)


class Comparison(NamedTuple):
    """The readings of some series, NaN where unknown, and their forecast."""

    readings: Floats
    forecast: Forecast

    def usable(self) -> Bools:
        return self.forecast.usable(self.readings)

    def z(self) -> Floats:
        return self.forecast.z(self.readings)


class NetworkComparison(NamedTuple):
    """One bin, or a window's mean. Meters and pairs are forecast at the volume that was seen."""

    volume: Comparison
    meters: Comparison
    pairs: Comparison | None
    all_pairs_observed: bool  # here and in the whole history, so a pair that is not listed has always read 0
