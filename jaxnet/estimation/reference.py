"""The EM in plain NumPy and SciPy: every pair, every bin as it is, and ε by a bracketed root search."""

import numpy as np
from scipy.optimize import elementwise
from scipy.special import digamma

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.problem import Problem

_LOG_RANGE = (-60.0, 23.0)


def fit(
    problem: Problem, start: Floats, epsilon: Floats | None, tol: float, max_iter: int
) -> tuple[Floats, Floats, int, bool]:
    """Rates, ε, iterations and convergence. With `epsilon` None it is fitted in every iteration."""
    cells = np.flatnonzero(problem.in_play)
    matrix = problem.matrix(cells)
    views = matrix.tocoo()
    meter, pair = views.row, views.col
    readings = np.nan_to_num(problem.readings).T[meter]  # (view, bin)
    weights = problem.known.T[meter] * views.data[:, None]
    exposure = np.bincount(pair, weights.sum(axis=1), len(cells))
    baseline, rates = problem.baseline.ravel()[cells], start.ravel()[cells]
    prior = np.full(len(cells), np.inf) if epsilon is None else epsilon.ravel()[cells]

    iterations, converged = 0, not len(cells)
    while iterations < max_iter and not converged and np.isfinite(rates).all():
        loads = (matrix @ rates)[meter]
        counts = readings * np.divide(rates[pair], loads, out=np.zeros(len(pair)), where=loads > 0)[:, None]
        total = np.bincount(pair, (weights * counts).sum(axis=1), len(cells))
        if epsilon is None:
            prior = _best_epsilon(baseline, counts, weights, pair, exposure, total, prior)
        moves = np.isfinite(prior) & (exposure > 0)
        updated = baseline.copy()
        updated[moves] = (prior[moves] * baseline[moves] + total[moves]) / (prior[moves] + exposure[moves])
        converged = bool(np.abs(updated - rates).max() < tol * max(1.0, updated.max()))
        rates, iterations = updated, iterations + 1

    rate_grid, epsilon_grid = np.zeros_like(start), np.full_like(start, np.inf) if epsilon is None else epsilon.copy()
    rate_grid.flat[cells], epsilon_grid.flat[cells] = rates, prior
    return rate_grid, epsilon_grid, iterations, converged


def _best_epsilon(
    baseline: Floats, counts: Floats, weights: Floats, pair: Ints, exposure: Floats, total: Floats, previous: Floats
) -> Floats:
    size = len(baseline)
    seen = np.where(exposure > 0, exposure, 1.0)
    mean = total / seen
    spread = np.bincount(pair, (weights * (counts - baseline[pair, None]) ** 2).sum(axis=1), size) / seen
    epsilon = np.full(size, np.inf)
    new = (baseline == 0) & (mean > 1e-300)
    epsilon[new] = 1 / mean[new]
    finite = np.flatnonzero((baseline > 0) & (exposure > 0) & (spread + mean - 2 * baseline > 0))
    if not len(finite):
        return epsilon
    first_view = np.searchsorted(pair, np.arange(size + 1))

    def derivative(log_epsilon: Floats, which: Ints) -> Floats:
        value, rate = np.exp(log_epsilon), baseline[which]
        a = value * rate + 1
        lengths = first_view[which + 1] - first_view[which]
        owner = np.repeat(np.arange(len(which)), lengths)
        views = np.arange(len(owner)) + (first_view[which] - (lengths.cumsum() - lengths))[owner]
        rises = weights[views] * (digamma(counts[views] + a[owner, None]) - digamma(a)[owner, None])
        rise = np.bincount(owner, rises.sum(axis=1), len(which)) / seen[which]
        # f'(ε) times ε(1 + ε), so that its size does not depend on ε.
        return rate * value * (1 + value) * (rise - np.log1p(1 / value)) + a - mean[which] * value

    # Rounding swamps the derivative at a huge ε, so approach such roots from below.
    centre = np.where(np.isfinite(previous[finite]), np.minimum(np.log(previous[finite]), 8.0), 0.0)
    low, high = centre - 0.1, centre + 0.1
    for edge, sign, limit in ((low, -1, _LOG_RANGE[0]), (high, 1, _LOG_RANGE[1])):
        open_, width = np.arange(len(finite)), 0.5
        while len(open_):
            open_ = open_[(sign * derivative(edge[open_], finite[open_]) > 0) & (sign * (limit - edge[open_]) > 0)]
            edge[open_] = np.clip(edge[open_] + sign * width, *_LOG_RANGE)
            width *= 2
    root = elementwise.find_root(derivative, (low, high), args=(finite,), tolerances={"xatol": 1e-8, "xrtol": 0.0})
    epsilon[finite] = np.exp(np.where(root.success, root.x, np.where(root.f_bracket[1] > 0, high, low)))
    return epsilon
