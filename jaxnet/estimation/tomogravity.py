"""Rates with no baseline: the tomogravity estimate of Zhang, Roughan, Duffield and Greenberg (2003).

The gravity model shares each node's egress among the others in proportion to their ingress. Weighted least squares
then moves those rates as little as will fit every meter, and proportional fitting mends what clipping at 0 undid.
"""

from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import SMALL_NETWORK, Bools, Floats, Ints, compressed, ratio
from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Estimate, StopReason, listed_estimate
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.routing import meter_matrix

# Every pair has a rate and the meters' normal matrix is dense. This covers the largest CTU-13 scenario.
MAX_NODES = 3_500
# The most sweeps, since totals that do not balance have no exact fit. Both were chosen by judgement.
_GRAVITY_SWEEPS = 50
_MENDING_SWEEPS = 20
# A sweep that moves no total by this share has changed nothing but the rounding of a float64.
_SETTLED = 1e-14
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
        counts = observations.pair_counts.toarray() if observations.all_observed else observations.dense_counts()
        means = _known_means(np.hstack([observations.totals, counts]))
        read = ~np.isnan(means)
        if size <= SMALL_NETWORK:
            matrix = compressed(_small_table(observations, cells)[read])
        else:
            matrix = _large_table(observations, cells)[read]
        return cls(matrix=matrix, means=means[read], cells=cells, size=size, read=read)

    def grid(self, rates: Floats) -> Floats:
        """A rate for each of `cells`, as a (P, P) array."""
        matrix = np.zeros((self.size, self.size))
        matrix.flat[self.cells] = rates
        return matrix


class _Run(NamedTuple):
    """Consecutive meters that share no pair, so that scaling them at once is the same as scaling them in turn."""

    means: Floats
    meters: Ints  # of each entry, counted from the run's first
    pairs: Ints
    weights: Floats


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
    # On a small network an array's arithmetic is many times quicker.
    rest = (matrix.toarray() if size <= SMALL_NETWORK else matrix)[~single]
    means = means[~single]
    if not len(means):
        return rates

    normal = (rest * prior) @ rest.T
    if sparse.issparse(normal):
        normal = normal.toarray()
    # Each meter in a unit of its own, or the cutoff would take a quiet one for the rounding of a busy one.
    scale = ratio(1.0, np.sqrt(normal.diagonal()))
    normal *= np.outer(scale, scale)
    multipliers = scale * (np.linalg.pinv(normal, _RANK_CUTOFF, hermitian=True) @ (scale * (means - rest @ rates)))
    rates = np.maximum(rates + prior * (rest.T @ multipliers), 0.0)
    _mend(rates, rest, means, fixed)
    return rates


def _small_table(observations: Observations, cells: Ints) -> Floats:
    """Each cell's weight in every total and observed pair. Any step on a sparse matrix costs more than all of this."""
    size = observations.n_nodes
    nodes = np.arange(size)[:, None]
    routes = observations.dense_routes()[:, cells]
    return np.concatenate([nodes == cells // size, nodes == cells % size, routes, observations.cells[:, None] == cells])


def _large_table(observations: Observations, cells: Ints) -> sparse.csr_array:
    """The same as a sparse matrix."""
    observed = np.searchsorted(cells, observations.cells)
    count = len(observed)
    own = sparse.csr_array((np.ones(count), observed, np.arange(count + 1)), (count, len(cells)))
    totals = meter_matrix(observations.n_nodes, observations.routes, cells).tocsr()
    return sparse.vstack([totals, own], format="csr")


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
    columns = np.full(len(sent), np.nan)
    for _ in range(_GRAVITY_SWEEPS):
        earlier, columns = columns, rates.sum(axis=0)
        if (np.abs(columns - earlier) <= _SETTLED * columns).all():
            break
        # A side with no traffic has only zeros to scale, so any divisor will do for it.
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


def _mend(rates: Floats, matrix: Floats | sparse.csr_array, means: Floats, fixed: Ints) -> None:
    """Scale each meter's pairs in turn, in place, until the meters read `means`."""
    held = np.zeros_like(rates)
    held[fixed] = rates[fixed]
    # A meter's own size is what its fixed pairs leave of it.
    means = np.maximum(means - matrix @ held, 0.0)
    rates[fixed] = 0.0
    runs = _disjoint_runs(compressed(matrix), means)
    for _ in range(_MENDING_SWEEPS):
        if (np.abs(matrix @ rates - means) <= _TOLERANCE * means).all():
            break
        for run in runs:
            present = rates[run.pairs]
            loads = np.bincount(run.meters, run.weights * present, len(run.means))
            # A meter with no load has only zeros to scale, so any divisor will do for it.
            rates[run.pairs] = present * (run.means / (loads + (loads == 0)))[run.meters]
    rates[fixed] = held[fixed]


def _disjoint_runs(matrix: sparse.csr_array, means: Floats) -> list[_Run]:
    """The meters in their order. All the egresses make one run, and all the ingresses another."""
    pairs = matrix.indices.astype(np.intp)
    starts = matrix.indptr.tolist()
    firsts = [0]
    latest_meter = np.full(matrix.shape[1], -1)
    for meter, (start, stop) in enumerate(pairwise(starts)):
        own = pairs[start:stop]
        if latest_meter[own].max(initial=-1) >= firsts[-1]:
            firsts.append(meter)
        latest_meter[own] = meter
    meters = np.repeat(np.arange(len(means)), np.diff(starts))
    runs = []
    for first, end in pairwise([*firsts, len(means)]):
        entries = slice(starts[first], starts[end])
        runs.append(_Run(means[first:end], meters[entries] - first, pairs[entries], matrix.data[entries]))
    return runs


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
