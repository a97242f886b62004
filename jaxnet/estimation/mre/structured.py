"""The MRE programme over every pair, on the compiled solver: for batches, and for baselines that are dense."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Floats, Ints, bucket, by_pair, padded
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.mre.programme import ScaledTotals, Start, rates_from, scaled
from jaxnet.kernels.constants import ETA, GAP, MAX_ITER, SOLVED
from jaxnet.kernels.mre import dense
from jaxnet.runtime import batching

# A large grid's sides are rounded up to a multiple of this, set by judgement. A step costs the cube of a side, so the
# usual, coarser padding would cost more than the compilations that it saves.
_SIDE_STEP = 32
# Room for this many routes on each pair, so that a new routing seldom compiles again.
_FEWEST_SLOTS = 4


class Grid(NamedTuple):
    """The part of the rate matrix that is solved for. The shorter side becomes the kernel's columns."""

    sources: Ints
    destinations: Ints

    @property
    def transposed(self) -> bool:
        return len(self.destinations) > len(self.sources)


def solve_many(problems: Sequence[Problem], devices: tuple[jax.Device, ...]) -> list[Start]:
    grids = [presolve(problem) for problem in problems]
    units = [scaled(problem) for problem in problems]
    needed = [index for index, grid in enumerate(grids) if len(grid.sources) and len(grid.destinations)]
    tasks = [pack(problems[index], grids[index], units[index]) for index in needed]
    solutions = dict(zip(needed, batching.run(dense.solve, tasks, devices), strict=True))
    return [
        _unpack(problem, grids[index], units[index].unit, solutions.get(index))
        for index, problem in enumerate(problems)
    ]


def presolve(problem: Problem) -> Grid:
    """Leave out nodes whose meter reads 0 and whose pairs have no baseline and no route.

    Raising such a pair costs 1 + κ and gains at most κ, so it stays at 0 and the solution is unchanged.
    """
    size = problem.size
    if not problem.n_free:
        return Grid(np.arange(0), np.arange(0))
    if size <= SMALL_NETWORK:
        return Grid(np.arange(size), np.arange(size))
    needed = ((problem.known_bins == 0) | (problem.means > 0) | (problem.expected > 0))[: 2 * size]
    sources, destinations = np.divmod(problem.routed.pair, size)
    needed[sources] = True
    needed[size + destinations] = True
    return Grid(np.flatnonzero(needed[:size]), np.flatnonzero(needed[size:]))


def pack(problem: Problem, grid: Grid, units: ScaledTotals) -> dense.DenseTask:
    size = problem.size
    small = size <= SMALL_NETWORK
    row_meters, column_meters = grid.sources, size + grid.destinations
    free = problem.free_grid[np.ix_(*grid)]
    if grid.transposed:
        row_meters, column_meters = column_meters, row_meters
        free = free.T
    step = 1 if small else _SIDE_STEP
    rows, columns = (-(-length // step) * step for length in free.shape)
    # A cell's place in the flattened grid is the sum of its two meters' positions.
    position = np.zeros(2 * size, np.int32)
    position[row_meters] = np.arange(len(row_meters)) * columns
    position[column_meters] = np.arange(len(column_meters))

    def on_grid(cells: Ints, length: int) -> Ints:
        return padded(position[cells // size] + position[size + cells % size], length)

    can_fall = problem.free_grid.ravel()[problem.baseline.cells]
    n_support = size * size if small else bucket(int(can_fall.sum()))

    n_routes = problem.routes.shape[0]
    entries = problem.routed
    routed, pair, lengths = np.unique(entries.pair, return_inverse=True, return_counts=True)
    n_routed = size * size if small else bucket(len(routed))
    slots = max(1, min(n_routes, bucket(int(lengths.max(initial=0)), _FEWEST_SLOTS)))
    weights = entries.weight * units.meter_scale[entries.meter]
    route_meters, route_weights = by_pair(pair, entries.meter - 2 * size, weights, (n_routed, slots))

    def per_meter(values: Floats) -> Floats:
        routes = padded(values[2 * size :], max(n_routes, 1))
        return np.concatenate([padded(values[row_meters], rows), padded(values[column_meters], columns), routes])

    return dense.DenseTask(
        free=padded(free, rows, columns),
        support=on_grid(problem.baseline.cells[can_fall], n_support),
        baseline=padded(problem.baseline.values[can_fall] / units.unit, n_support),
        routed=on_grid(routed, n_routed),
        route_meters=route_meters,
        route_weights=route_weights,
        known=per_meter((units.meter_scale > 0).astype(float)),
        residual=per_meter(units.residual),
        eta=np.array(ETA, float),
        kappa=np.array(units.kappa, float),
        gap=np.array(GAP * (rows + columns), float),
        max_iter=np.array(MAX_ITER, np.int32),
    )


def _unpack(problem: Problem, grid: Grid, unit: float, solution: dense.DenseSolution | None) -> Start:
    cells = problem.cells_in_play()
    if solution is None:
        return Start(cells, rates_from(problem, cells, np.zeros(len(cells))))
    change = np.zeros((problem.size, problem.size))
    solved = solution.change.T if grid.transposed else solution.change
    change[np.ix_(*grid)] = unit * solved[: len(grid.sources), : len(grid.destinations)]
    rates = rates_from(problem, cells, change.ravel()[cells])
    return Start(cells, rates, iterations=int(solution.iterations), converged=bool(solution.error < SOLVED))
