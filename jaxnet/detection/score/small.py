"""The score test's statistics on a small network: a dense inverse covariance, and every pair's exact score."""

import jax
import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Floats, bucket, by_pair, padded, ratio, view_slots
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import window_precision
from jaxnet.detection.resampling import Sampler
from jaxnet.kernels.scores import Signatures, window_statistics
from jaxnet.runtime import programs

# Draws are scored in blocks of one size, so that any number shares one compiled kernel. Four make the usual 1,000.
_DRAWS_IN_BLOCK = 250


class SmallScores:
    def __init__(self, noise: Noise, device: jax.Device) -> None:
        self.noise = noise
        self.device = device
        self.precision, self.variance = window_precision(noise)

    def solve(self, values: Floats) -> Floats:
        """Σ⁻¹ times a vector, or times each column of a matrix."""
        return self.precision.solve(values)

    def statistics(self, residual: Floats, draws: int, seed: int) -> Floats:
        """(statistic, 1 + draws): those of the residual, then those of clean windows."""
        problem = self.noise.problem
        bins = problem.n_bins
        cells = problem.cells_in_play()
        if problem.size <= SMALL_NETWORK:
            n_pairs = problem.size**2
            n_meters = problem.n_totals + n_pairs
        else:
            n_pairs = bucket(len(cells))
            n_meters = bucket(problem.n_meters)
        views = problem.views(cells)
        slots = view_slots(np.bincount(views.pair), problem.routes.shape[0])
        signatures = Signatures._make(by_pair(views.pair, views.meter, views.weight, (n_pairs, slots)))
        pair_variance = padded(ratio(bins**2, self.precision.information(problem.matrix(cells))), n_pairs)
        node_variance = padded(bins**2 * self.variance[: problem.n_totals], n_meters)

        sampler = Sampler(self.noise, seed)
        blocks = []
        for first in range(0, draws + 1, _DRAWS_IN_BLOCK):
            residuals = sampler.residuals(_DRAWS_IN_BLOCK)
            if first == 0:
                residuals[:, 0] = residual
            events = padded(bins * residuals, n_meters, _DRAWS_IN_BLOCK)
            solved = padded(self.solve(residuals) / bins, n_meters, _DRAWS_IN_BLOCK)
            arguments = programs.put((events, solved, signatures, pair_variance, node_variance), self.device)
            scores = np.asarray(programs.call(window_statistics, *arguments))
            imbalance = bins * np.abs(self.noise.balance @ residuals)
            blocks.append(np.vstack([scores, imbalance]))
        return np.hstack(blocks)[:, : draws + 1]
