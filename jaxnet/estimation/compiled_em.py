"""Pack problems for the EM kernel, run it, and unpack the fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Floats, Ints, bucket, by_column, padded, ratio, view_slots
from jaxnet.core.problem import Problem
from jaxnet.estimation.options import Options
from jaxnet.estimation.quadrature import time_blocks
from jaxnet.kernels import em
from jaxnet.kernels.epsilon import Readings
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices

# A pair off the baseline's support is left out if its first step would shrink it at least this much.
_VANISHES = 0.01


def fit_many(
    problems: Sequence[Problem], starts: Sequence[Floats], epsilons: Sequence[Floats | None], options: Options
) -> list[tuple[Floats, Floats, int, bool]]:
    """Rates, ε, iterations and convergence for each problem. ε is fitted where `epsilons` holds None."""
    devices = find_devices(options.device)
    packed = [pack(*trial, options) for trial in zip(problems, starts, epsilons, strict=True)]
    largest = max(problem.size for problem in problems)
    # How many ε are solved side by side. A ten-node fit has one or two that are finite.
    lanes = 4096 if devices[0].platform != "cpu" else 2 if largest <= 12 else 16 if largest <= SMALL_NETWORK else 64
    lanes = min(lanes, bucket(largest**2))
    solver = options.solver if epsilons[0] is None else None
    states = batching.run(em.fit, [task for task, _ in packed], devices, solver=solver, lanes=lanes)
    fits = []
    for problem, given, (_, cells), state in zip(problems, epsilons, packed, states, strict=True):
        rates = np.zeros_like(problem.baseline)
        epsilon = np.full_like(rates, np.inf) if given is None else given.copy()
        rates.flat[cells], epsilon.flat[cells] = state.rates[: len(cells)], state.epsilon[: len(cells)]
        fits.append((rates, epsilon, int(state.iterations), bool(state.converged)))
    return fits


def pack(problem: Problem, start: Floats, epsilon: Floats | None, options: Options) -> tuple[Any, Ints]:
    """The kernel's task, and the cell of each of its pairs."""
    size, small = problem.size, problem.size <= SMALL_NETWORK
    others = problem.in_play & (problem.baseline == 0)
    screened = np.zeros(problem.readings.shape[1])
    if epsilon is None and not small:
        doomed = others & problem.free & _would_vanish(problem, start)
        screened, others = problem.loads(start * doomed), others & ~doomed
    cells = np.concatenate([problem.support, np.flatnonzero(others)])
    matrix = problem.matrix(cells)
    views, routes = np.diff(matrix.indptr), problem.routes.shape[0]
    slots = view_slots(views[: len(problem.support)], routes)
    if small:
        n_pairs = n_support = size * (size - 1)
        n_meters, n_views = problem.n_totals + n_pairs, 2 * n_pairs + bucket(problem.routes.nnz, n_pairs)
    else:
        n_support, n_meters = bucket(len(problem.support)), bucket(len(screened))
        n_pairs = max(n_support, 1 << len(cells).bit_length())
        n_views = 2 * n_pairs + bucket(problem.routes.nnz)
    points, weights = time_blocks(problem.readings, options.compress)
    support_meters, support_weights = by_column(matrix, len(problem.support), slots)
    arrays: tuple[Any, ...] = (
        padded(matrix.indices.astype(np.int32), n_views),
        padded(np.repeat(np.arange(len(cells), dtype=np.int32), views), n_views, fill=n_pairs - 1),
        padded(matrix.data, n_views),
        padded(support_meters, n_support, slots),
        padded(support_weights, n_support, slots),
        padded(~problem.free.ravel()[problem.support], n_support),
        Readings._make(padded(x, len(x), n_meters, x.shape[2]) for x in (points, weights)),
        padded(problem.baseline.ravel()[cells], n_pairs),
        padded(start.ravel()[cells], n_pairs),
        padded(screened, n_meters),
        np.full(n_pairs, np.inf) if epsilon is None else padded(epsilon.ravel()[cells], n_pairs),
        np.float64(options.tol),
        np.int32(options.max_iter),
    )
    return em.Task(*arrays), cells


def _would_vanish(problem: Problem, start: Floats) -> Any:
    """Pairs that the hierarchical model sends to 0 at once.

    Off the support a step multiplies a rate by g · N / (N + 1), with g its meters' ratio of reading to
    load and N = rate · exposure · g. So a rate with a small N · g is squared in every step. g is taken
    against the baseline pairs' load alone, which overstates it.
    """
    lasting = problem.loads(np.minimum(start, problem.baseline))
    growth = np.where(problem.means > 0, ratio(problem.means, lasting, 1e30), 0.0)
    return start * problem.gather(problem.known_bins * growth**2) < _VANISHES
