"""Rates with no baseline: the tomogravity estimate of Zhang, Roughan, Duffield and Greenberg (2003).

The gravity model shares each node's egress among the others in proportion to their ingress. Weighted least squares
then moves those rates as little as will fit every meter, and proportional fitting mends what clipping at 0 undid.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Estimate, StopReason, listed_estimate
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.routing import meter_matrix

# Every pair has a rate and the meters' normal matrix is dense. This covers the largest CTU-13 scenario.
MAX_NODES = 3_500
# Fixed numbers of sweeps, since totals that do not balance have no exact fit. Both were chosen by judgement.
_GRAVITY_SWEEPS = 50
_MENDING_SWEEPS = 20
# Mending stops when no meter is off by this share of its own reading: the EM's default tolerance.
_TOLERANCE = 1e-4
# Egress and ingress have the same sum, so the normal matrix is singular. Once its diagonal is scaled to 1, eigenvalues
# below this share of the largest count as 0. It is set by judgement, well above the rounding of a float64.
_RANK_CUTOFF = 1e-10
# A meter that is still off by this share of its own reading is worth a note. Set by judgement.
_NOTED_MISFIT = 0.01


class MeterEquations(NamedTuple):
    """matrix @ rates = means, over all pairs, with a row for each total and observed pair that was ever read."""

    matrix: sparse.csr_array
    means: Floats
    cells: Ints
    size: int
    read: Bools  # which of the totals and observed pairs have a row

    @classmethod
    def of(cls, observations: Observations) -> "MeterEquations":
        size = observations.n_nodes
        cells = np.flatnonzero(~np.eye(size, dtype=bool))
        means = _known_means(np.hstack([observations.totals, observations.pair_counts.toarray()]))
        read = ~np.isnan(means)
        totals = meter_matrix(size, observations.routes, cells)
        # Every entry is listed first, since each step on a sparse matrix costs more than all of this.
        observed = np.searchsorted(cells, observations.cells)
        rows = np.append(totals.indices, totals.shape[0] + np.arange(len(observed)))
        columns = np.append(np.repeat(np.arange(len(cells)), np.diff(totals.indptr)), observed)
        weights = np.append(totals.data, np.ones(len(observed)))
        kept = read[rows]
        entries = weights[kept], ((read.cumsum() - 1)[rows[kept]], columns[kept])
        matrix = sparse.csr_array(entries, (read.sum(), len(cells)))
        return cls(matrix=matrix, means=means[read], cells=cells, size=size, read=read)

    def grid(self, rates: Floats) -> Floats:
        """A rate for each of `cells`, as a (P, P) array."""
        matrix = np.zeros((self.size, self.size))
        matrix.flat[self.cells] = rates
        return matrix


def estimate(observations: Observations, baseline: PairValues) -> Estimate:
    """The baseline plays no part in the rates. The result only shows them beside it."""
    began = perf_counter()
    _check_size(observations)
    equations = MeterEquations.of(observations)
    rates = solve(equations, equations.means)
    reason = StopReason.CONVERGED if len(equations.means) else StopReason.NO_READINGS
    return listed_estimate(
        rates=PairValues(equations.size, equations.cells, rates),
        baseline=baseline,
        nodes=observations.nodes,
        method="tomogravity",
        stop_reason=reason if np.isfinite(rates.sum()) else StopReason.OVERFLOW,
        iterations=1,
        seconds={"start": 0.0, "fit": perf_counter() - began},
        notes=_notes(equations, rates),
    )


def gravity(observations: Observations) -> Floats:
    """The gravity model's (P, P) rates for the window's mean node totals."""
    _check_size(observations)
    return _gravity(_known_means(observations.egress), _known_means(observations.ingress))


def solve(equations: MeterEquations, means: Floats) -> Floats:
    """The rate of each of the equations' cells, if its rows read `means`."""
    size, matrix = equations.size, equations.matrix
    every_mean = np.full(len(equations.read), np.nan)
    every_mean[equations.read] = means
    prior = _gravity(every_mean[:size], every_mean[size : 2 * size]).ravel()[equations.cells]
    if np.isnan(every_mean[: 2 * size]).all():
        prior = _even_spread(matrix, means)

    # A meter of one pair fixes that pair's rate, which leaves a small system for the rest.
    single = np.diff(matrix.indptr) == 1
    entries = matrix.indptr[:-1][single]
    fixed = matrix.indices[entries]
    rates = prior.copy()
    rates[fixed] = means[single] / matrix.data[entries]
    prior[fixed] = 0.0
    matrix, means = matrix[~single], means[~single]
    if not len(means):
        return rates

    normal = (matrix.multiply(prior) @ matrix.T).toarray()
    # Each meter in a unit of its own, or the cutoff would take a quiet one for the rounding of a busy one.
    scale = ratio(1.0, np.sqrt(normal.diagonal()))
    normal *= np.outer(scale, scale)
    multipliers = scale * (np.linalg.pinv(normal, _RANK_CUTOFF, hermitian=True) @ (scale * (means - matrix @ rates)))
    rates = np.maximum(rates + prior * (matrix.T @ multipliers), 0.0)
    _mend(rates, matrix, means, fixed)
    return rates


def _check_size(observations: Observations) -> None:
    if observations.n_nodes > MAX_NODES:
        raise InputError(
            f"tomogravity gives every pair a rate, which stops at {MAX_NODES:,} nodes, and the network has "
            f"{observations.n_nodes:,}; group nodes (prefix, max_nodes), or give a baseline and another method"
        )


def _known_means(readings: Floats) -> Floats:
    """Each column's mean, NaN for one that is never known."""
    return ratio(np.nansum(readings, axis=0), (~np.isnan(readings)).sum(axis=0), np.nan)


def _gravity(sent: Floats, received: Floats) -> Floats:
    """Egress times ingress, without self-traffic, rescaled until both sets of totals match."""
    sent, received = _completed(sent, received), _completed(received, sent)
    rates = np.outer(sent, received) * (1 - np.eye(len(sent)))
    for _ in range(_GRAVITY_SWEEPS):
        # A side with no traffic has only zeros to scale, so any divisor will do for it.
        columns = rates.sum(axis=0)
        rates *= received / (columns + (columns == 0))
        rows = rates.sum(axis=1)
        rates *= (sent / (rows + (rows == 0)))[:, None]
    return rates


def _even_spread(matrix: sparse.csr_array, means: Floats) -> Floats:
    """The prior where no node total is known: each pair's even share of its quietest meter, or else a typical one."""
    levels = ratio(means, matrix.sum(axis=1))
    entries = matrix.tocoo()
    prior = np.full(matrix.shape[1], np.inf)
    np.minimum.at(prior, entries.col, levels[entries.row])
    seen = np.isfinite(prior)
    return np.where(seen, prior, np.median(prior[seen]) if seen.any() else 0.0)


def _completed(side: Floats, other: Floats) -> Floats:
    """One side's totals, with a guess for each that is unknown."""
    unknown = np.isnan(side)
    if not unknown.any():
        return side
    left_over = other.sum() - np.nansum(side)  # NaN unless the other side is whole
    if left_over >= 0:
        return np.where(unknown, left_over / unknown.sum(), side)
    both = np.concatenate([side, other])
    return np.where(unknown, ratio(np.nansum(both), np.count_nonzero(~np.isnan(both))), side)


def _mend(rates: Floats, matrix: sparse.csr_array, means: Floats, fixed: Ints) -> None:
    """Scale each meter's pairs in turn, in place, until the meters read `means`."""
    fixed = np.unique(fixed)
    held = rates[fixed]
    # A meter's own size is what its fixed pairs leave of it.
    means = np.maximum(means - matrix[:, fixed] @ held, 0.0)
    rates[fixed] = 0.0
    pairs_of = np.split(matrix.indices.astype(np.intp), matrix.indptr[1:-1])
    rows = list(zip(pairs_of, np.split(matrix.data, matrix.indptr[1:-1]), means.tolist(), strict=True))
    for _ in range(_MENDING_SWEEPS):
        if (np.abs(matrix @ rates - means) <= _TOLERANCE * means).all():
            break
        for pairs, weights, mean in rows:
            present = rates[pairs]
            load = weights.dot(present)
            if load > 0:
                rates[pairs] = present * (mean / load)
    rates[fixed] = held


def _notes(equations: MeterEquations, rates: Floats) -> list[str]:
    if not len(equations.means):
        return []
    notes = []
    loads = equations.matrix @ rates
    misfit = np.abs(loads - equations.means)
    shares = ratio(misfit, np.maximum(loads, equations.means))
    worst = shares.argmax()
    if shares[worst] > _NOTED_MISFIT:
        notes.append(
            f"The rates miss a meter by {misfit[worst]:.3g} a bin, where it reads {equations.means[worst]:.3g}. The "
            "readings may disagree, as they do with a hidden node, inexact meters or gaps."
        )
    unseen = np.count_nonzero(equations.matrix.sum(axis=0) == 0)
    if unseen:
        notes.append(f"{unseen:,} pair(s) pass through no meter that was read, so their rates are only guesses.")
    return notes
