"""How far readings stray from their forecasts, and how long they stay away."""

from dataclasses import dataclass, field

import numpy as np

from jaxnet.core.arrays import Bools, Floats
from jaxnet.monitoring.forecast.growth import per_series

_MEMORY = 120
_LAGS = 14
_STRAY = 0.3


def gain(count: Floats | float, memory: float) -> Floats:
    """The weight of a new value in a running mean. Early values, from a poorer model, fade first."""
    return np.maximum(2 / (np.asarray(count) + 2), 1 / memory)


@dataclass
class Noise:
    """Variance is scale · (c μ + φ μ²): one scale for each series, and c and φ shared by all.

    Nothing here knows the readings' unit. `quantum`, their smallest step, stands in for one event.
    """

    shared: Floats = field(default_factory=lambda: np.array([0.0, 0.05]))  # c and φ
    shared_weight: Floats = field(default_factory=lambda: np.zeros(2))
    scale: Floats = per_series(fill=1.0)
    count: Floats = per_series()
    recent: Floats = per_series(_LAGS)
    products: Floats = field(default_factory=lambda: np.zeros(_LAGS + 2))  # one-step variance, then autocovariances
    bins: int = 0

    def terms(self, quantum: float) -> tuple[Floats, Floats, Floats]:
        """The linear and quadratic terms of the variance, and the stray allowance."""
        unit = max(self.shared[0], quantum)
        linear = np.maximum(self.scale * unit, quantum)
        return linear, np.maximum(self.scale * self.shared[1], 1e-7), _STRAY * np.maximum(linear, unit)

    def learn(self, errors: Floats, level: Floats, use: Bools, quantum: float) -> None:
        shared = np.maximum(self.shared, [quantum, 1e-7])
        parts = np.stack([shared[0] * level, shared[1] * level**2])
        squares = errors**2 / parts.sum(0)
        # Each shared term follows the series in which it is the larger part of the variance.
        weights = use * (parts / parts.sum(0)) ** 2
        self.shared_weight = self.shared_weight * (1 - gain(self.bins, _MEMORY)) + weights.sum(1)
        self.shared = shared * (1 + weights @ (squares - 1) / (self.shared_weight + 1e-3))
        # A shared term that moves must not move the variances that the scales have already learned.
        squares *= parts.sum(0) / (np.maximum(self.shared, [quantum, 1e-7]) @ np.stack([level, level**2]))
        self.scale = np.maximum(self.scale + use * gain(self.count + 6, _MEMORY) * (squares - self.scale), 1e-6)
        self.count = self.count + use
        self.bins += 1

    def learn_persistence(self, one_step: Floats, seasonal: Floats) -> None:
        """From standardised errors of the one-step forecast and of the seasonal one; 0 where unknown."""
        products = np.concatenate([[one_step @ one_step, seasonal @ seasonal], self.recent @ seasonal])
        self.products = self.products * (1 - gain(self.bins, 4 * _MEMORY)) + products
        self.recent = np.vstack([seasonal, self.recent[:-1]])

    def inflation(self, bins: Floats, history: float) -> Floats:
        """The variance of a sum of seasonal errors over `bins` bins, over that of independent one-step errors.

        It counts correlation in time, and the error of a mean learned from `history` bins, which every
        bin of the window shares.
        """
        one_step, variance = self.products[:2]
        if not variance > 0 or not one_step > 0:
            return 1 + bins / history
        # Errors about a learned mean look less correlated than they are, and few of them show it poorly.
        doubt = 1 / np.sqrt(1 + min(self.count.sum(), 4 * _MEMORY * len(self.count)))
        correlations = self.products[2:] / variance
        correlations = np.minimum.accumulate(np.clip(correlations + doubt * 0.8 ** np.arange(_LAGS), 0.0, 0.99))
        decay = (
            min((correlations[-1] / correlations[_LAGS // 2 - 1]) ** (2 / _LAGS), 0.995) if correlations[-1] else 0.0
        )
        correlations = np.concatenate([correlations, correlations[-1] * decay ** np.arange(1, 2000)])
        lengths, inverse = np.unique(np.maximum(bins, 1.0), return_inverse=True)
        within = 1 + 2 * np.maximum(1 - np.arange(1, len(correlations) + 1) / lengths[:, None], 0.0) @ correlations
        shared = np.minimum((1 + 2 * correlations.sum()) / history, 0.5) * (lengths - 1)
        return (max(variance / one_step, 1.0) * (within + shared))[inverse]
