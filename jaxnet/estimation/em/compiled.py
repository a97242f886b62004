"""Pack problems for the EM kernel, run it, and unpack the fits."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Bools, Floats, Ints, bucket, by_pair, padded, ratio, view_slots
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.em.quadrature import time_blocks
from jaxnet.estimation.fit import Fit
from jaxnet.estimation.mre.programme import Start
from jaxnet.estimation.options import Options
from jaxnet.kernels import em
from jaxnet.kernels.epsilon import Readings
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices

# A pair off the baseline's support is left out if its first step would shrink it at least this much.
_VANISHES = 0.01


def fit_many(
    problems: Sequence[Problem], starts: Sequence[Start], epsilons: Sequence[Floats | None], options: Options
) -> list[Fit]:
    """`epsilons` has a value for each of a start's cells, or None where ε is to be fitted."""
    devices = find_devices(options.device)
    packed = [pack(*trial, options) for trial in zip(problems, starts, epsilons, strict=True)]
    largest = max(problem.size for problem in problems)
    # How many ε are solved side by side. A ten-node fit has one or two that are finite.
    lanes = 4096 if devices[0].platform != "cpu" else 2 if largest <= 12 else 16 if largest <= SMALL_NETWORK else 64
    lanes = min(lanes, bucket(largest**2))
    solver = options.solver if epsilons[0] is None else None
    states = batching.run(em.fit, [task for task, _ in packed], devices, solver=solver, lanes=lanes)
    fits = []
    for (_, cells), state in zip(packed, states, strict=True):
        order = np.argsort(cells, kind="stable")
        fits.append(
            Fit(cells[order], state.rates[order], state.epsilon[order], int(state.iterations), bool(state.converged))
        )
    return fits


def pack(problem: Problem, start: Start, epsilon: Floats | None, options: Options) -> tuple[Any, Ints]:
    """The kernel's task, and the cell of each of its pairs."""
    size, small = problem.size, problem.size <= SMALL_NETWORK
    baseline, support = problem.baseline.at(start.cells), len(problem.baseline.cells)
    others, screened = baseline == 0, np.zeros(problem.n_meters)
    if epsilon is None and not small:
        doomed = others & ~problem.is_direct(start.cells) & _would_vanish(problem, start, baseline)
        screened, others = problem.loads(start.cells[doomed], start.rates[doomed]), others & ~doomed
    order = np.concatenate([np.flatnonzero(baseline), np.flatnonzero(others)])
    cells = start.cells[order]
    views = problem.views(cells)
    leading = slice(np.searchsorted(views.pair, support))
    slots = view_slots(np.bincount(views.pair[leading]), problem.routes.shape[0])
    if small:
        n_pairs = n_support = size * (size - 1)
        n_meters, n_views = problem.n_totals + n_pairs, 2 * n_pairs + bucket(problem.routes.nnz, n_pairs)
    else:
        n_support, n_meters = bucket(support), bucket(problem.n_meters)
        n_pairs = max(n_support, bucket(len(cells)))
        n_views = 2 * n_pairs + bucket(problem.routes.nnz)
    blocks = time_blocks(problem.readings, options.compress)
    support_meters, support_weights = by_pair(
        views.pair[leading], views.meter[leading], views.weight[leading], (n_support, slots)
    )
    task = em.Task(
        view_meter=padded(views.meter, n_views),
        view_pair=padded(views.pair, n_views, fill=n_pairs - 1),
        view_weight=padded(views.weight, n_views),
        support_meters=support_meters,
        support_weights=support_weights,
        observed=padded(problem.is_direct(problem.baseline.cells), n_support),
        readings=Readings._make(padded(x, len(x), n_meters, x.shape[2]) for x in blocks),
        baseline=padded(baseline[order], n_pairs),
        start=padded(start.rates[order], n_pairs),
        screened_load=padded(screened, n_meters),
        epsilon=np.full(n_pairs, np.inf) if epsilon is None else padded(epsilon[order], n_pairs),
        accelerate=np.array(options.accelerate, bool),
        tol=np.array(options.tol, float),
        max_iter=np.array(options.max_iter, np.int32),
    )
    return task, cells


def _would_vanish(problem: Problem, start: Start, baseline: Floats) -> Bools:
    """Pairs that the hierarchical model sends to 0 at once.

    Off the support a step multiplies a rate by g · N / (N + 1), with g its meters' ratio of reading to
    load and N = rate · exposure · g. So a rate with a small N · g is squared in every step. g is taken
    against the baseline pairs' load alone, which overstates it.
    """
    lasting = problem.loads(start.cells, np.minimum(start.rates, baseline))
    growth = np.where(problem.means > 0, ratio(problem.means, lasting, 1e30), 0.0)
    return start.rates * problem.gather(start.cells, problem.known_bins * growth**2) < _VANISHES
