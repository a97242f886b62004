"""The EM as a careful NumPy and SciPy user would write it. It shares no code with the kernels, which it checks.

It is exact: each meter keeps its distinct readings with their frequencies, and no pair is screened out. Only the
pairs whose ε is finite look at the readings again, in a Newton iteration that starts from the last ε.
"""

import numpy as np
from scipy.special import digamma, zeta

from jaxnet.core.arrays import Floats, Ints, ratio, spans
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.fit import Fit

# These equal the kernels' constants, so that the two back ends take the same steps. Their reasons are given there.
_LOG_RANGE = (-60.0, 23.0)
_LONGEST_STEP = 1.5  # in ln ε
_LAST_STEP = 1e-4  # which leaves an error near its square
_MOST_NEWTON_STEPS = 60
# A rate's change is measured against its quietest meter's mean, but a new pair's against at most this.
_NEW_PAIR_SCALE = 20.0
_FRICTION = 2.0
_SWING = 0.5
_RECOVERY = 1.2
_REACH = 2.0

# Below this mean count, its inverse could overflow.
_LEAST_MEAN = 1e-300
# A few times the rounding of a float64.
_ROUNDING = 1e-15


def fit(
    problem: Problem, cells: Ints, rates: Floats, epsilon: Floats | None, *, tol: float, max_iter: int, accelerate: bool
) -> Fit:
    """Fit the rates of `cells` from a start. With `epsilon` None it is fitted in every iteration."""
    meter, pair, weight = problem.views(cells)
    baseline = problem.baseline.at(cells)
    sums = np.nansum(problem.readings, axis=0)
    exposure = problem.gather(cells, problem.known_bins)
    seen = np.where(exposure > 0, exposure, np.inf)
    hierarchy = _Hierarchy(problem, cells, seen) if epsilon is None else None
    prior = np.full(len(cells), np.inf) if epsilon is None else epsilon
    scales = np.where(baseline > 0, np.finfo(float).max, _NEW_PAIR_SCALE)
    known = problem.known_bins[meter] > 0
    np.minimum.at(scales, pair[known], np.maximum(problem.means[meter] / weight, 1.0)[known])
    momentum = _Momentum(rates)

    updated = rates
    iterations = 0
    converged = not len(cells)
    while iterations < max_iter and not converged and np.isfinite(updated.sum()):
        rates = momentum.ahead(rates, updated) if accelerate and iterations else updated
        loads = np.bincount(meter, weight * rates[pair], len(sums))
        shares = rates[pair] / np.where(loads > 0, loads, np.inf)[meter]
        total = np.bincount(pair, weight * shares * sums[meter], len(cells))
        if hierarchy:
            prior = hierarchy.best_epsilon(shares, total / seen, prior)
        moves = np.isfinite(prior) & (exposure > 0)
        updated = baseline.copy()
        updated[moves] = (prior[moves] * baseline[moves] + total[moves]) / (prior[moves] + exposure[moves])
        converged = bool((np.abs(updated - rates) < tol * np.maximum(scales, updated)).all())
        iterations += 1
    return Fit(cells=cells, rates=updated, epsilon=prior, iterations=iterations, converged=converged)


class _Momentum:
    """Nesterov's momentum with restarts for each pair that creeps, and shorter steps for each that swings."""

    def __init__(self, rates: Floats) -> None:
        self.rates = rates
        self.move = np.zeros_like(rates)
        self.run = np.zeros_like(rates)
        self.damping = np.ones_like(rates)

    def ahead(self, given: Floats, updated: Floats) -> Floats:
        move = updated - given
        swings = (move * self.move < 0) & (np.abs(move) > _SWING * np.abs(self.move))
        self.damping = np.where(swings, self.damping / 2, np.minimum(1.0, _RECOVERY * self.damping))
        rates = given + self.damping * move
        velocity = rates - self.rates
        self.run = np.where((move * velocity > 0) & (self.move != 0), self.run + 1, 0.0)
        self.rates = rates
        self.move = move
        momentum = np.where(self.damping < 1, 0.0, self.run / (self.run + _FRICTION))
        return np.clip(rates + momentum * velocity, rates / _REACH, rates * _REACH)


class _Hierarchy:
    """The ε step. A pair's expected count N in a view and a bin is the meter's reading times the view's share."""

    def __init__(self, problem: Problem, cells: Ints, exposure: Floats) -> None:
        self.baseline = problem.baseline.at(cells)
        self.free = problem.is_free(cells)
        self.meter, self.pair, weight = problem.views(cells)
        readings, bins = problem.readings, problem.known_bins
        mean = ratio(np.nansum(readings, axis=0), bins)
        variance = ratio(np.nansum((readings - mean) ** 2, axis=0), bins)
        self.mean = mean[self.meter]
        self.variance = variance[self.meter]
        self.view_weight = weight * bins[self.meter] / exposure[self.pair]

        # One term for each view of a baseline pair and each distinct reading of that view's meter.
        ordered = np.sort(readings.T, axis=1)
        opens = np.diff(ordered, axis=1, prepend=-np.inf) > 0
        owner, first = np.nonzero(opens)
        stops = np.where(np.append(owner[1:], -1) == owner, np.append(first[1:], 0), bins[owner])
        edges = np.searchsorted(owner, np.arange(problem.n_meters + 1))
        views = np.flatnonzero(self.baseline[self.pair] > 0)
        view, value = spans(edges[self.meter[views]], edges[self.meter[views] + 1])
        self.term_view = views[view]
        self.term_reading = ordered[opens][value]
        self.term_weight = (stops - first)[value] * (weight / exposure[self.pair])[self.term_view]
        self.first_term = np.searchsorted(self.pair[self.term_view], np.arange(len(cells) + 1))

    def best_epsilon(self, shares: Floats, mean: Floats, previous: Floats) -> Floats:
        baseline = self.baseline
        squares = (shares * self.mean - baseline[self.pair]) ** 2 + shares**2 * self.variance
        excess = np.bincount(self.pair, self.view_weight * squares, len(mean)) + mean - 2 * baseline
        epsilon = np.full(len(mean), np.inf)
        new = (baseline == 0) & (mean > _LEAST_MEAN)
        epsilon[new] = 1 / mean[new]
        finite = (baseline > 0) & (excess > 0)
        solved = np.isfinite(previous)
        epsilon[finite] = np.where(solved[finite], previous[finite], (baseline[finite] + 1) / excess[finite])
        # An observed pair's counts never change, so its first solution stands.
        pairs = np.flatnonzero(finite & (self.free | ~solved))
        if len(pairs):
            epsilon[pairs] = self._newton(pairs, epsilon[pairs], shares, mean[pairs])
        return epsilon

    def _newton(self, pairs: Ints, guess: Floats, shares: Floats, mean: Floats) -> Floats:
        """The root of ε (1 + ε) f'(ε), which stays of order one, in ln ε."""
        owner, terms = spans(self.first_term[pairs], self.first_term[pairs + 1])
        counts = self.term_reading[terms] * shares[self.term_view[terms]]
        weights = self.term_weight[terms]
        rate = self.baseline[pairs]
        log_epsilon = np.log(guess).clip(*_LOG_RANGE)
        unsettled = np.ones(len(pairs), bool)
        for _ in range(_MOST_NEWTON_STEPS):
            epsilon = np.exp(log_epsilon)
            a = epsilon * rate + 1
            scale = rate * epsilon * (1 + epsilon)
            shifted = counts + a[owner]
            digamma_a = digamma(a)
            first = np.bincount(owner, weights * (digamma(shifted) - digamma_a[owner]), len(a)) - np.log1p(1 / epsilon)
            second = np.bincount(owner, weights * (zeta(2, shifted) - zeta(2, a)[owner]), len(a))
            value = scale * first + a - mean * epsilon
            slope = epsilon * (rate * ((1 + 2 * epsilon) * first + scale * second + 2) - mean)
            step = np.divide(-value, slope, out=np.sign(value) * _LONGEST_STEP, where=slope < 0)
            # At a huge ε, rounding in the digammas swamps the value, and any ε nearby gives the same rate.
            unsettled &= np.abs(value) > _ROUNDING * scale * np.abs(digamma_a)
            moved = (log_epsilon + unsettled * step.clip(-_LONGEST_STEP, _LONGEST_STEP)).clip(*_LOG_RANGE)
            unsettled &= np.abs(moved - log_epsilon) > _LAST_STEP
            log_epsilon = moved
            if not unsettled.any():
                break
            kept = unsettled[owner]
            owner, counts, weights = owner[kept], counts[kept], weights[kept]
        return np.exp(log_epsilon)
