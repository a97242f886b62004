"""Readings beside their forecasts."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxnet.core.arrays import Bools, Floats
from jaxnet.monitoring.forecast.series.tails import as_normal
from jaxnet.monitoring.tuning import TUNING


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

    def residuals(self, readings: Floats) -> Floats:
        """Signed deviance residuals, which are near normal for skewed counts too; 0 where unusable."""
        expected = self.mean + self.stray
        seen = np.where(self.usable(readings), readings + self.stray, expected)
        knee = self.linear / self.quadratic
        half = xlogy(seen, seen / expected) - (seen + knee) * np.log1p((seen - expected) / (expected + knee))
        return np.sign(seen - expected) * np.sqrt(2 * np.maximum(half, 0.0) / self.linear)


@dataclass(frozen=True)
class Comparison:
    """The readings of some series, NaN where unknown, and their forecast."""

    readings: Floats
    forecast: Forecast
    tail_shapes: Floats  # see `Tails.shapes`
    from_jobs: Floats  # the part of the forecast that recurring jobs add

    @cached_property
    def usable(self) -> Bools:
        return self.forecast.usable(self.readings)

    @cached_property
    def excess(self) -> Floats:
        """The readings less their forecasts; 0 where unusable."""
        return np.where(self.usable, self.readings - self.forecast.mean, 0.0)

    @cached_property
    def residuals(self) -> Floats:
        return self.forecast.residuals(self.readings)

    @cached_property
    def z(self) -> Floats:
        """The residuals on one scale for all series, steady or bursty: that of a standard normal."""
        return as_normal(self.residuals, self.tail_shapes)

    @cached_property
    def lasting_excess(self) -> Floats:
        """Over the forecast without drift, which would follow a slow change and hide it; 0 where unusable."""
        return np.where(self.usable, self.readings - self.forecast.seasonal, 0.0)

    @cached_property
    def summable_z(self) -> Floats:
        """Scores for sums over many bins. Unlike deviances they have a mean of 0, and they stop at a shock's size."""
        bound = np.abs(self.z).clip(TUNING.outlier, TUNING.shock)
        return (self.lasting_excess / self.forecast.deviation).clip(-bound, bound)
