"""Draw clean readings on the host, with the gaps of the real window."""

from dataclasses import replace

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.window.problem import Problem
from jaxnet.detection.noise import Noise

# A pair that expects this many events in a window is as good as normal: its skewness is 1e-6.
_NORMAL_MEAN = 1e12
# The counts drawn at once, which bounds each array at 32 MB.
_COUNTS_AT_ONCE = 1 << 22
# Any fixed number would do. This one is "jaxn" in ASCII.
_SEED_PREFIX = 0x6A61786E


def generator(seed: int) -> np.random.Generator:
    """Random numbers that differ from those of default_rng(seed), which may well have simulated the data."""
    return np.random.default_rng([_SEED_PREFIX, seed])


class Sampler:
    """Clean windows under a model of the noise, whole or as residuals alone."""

    def __init__(self, noise: Noise, seed: int) -> None:
        self.noise = noise
        self.problem = noise.problem
        self.rng = generator(seed)

    def window(self) -> Problem:
        """A clean window like the real one."""
        counts = self._poisson(self._rates(draws=1), self.problem.n_bins)
        readings = np.maximum(self._as_read(self.noise.traffic.matrix @ counts, draws=1), 0.0)
        return replace(self.problem, readings=np.where(self.problem.known, readings.T, np.nan), overdrawn=0.0)

    def residuals(self, draws: int) -> Floats:
        """The residuals of clean windows, (meter, draw)."""
        at_once = max(1, _COUNTS_AT_ONCE // max(len(self.noise.streams.pair), 1))
        sums = np.hstack([self._sums(min(at_once, draws - done)) for done in range(0, draws, at_once)])
        known_bins = self.problem.known_bins[:, None]
        means = self._as_read(ratio(sums, known_bins), draws) * (known_bins > 0)
        return means - self.noise.centre[:, None]

    def _sums(self, draws: int) -> Floats:
        """(meter, draw): each meter's traffic over the bins in which it is known."""
        streams = self.noise.streams
        means = self._rates(draws)[streams.pair] * streams.bins[:, None]
        return streams.views @ self._poisson(means, draws)

    def _rates(self, draws: int) -> Floats:
        """The true rates, which a finite history leaves in doubt: (pair, draw), or (pair, 1) if they are exact."""
        rates = self.noise.traffic.rates[:, None]
        history = self.problem.history
        if not history:
            return rates
        return self.rng.gamma(rates * history, 1 / history, (len(rates), draws))

    def _as_read(self, values: Floats, draws: int) -> Floats:
        """What inexact meters make of these values. A total also errs on the observed pairs taken out of it."""
        if not self.noise.meter_error:
            return values
        errors = self.rng.normal(0.0, self.noise.meter_error, (len(values), draws))
        parts = self.noise.parts
        return values + errors * (values + parts @ values) - parts @ (errors * values)

    def _poisson(self, means: Floats, draws: int) -> Floats:
        huge = means > _NORMAL_MEAN
        counts = self.rng.poisson(np.where(huge, 0.0, means), (len(means), draws)).astype(float)
        if huge.any():
            counts = np.where(huge, self.rng.normal(means, np.sqrt(means), counts.shape), counts)
        return counts
