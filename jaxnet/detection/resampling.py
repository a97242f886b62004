"""Draw clean readings on the host, with the gaps of the real window."""

from dataclasses import replace

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.window.problem import Problem
from jaxnet.detection.noise import Noise

# A pair that expects this many events in a window is as good as normal.
_NORMAL = 1e12
_DRAW_VALUES = 1 << 22


def generator(seed: int) -> np.random.Generator:
    """A stream that differs from default_rng(seed), which may well have simulated the data."""
    return np.random.default_rng([0x6A61786E, seed])


class Sampler:
    def __init__(self, noise: Noise, seed: int) -> None:
        self.noise, self.problem, self.rng = noise, noise.problem, generator(seed)

    def window(self) -> Problem:
        """A clean window like the real one."""
        counts = self._poisson(self._rates(1), self.problem.n_bins)
        readings = np.maximum(self._as_read(self.noise.pairs[0] @ counts, 1), 0.0)
        return replace(self.problem, readings=np.where(self.problem.known, readings.T, np.nan), overdrawn=0.0)

    def residuals(self, draws: int) -> Floats:
        """The residuals of clean windows, (meter, draw)."""
        (pair, bins, views), known_bins = self.noise.streams, self.problem.known_bins[:, None]
        length = max(1, _DRAW_VALUES // max(len(pair), 1))
        widths = [min(length, draws - done) for done in range(0, draws, length)]
        sums = np.hstack([views @ self._poisson(self._rates(width)[pair] * bins[:, None], width) for width in widths])
        return self._as_read(ratio(sums, known_bins), draws) * (known_bins > 0) - self.noise.centre[:, None]

    def _rates(self, draws: int) -> Floats:
        """The true rates, which a finite history leaves in doubt: (pair, draw), or (pair, 1) if they are exact."""
        rates, history = self.noise.pairs[1][:, None], self.problem.history
        return self.rng.gamma(rates * history, 1 / history, (len(rates), draws)) if history else rates

    def _as_read(self, values: Floats, draws: int) -> Floats:
        """What inexact meters make of these values. A total also errs on the observed pairs taken out of it."""
        if not self.noise.meter_error:
            return values
        errors, parts = self.rng.normal(0.0, self.noise.meter_error, (len(values), draws)), self.noise.parts
        return values + errors * (values + parts @ values) - parts @ (errors * values)

    def _poisson(self, means: Floats, draws: int) -> Floats:
        huge = means > _NORMAL
        counts = self.rng.poisson(np.where(huge, 0.0, means), (len(means), draws)).astype(float)
        if huge.any():
            counts = np.where(huge, self.rng.normal(means, np.sqrt(means), counts.shape), counts)
        return counts
