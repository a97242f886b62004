"""How far readings stray from their forecasts, and how long they stay away."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats
from jaxnet.monitoring.forecast.series.running import COMPACT, Growth, gain
from jaxnet.monitoring.tuning import TUNING

# Guards against dividing by 0 where readings are constant, or nothing has been learned.
_LEAST_QUADRATIC = 1e-7
_LEAST_SCALE = 1e-6
_LEAST_WEIGHT = 1e-3
# Just under the level, in events, of a series that has one event in every bin.
_BUSY_LEVEL = 0.99 + TUNING.stray_events


class VarianceTerms(NamedTuple):
    """See `Forecast`."""

    linear: Floats
    quadratic: Floats
    stray: Floats


@dataclass
class ErrorVariance:
    """Variance is scale · (c μ + φ μ²): one scale for each series, and c and φ shared by all.

    Nothing here knows the readings' unit. `quantum`, their smallest step, stands in for one event.
    """

    shared_linear: float  # c
    shared_quadratic: float  # φ
    shared_weights: Floats  # how much evidence c and φ each rest on
    scale: Floats
    scale_readings: Floats  # how many readings each scale rests on
    bins: int
    # The rest is of standardised errors, for their correlation in time. The sums run over all series, and fade.
    recent_errors: Floats  # (lags, series), of the seasonal forecast, newest first
    one_step_squares: float  # of the forecast with drift
    seasonal_squares: float
    lagged_products: Floats  # (lags,), of the seasonal forecast

    @classmethod
    def empty(cls) -> "ErrorVariance":
        return cls(
            shared_linear=0.0,
            shared_quadratic=TUNING.prior_quadratic,
            shared_weights=np.zeros(2),
            scale=np.zeros(0),
            scale_readings=np.zeros(0),
            bins=0,
            recent_errors=np.zeros((TUNING.lags, 0), COMPACT),
            one_step_squares=0.0,
            seasonal_squares=0.0,
            lagged_products=np.zeros(TUNING.lags),
        )

    def event_size(self, quantum: float) -> float:
        """The size of one event: traffic that comes in lumps varies by this times its mean."""
        return max(self.shared_linear, quantum)

    def terms(self, quantum: float) -> VarianceTerms:
        event = self.event_size(quantum)
        learned = self.scale * event
        linear = np.maximum(learned, np.minimum(quantum, learned / TUNING.steady_share))
        quadratic = np.maximum(self.scale * self.shared_quadratic, _LEAST_QUADRATIC)
        return VarianceTerms(linear, quadratic, stray=TUNING.stray_events * np.maximum(linear, event))

    def inflation(self, bins: Floats, history: float) -> Floats:
        """The variance of a sum of seasonal errors over `bins` bins, over that of independent one-step errors.

        It counts correlation in time, and the error of a mean learned from `history` bins, which every
        bin of the window shares.
        """
        if not (self.seasonal_squares > 0 and self.one_step_squares > 0):
            return 1 + bins / history
        correlations = self._lag_correlations()
        lags = np.arange(1, len(correlations) + 1)
        lengths, inverse = np.unique(np.maximum(bins, 1.0), return_inverse=True)
        within = 1 + 2 * np.maximum(1 - lags / lengths[:, None], 0.0) @ correlations
        mean_variance = min((1 + 2 * correlations.sum()) / history, TUNING.largest_mean_variance)
        without_drift = max(self.seasonal_squares / self.one_step_squares, 1.0)
        return (without_drift * (within + mean_variance * (lengths - 1)))[inverse]

    def _lag_correlations(self) -> Floats:
        """Cautious correlations at lags 1, 2, ...: they never rise, and go on decaying beyond the lags measured."""
        # Errors about a learned mean look less correlated than they are, and few of them show it poorly.
        readings = min(self.scale_readings.sum(), TUNING.persistence_memory * len(self.scale))
        doubt = 1 / np.sqrt(1 + readings) * TUNING.doubt_fading ** np.arange(TUNING.lags)
        raised = self.lagged_products / self.seasonal_squares + doubt
        measured = np.minimum.accumulate(np.clip(raised, 0.0, TUNING.largest_lag_correlation))
        last = measured[-1]
        halfway = measured[TUNING.lags // 2 - 1]
        decay = min((last / halfway) ** (2 / TUNING.lags), TUNING.slowest_decay) if last else 0.0
        return np.concatenate([measured, last * decay ** np.arange(1, TUNING.extrapolated_lags + 1)])

    def grow(self, growth: Growth) -> None:
        self.scale = growth.widen(self.scale, fill=1.0)
        self.scale_readings = growth.widen(self.scale_readings)
        self.recent_errors = growth.widen(self.recent_errors)

    def restart(self) -> None:
        """Keep the variances as a first guess, and forget the evidence for them."""
        self.bins = 0
        self.shared_weights = np.zeros_like(self.shared_weights)
        self.scale_readings = np.zeros_like(self.scale_readings)
        self.one_step_squares = 0.0
        self.seasonal_squares = 0.0
        self.lagged_products = np.zeros_like(self.lagged_products)

    def restart_scales(self, series: Bools) -> None:
        """Let the next errors of these series move their scales quickly."""
        self.scale_readings[series] = 0.0

    def learn(self, errors: Floats, level: Floats, use: Bools, quantum: float) -> None:
        powers = np.stack([level, level**2])
        shared = self._shared_terms(quantum)
        parts = shared[:, None] * powers
        variance = parts.sum(0)
        squares = errors**2 / variance
        # Each shared term follows the series in which it is the larger part of the variance.
        weights = use * (parts / variance) ** 2
        self.shared_weights = self.shared_weights * (1 - gain(self.bins, TUNING.variance_memory)) + weights.sum(1)
        moved = shared * (1 + weights @ (squares - 1) / (self.shared_weights + _LEAST_WEIGHT))
        self.shared_linear, self.shared_quadratic = moved.tolist()
        # A shared term that moves must not move the variances that the scales have already learned.
        squares *= variance / (self._shared_terms(quantum) @ powers)
        step = use * gain(self.scale_readings + TUNING.scale_head_start, TUNING.variance_memory)
        # A series that expects under one event a bin may look steady only because it is mostly silent.
        event = self.event_size(quantum)
        least = np.where(level < _BUSY_LEVEL * event, TUNING.steady_share * quantum / event, _LEAST_SCALE)
        self.scale = np.maximum(self.scale + step * (squares - self.scale), least)
        self.scale_readings = self.scale_readings + use
        self.bins += 1

    def _shared_terms(self, quantum: float) -> Floats:
        return np.array([self.event_size(quantum), max(self.shared_quadratic, _LEAST_QUADRATIC)])

    def learn_persistence(self, one_step: Floats, seasonal: Floats) -> None:
        """From standardised errors of the one-step forecast and of the seasonal one; 0 where unknown."""
        keep = 1 - gain(self.bins, TUNING.persistence_memory)
        self.one_step_squares = float(self.one_step_squares * keep + one_step @ one_step)
        self.seasonal_squares = float(self.seasonal_squares * keep + seasonal @ seasonal)
        self.lagged_products = self.lagged_products * keep + self.recent_errors @ seasonal
        self.recent_errors = np.vstack([seasonal, self.recent_errors[:-1]], dtype=COMPACT)
