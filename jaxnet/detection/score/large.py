"""The score test's statistics on a large network, with the draws and the solves on the device.

The variances that standardise the scores are estimated from random probes, and new pairs are scored by their ends.
Neither affects the level: the data and the clean draws pass through the same function, and are ranked together.
"""

from functools import cached_property
from math import ceil
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, bucket, by_pair, padded, ratio, union
from jaxnet.detection.noise import Noise
from jaxnet.detection.resampling import generator
from jaxnet.kernels import sparse_algebra
from jaxnet.kernels import sparse_scores as kernel
from jaxnet.kernels.constants import RIDGE
from jaxnet.kernels.records import Signatures
from jaxnet.runtime import elimination, programs

# The covariance is factorised once and solved with 1,500 times, so a dense core pays up to 1.2 GB.
_LARGEST_CORE = 12_288
# Where conjugate gradients are needed: a score needs two digits, but the suspects' search subtracts like numbers.
_SCORE_TOLERANCE = 1e-3
_EXACT_TOLERANCE = 1e-11
# These many give a score's deviation to 4% at worst, and exactly for a pair that is its meter's only one.
_PROBES = 256
# Draws in a block. Narrow blocks stay in a CPU's cache; a GPU, or a dense core past this size, prefers wide ones.
_NARROW_BLOCK = 32
_WIDE_BLOCK = 128
_WIDE_CORE = 2048
# But no array of a block takes over 128 MB.
_BLOCK_VALUES = 1 << 24
# Classes of meters whose leaders are tried as the ends of a new pair. More make the variances within a class more
# alike, at a cost in the square of their number; 48 is by judgement.
_CLASSES = 48
# Lists of pairs and of streams are padded to at least this length, so that short ones share a compiled program.
_LEAST_PADDED = 256


class Information(NamedTuple):
    meters: Floats  # the diagonal of Σ⁺
    pairs: Floats  # aᵀΣ⁺a for each of `LargeScores.cells`


class LargeScores:
    def __init__(self, noise: Noise, device: jax.Device) -> None:
        self.noise = noise
        self.device = device
        problem = noise.problem
        streams = noise.streams
        # These pairs have scores of their own. Any other loads only its two ends, and is scored by them.
        self.cells = union(problem.baseline.cells, problem.routed.pair)
        self._to_means = sparse.csc_array(sparse.diags_array(ratio(1.0, problem.known_bins)) @ streams.views)
        self._stream_means = noise.traffic.rates[streams.pair] * streams.bins
        usual = slice(np.searchsorted(streams.pair, len(problem.baseline.cells)))  # the strays' streams come last
        matrix = self._to_means[:, usual]
        stream_variance = self._stream_means[usual] * (1 + noise.uncertainty)
        self.variance = matrix.power(2) @ stream_variance + noise.own_variance

        system = elimination.prepare(matrix, problem.end_sign, _LARGEST_CORE)
        self._padded_meters = system.meters
        self._width = self._block_width(system)
        self._stream_variance = padded(stream_variance, bucket(len(stream_variance), _LEAST_PADDED))
        # As in the dense inverse, a meter that cannot vary gets the ridge's share of one event.
        fixed = (self.variance == 0) * ratio(RIDGE, problem.known_bins**2, 1.0)
        diagonal = padded(noise.own_variance + fixed, self._padded_meters, fill=1.0)
        self._columns, self._plan = programs.put((system.columns, system.plan), device)
        self._factor = programs.call(
            sparse_algebra.factorise, self._plan, self._stream_variance, diagonal, RIDGE, dense_core=system.dense_core
        )

    def solve(self, values: Floats) -> Floats:
        """Σ⁻¹ times a vector, or times each column of a matrix."""
        columns = values.reshape(len(values), -1) * (self.noise.problem.known_bins > 0)[:, None]
        solved = []
        for first in range(0, columns.shape[1], self._width):
            part = columns[:, first : first + self._width]
            block = self._solve(padded(part, self._padded_meters, self._width), _EXACT_TOLERANCE)
            solved.append(np.asarray(block)[: len(values), : part.shape[1]])
        return np.hstack(solved).reshape(values.shape)

    def overlaps(self, left: sparse.csc_array, right: sparse.csc_array) -> Floats:
        """leftᵀ Σ⁻¹ right, one block of columns at a time."""
        known = sparse.diags_array((self.noise.problem.known_bins > 0).astype(float))
        entries = sparse.coo_array(known @ right)
        transposed = left.T
        blocks = []
        for first in range(0, right.shape[1], self._width):
            within = (first <= entries.col) & (entries.col < first + self._width)
            block = np.zeros((self._padded_meters, self._width))
            block[entries.row[within], entries.col[within] - first] = entries.data[within]
            solved = np.asarray(self._solve(block, _EXACT_TOLERANCE))
            blocks.append(transposed @ solved[: left.shape[0]])
        return np.hstack(blocks)[:, : right.shape[1]]

    @cached_property
    def information(self) -> Information:
        rng = np.random.default_rng(0)
        stream_deviation = np.sqrt(self._stream_variance)
        own_deviation = padded(np.sqrt(self.noise.own_variance), self._padded_meters)
        blocks = []
        for _ in range(0, _PROBES, self._width):
            seed = rng.integers(1 << 64, dtype=np.uint64)
            probes = programs.call(
                kernel.probes, seed, self._columns, stream_deviation, own_deviation, width=self._width
            )
            blocks.append(jax.device_get(programs.call(kernel.mean_squares, self._solve(probes), self._signatures)))
        meters, pairs = (np.mean(parts, axis=0) for parts in zip(*blocks, strict=True))
        return Information(meters[: len(self.variance)], pairs[: len(self.cells)])

    def statistics(self, residual: Floats, draws: int, seed: int) -> Floats:
        """(statistic, 1 + draws): those of the residual, then those of clean windows."""
        rng = generator(seed)
        blocks = []
        source, scoring = programs.put((self._source(), self._scoring()), self.device)
        for first in range(0, draws + 1, self._width):
            seeds = programs.put(rng.integers(1 << 64, size=4, dtype=np.uint64), self.device)
            residuals = self._clean_residuals(seeds, source)
            if first == 0:
                with_data = np.array(residuals)
                with_data[:, 0] = padded(residual, self._padded_meters)
                residuals = programs.put(with_data, self.device)
            blocks.append(np.asarray(programs.call(kernel.statistics, residuals, self._solve(residuals), scoring)))
        return np.hstack(blocks)[:, : draws + 1]

    def _block_width(self, system: elimination.SparseSystem) -> int:
        """How many columns are solved at once."""
        has_wide_core = system.dense_core and len(system.plan.core.meters) > _WIDE_CORE
        preferred = _WIDE_BLOCK if self.device.platform != "cpu" or has_wide_core else _NARROW_BLOCK
        tallest = max(system.meters, bucket(len(self.noise.streams.pair)), bucket(len(self.cells)))
        return int(np.clip(_BLOCK_VALUES // tallest, 2, preferred))

    def _clean_residuals(self, seeds: Ints, source: kernel.Source) -> Floats | jax.Array:
        """Three programs, not one: fused, each count would be drawn again for every meter that sees it."""
        factors = None
        if source.evidence is not None:
            factors = programs.call(kernel.rate_factors, seeds, source.evidence, width=self._width)
        counts = programs.call(kernel.clean_counts, seeds, source, factors, width=self._width)
        return programs.call(kernel.clean_residuals, seeds, source, counts)

    def _solve(self, block: Floats | jax.Array, tolerance: float = _SCORE_TOLERANCE) -> jax.Array:
        return programs.call(
            sparse_algebra.solve, self._plan, self._factor, programs.put(block, self.device), tolerance
        )

    @cached_property
    def _signatures(self) -> Signatures:
        views = self.noise.problem.views(self.cells)
        slots = int(np.bincount(views.pair).max(initial=2))
        shape = bucket(len(self.cells), _LEAST_PADDED), slots
        return Signatures._make(by_pair(views.pair, views.meter, views.weight, shape))

    def _source(self) -> kernel.Source:
        noise = self.noise
        problem = noise.problem
        streams = bucket(len(self._stream_means), _LEAST_PADDED)
        evidence = None
        if problem.history:
            events = noise.traffic.rates * problem.history
            evidence = padded(events, bucket(len(events), _LEAST_PADDED), fill=1.0)
        return kernel.Source(
            streams=elimination.as_columns(self._to_means),
            mean=padded(self._stream_means, streams),
            pair=padded(noise.streams.pair.astype(np.int32), streams),
            evidence=evidence,
            parts=elimination.as_columns(noise.parts) if noise.meter_error else None,
            meter_error=np.float64(noise.meter_error),
            known=padded((problem.known_bins > 0).astype(float), self._padded_meters),
            centre=padded(noise.centre, self._padded_meters),
        )

    def _scoring(self) -> kernel.Scoring:
        problem = self.noise.problem
        bins = problem.n_bins
        return kernel.Scoring(
            bins=np.float64(bins),
            signatures=self._signatures,
            pair_variance=padded(ratio(bins**2, self.information.pairs), len(self._signatures.meters)),
            node_variance=padded(bins**2 * self.variance[: problem.n_totals], self._padded_meters),
            solved_classes=self._classes(self.information.meters / bins**2),
            plain_classes=self._classes(ratio(1.0, bins**2 * self.variance)),
            balance=padded(self.noise.balance, self._padded_meters),
        )

    def _classes(self, variance: Floats) -> kernel.Classes:
        """Each side's meters that vary, sorted by variance and cut into classes."""
        size = self.noise.problem.size
        spare_meter = self._padded_meters - 1
        table: Ints = np.full((2, _CLASSES, bucket(ceil(size / _CLASSES))), spare_meter, np.int32)
        for side, meters in enumerate(np.split(np.arange(2 * size), 2)):
            varying = meters[variance[meters] > 0]
            by_variance = varying[np.argsort(variance[varying])]
            for group, members in enumerate(np.array_split(by_variance, _CLASSES)):
                table[side, group, : len(members)] = members
        return kernel.Classes(table, padded(variance, self._padded_meters))
