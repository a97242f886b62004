"""The covariance of the meters' means, and its inverse."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from jaxnet.core.arrays import Floats, Ints, ratio, union
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.detection.noise import Noise
from jaxnet.kernels.constants import RIDGE

# These affect speed and memory only, and were set by judgement. A signature on more meters than the first is
# multiplied as a dense column, so many at once. Narrower ones pick their entries out of the block, 16 MB at once.
_NARROW_METERS = 32
_WIDE_AT_ONCE = 256
_ENTRIES_AT_ONCE = 1 << 21
# The rows of an inverse that are mirrored at once: 25 MB at 6,000 meters.
_ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Precision:
    """An inverse covariance: a dense block on some meters, and a diagonal on the rest."""

    meters: Ints
    block: Floats
    diagonal: Floats  # 0 on the block's meters and on unknown ones

    def solve(self, values: Floats) -> Floats:
        """Σ⁻¹ times a vector, or times each column of a matrix."""
        solved = (self.diagonal * values.T).T
        solved[self.meters] = self.block @ values[self.meters]
        return solved

    def information(self, signatures: sparse.csc_array) -> Floats:
        """sᵀ Σ⁻¹ s for each column s."""
        lengths = np.diff(signatures.indptr)
        column = np.repeat(np.arange(len(lengths)), lengths)
        on_diagonal = signatures.data**2 * self.diagonal[signatures.indices]
        result = np.bincount(column, on_diagonal, len(lengths)).astype(float)
        if not len(self.meters):
            return result
        is_wide = lengths > _NARROW_METERS
        for columns in _in_parts(np.flatnonzero(is_wide), _WIDE_AT_ONCE):
            dense = signatures[:, columns].toarray()[self.meters]
            result[columns] += np.einsum("mc,mc->c", dense, self.block @ dense)
        for length in union(lengths[~is_wide & (lengths > 0)]).tolist():
            for columns in _in_parts(np.flatnonzero(lengths == length), _ENTRIES_AT_ONCE // length**2):
                entries = signatures.indptr[columns, None] + np.arange(length)
                result[columns] += self._within_block(signatures.indices[entries], signatures.data[entries])
        return result

    def _within_block(self, meters: Ints, weights: Floats) -> Floats:
        """The block's part of sᵀ Σ⁻¹ s, for signatures given as rows of meters and of their weights."""
        place = np.full(len(self.diagonal), -1)
        place[self.meters] = np.arange(len(self.meters))
        at = place[meters]
        weights = weights * (at >= 0)
        return np.einsum("ca,cab,cb->c", weights, self.block[at[:, :, None], at[:, None]], weights)


def _in_parts(columns: Ints, length: int) -> list[Ints]:
    return [columns[first : first + length] for first in range(0, len(columns), length)]


def window_precision(noise: Noise, fluctuation: Fluctuation | None = None) -> tuple[Precision, Floats]:
    """The precision and the variance of the meters' means under the baseline.

    With gaps, the covariance of two means is Σ_mn T_mn / (T_m T_n), where T_mn bins know both meters.
    """
    problem = noise.problem
    bins = problem.known_bins
    totals = problem.n_totals
    unit = fluctuation.unit if fluctuation else 1.0
    variance_per_rate = unit * (1 + noise.uncertainty)
    covariance = poisson_covariance(problem, problem.baseline.cells, problem.baseline.values * variance_per_rate)
    variance = ratio(covariance.diagonal(), bins) + noise.own_variance
    if fluctuation:
        variance[:totals] += np.diag(fluctuation.shared) * (bins[:totals] > 0)
    meters = np.flatnonzero(variance[:totals] > 0)
    block = covariance[meters][:, meters].toarray()
    if (bins[meters] == problem.n_bins).all():
        block /= problem.n_bins
    else:
        shares = problem.known[:, meters] / bins[meters]
        block *= shares.T @ shares
    if fluctuation:
        block += fluctuation.shared[np.ix_(meters, meters)]
    block[np.diag_indices_from(block)] = variance[meters] * (1 + RIDGE)
    # A meter that cannot vary gets the ridge's share of one event.
    diagonal = np.where(variance > 0, ratio(1.0, variance), bins**2 / RIDGE)
    diagonal[meters] = 0.0
    return Precision(meters, _invert(block), diagonal), variance


def _invert(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, in place: at 6,000 meters a copy is 300 MB."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the meters' covariance is not positive definite")
    triangle, _ = lapack.dpotri(factor, overwrite_c=True)
    inverse = triangle.T
    for first in range(0, len(inverse), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        inverse[rows, first:] += np.triu(inverse[first:, rows].T, 1)
    return inverse
