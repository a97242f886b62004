"""The covariance of the meters' means, and its inverse."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.detection.noise import Noise

# Relative to a meter's variance. It stands in for the zero variance of what the baseline rules out,
# such as unequal egress and ingress, so that such a residual outweighs everything else.
RIDGE = 1e-9
_WIDE = 32


@dataclass(frozen=True, eq=False)
class Precision:
    """An inverse covariance: a dense block on some meters, and a diagonal on the rest."""

    meters: Ints
    block: Floats
    diagonal: Floats  # 0 on the block's meters and on unknown ones

    def solve(self, values: Floats) -> Floats:
        solved = (self.diagonal * values.T).T
        solved[self.meters] = self.block @ values[self.meters]
        return solved

    def information(self, signatures: sparse.csc_array) -> Floats:
        """sᵀ Σ⁻¹ s for each column s."""
        starts, rows, values = signatures.indptr, signatures.indices, signatures.data
        counts = np.diff(starts)
        result = np.bincount(np.repeat(np.arange(len(counts)), counts), values**2 * self.diagonal[rows], len(counts))
        result = result.astype(float)
        if not len(self.meters):
            return result
        place = np.full(len(self.diagonal), -1)
        place[self.meters] = np.arange(len(self.meters))
        for count in np.flatnonzero(np.bincount(counts.clip(max=_WIDE + 1))[1:]) + 1:
            columns = np.flatnonzero(counts.clip(max=_WIDE + 1) == count)
            length = 256 if count > _WIDE else (1 << 21) // count**2
            for part in np.split(columns, range(length, len(columns), length)):
                if count > _WIDE:
                    dense = signatures[:, part].toarray()[self.meters]
                    result[part] += np.einsum("mc,mc->c", dense, self.block @ dense)
                else:
                    entries = starts[part, None] + np.arange(count)
                    at = place[rows[entries]]
                    weights = values[entries] * (at >= 0)
                    result[part] += np.einsum("ca,cab,cb->c", weights, self.block[at[:, :, None], at[:, None]], weights)
        return result


def window_precision(noise: Noise, fluctuation: Fluctuation | None = None) -> tuple[Precision, Floats]:
    """The precision and the variance of the meters' means under the baseline.

    With gaps, the covariance of two means is Σ_mn T_mn / (T_m T_n), where T_mn bins know both meters.
    """
    problem = noise.problem
    bins, totals, baseline = problem.known_bins, problem.n_totals, problem.baseline
    event = (fluctuation.unit if fluctuation else 1.0) * (1 + noise.uncertainty)
    covariance = poisson_covariance(problem, baseline.cells, baseline.values * event)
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
    diagonal = np.where(variance > 0, ratio(1.0, variance), bins**2 / RIDGE)
    diagonal[meters] = 0.0
    return Precision(meters, _invert(block), diagonal), variance


def _invert(matrix: Floats) -> Any:
    """The inverse of a positive definite matrix, in place: at 6,000 meters a copy is 300 MB."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the meters' covariance is not positive definite")
    inverse = lapack.dpotri(factor, overwrite_c=True)[0].T
    for first in range(0, len(inverse), 512):
        rows = slice(first, first + 512)
        inverse[rows, first:] += np.triu(inverse[first:, rows].T, 1)
    return inverse
