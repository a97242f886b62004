"""Pack problems for the EM kernel, run it, and unpack the fits."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Bools, Floats, Ints, bucket, by_pair, padded, ratio, view_slots
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.em.quadrature import time_blocks
from jaxnet.estimation.fit import Fit
from jaxnet.estimation.mre.programme import Start
from jaxnet.estimation.options import Options
from jaxnet.kernels.em import listed as em
from jaxnet.kernels.em.epsilon import WeightedPoints
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices

# A pair off the baseline's support is left out if its first step would shrink it at least this much. Set by judgement:
# the factor is then squared in each further step, so a second one leaves a millionth of the start.
_VANISHES = 0.01
# The growth of a meter that reads something and has no lasting load: as good as infinite, but its square is finite.
_UNBOUNDED_GROWTH = 1e30

# How many ε are solved side by side. An idle lane costs a CPU as much as a busy one, so there the number follows how
# many ε are finite: one or two in a ten-node fit. On a GPU idle lanes are nearly free. All are set by judgement.
_TINY_NETWORK = 12
_TINY_LANES = 2
_SMALL_LANES = 16
_LARGE_LANES = 64
_GPU_LANES = 4096


class PackedEm(NamedTuple):
    task: em.EmTask
    cells: Ints  # of the task's pairs


class _Sizes(NamedTuple):
    """The padded length of each of a task's axes."""

    pairs: int
    support: int
    meters: int
    views: int


def fit_many(
    problems: Sequence[Problem], starts: Sequence[Start], epsilons: Sequence[Floats | None], options: Options
) -> list[Fit]:
    """`epsilons` has a value for each of a start's cells, or None where ε is to be fitted."""
    devices = find_devices(options.device)
    packed = [pack(*trial, options) for trial in zip(problems, starts, epsilons, strict=True)]
    nodes = max(problem.size for problem in problems)
    lanes = min(_lanes(nodes, devices[0]), bucket(nodes**2))
    solver = options.solver if epsilons[0] is None else None
    states = batching.run(em.fit, [each.task for each in packed], devices, solver=solver, lanes=lanes)
    return [_unpack(each.cells, state) for each, state in zip(packed, states, strict=True)]


def _lanes(nodes: int, device: jax.Device) -> int:
    if device.platform != "cpu":
        return _GPU_LANES
    if nodes <= _TINY_NETWORK:
        return _TINY_LANES
    return _SMALL_LANES if nodes <= SMALL_NETWORK else _LARGE_LANES


def _unpack(cells: Ints, state: em.EmState) -> Fit:
    order = np.argsort(cells, kind="stable")
    return Fit(
        cells=cells[order],
        rates=np.asarray(state.rates)[order],
        epsilon=np.asarray(state.epsilon)[order],
        iterations=int(state.iterations),
        converged=bool(state.converged),
    )


def pack(problem: Problem, start: Start, epsilon: Floats | None, options: Options) -> PackedEm:
    baseline = problem.baseline.at(start.cells)
    others = baseline == 0
    screened_load: Floats = np.zeros(problem.n_meters)
    if epsilon is None and problem.size > SMALL_NETWORK:
        screened = others & ~problem.is_direct(start.cells) & _would_vanish(problem, start, baseline)
        screened_load = problem.loads(start.cells[screened], start.rates[screened])
        others &= ~screened
    order = np.concatenate([np.flatnonzero(baseline), np.flatnonzero(others)])
    cells = start.cells[order]
    sizes = _sizes(problem, len(cells))

    views = problem.views(cells)
    leading = slice(np.searchsorted(views.pair, len(problem.baseline.cells)))
    slots = view_slots(np.bincount(views.pair[leading]), problem.routes.shape[0])
    support_meters, support_weights = by_pair(
        views.pair[leading], views.meter[leading], views.weight[leading], (sizes.support, slots)
    )
    points, weights = time_blocks(problem.readings, options.compress)
    blocks, _, width = points.shape
    task = em.EmTask(
        view_meter=padded(views.meter, sizes.views),
        view_pair=padded(views.pair, sizes.views, fill=sizes.pairs - 1),
        view_weight=padded(views.weight, sizes.views),
        support_meters=support_meters,
        support_weights=support_weights,
        observed=padded(problem.is_direct(problem.baseline.cells), sizes.support),
        readings=WeightedPoints(
            points=padded(points, blocks, sizes.meters, width), weights=padded(weights, blocks, sizes.meters, width)
        ),
        baseline=padded(baseline[order], sizes.pairs),
        start=padded(start.rates[order], sizes.pairs),
        screened_load=padded(screened_load, sizes.meters),
        epsilon=np.full(sizes.pairs, np.inf) if epsilon is None else padded(epsilon[order], sizes.pairs),
        accelerate=np.array(options.accelerate, bool),
        tol=np.array(options.tol, float),
        max_iter=np.array(options.max_iter, np.int32),
    )
    return PackedEm(task, cells)


def _sizes(problem: Problem, fitted: int) -> _Sizes:
    if problem.size <= SMALL_NETWORK:
        pairs = problem.size * (problem.size - 1)
        views = 2 * pairs + bucket(problem.routes.nnz, pairs)
        return _Sizes(pairs=pairs, support=pairs, meters=problem.n_totals + pairs, views=views)
    support = bucket(len(problem.baseline.cells))
    pairs = max(support, bucket(fitted))
    views = 2 * pairs + bucket(problem.routes.nnz)
    return _Sizes(pairs=pairs, support=support, meters=bucket(problem.n_meters), views=views)


def _would_vanish(problem: Problem, start: Start, baseline: Floats) -> Bools:
    """Pairs that the hierarchical model sends to 0 at once.

    Off the support a step multiplies a rate by g · N / (N + 1), with g its meters' ratio of reading to
    load and N = rate · exposure · g. So a rate with a small N · g is squared in every step. g is taken
    against the baseline pairs' load alone, which overstates it.
    """
    lasting = problem.loads(start.cells, np.minimum(start.rates, baseline))
    growth = np.where(problem.means > 0, ratio(problem.means, lasting, _UNBOUNDED_GROWTH), 0.0)
    return start.rates * problem.gather(start.cells, problem.known_bins * growth**2) < _VANISHES
