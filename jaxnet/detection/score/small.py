"""The score test's statistics on a small network: a dense inverse covariance, and every pair's exact score."""

from typing import Any

import jax
import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Floats, bucket, by_pair, padded, ratio, view_slots
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import window_precision
from jaxnet.detection.resampling import Sampler
from jaxnet.kernels.scores import Signatures, window_statistics

_BLOCK = 250


class SmallScores:
    def __init__(self, noise: Noise, device: Any) -> None:
        self.noise, self.device = noise, device
        self.precision, self.variance = window_precision(noise)

    def solve(self, values: Floats) -> Floats:
        return self.precision.solve(values)

    def statistics(self, residual: Floats, draws: int, seed: int) -> Floats:
        """(statistic, 1 + draws): those of the residual, then those of clean windows."""
        problem, sampler = self.noise.problem, Sampler(self.noise, seed)
        size, bins, cells = problem.size, problem.n_bins, problem.cells_in_play()
        views = problem.views(cells)
        n_pairs = size**2 if size <= SMALL_NETWORK else bucket(len(cells))
        n_meters = problem.n_totals + size**2 if size <= SMALL_NETWORK else bucket(problem.n_meters)
        slots = view_slots(np.bincount(views.pair), problem.routes.shape[0])
        signatures = Signatures._make(by_pair(views.pair, views.meter, views.weight, (n_pairs, slots)))
        pair_variance = padded(ratio(bins**2, self.precision.information(problem.matrix(cells))), n_pairs)
        node_variance = padded(bins**2 * self.variance[: problem.n_totals], n_meters)

        blocks = []
        for first in range(0, draws + 1, _BLOCK):
            residuals = sampler.residuals(_BLOCK)
            if first == 0:
                residuals[:, 0] = residual
            events, solved = (padded(x, n_meters, _BLOCK) for x in (bins * residuals, self.solve(residuals) / bins))
            with jax.enable_x64(True):
                arguments = jax.device_put((events, solved, signatures, pair_variance, node_variance), self.device)
                scores = np.asarray(window_statistics(*arguments))
            blocks.append(np.vstack([scores, bins * np.abs(self.noise.balance @ residuals)]))
        return np.hstack(blocks)[:, : draws + 1]
