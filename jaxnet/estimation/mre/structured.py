"""The MRE programme over every pair, on the compiled solver: for batches, and for baselines that are dense."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Floats, Ints, bucket, by_pair, padded
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.mre.programme import ETA, MAX_ITER, SOLVED, Scaled, Start, rates_from, scaled
from jaxnet.kernels.mre import dense
from jaxnet.runtime import batching

# The duality gap to stop at, for each row and column. A rate is then off by about its root, in the programme's unit.
_GAP = 1e-13


class _Grid(NamedTuple):
    """The part of the rate matrix that is solved for. The shorter side becomes the kernel's columns."""

    sources: Ints
    destinations: Ints

    @property
    def transposed(self) -> bool:
        return len(self.destinations) > len(self.sources)


def solve_many(problems: Sequence[Problem], devices: tuple[Any, ...]) -> list[Start]:
    grids, units = [presolve(problem) for problem in problems], [scaled(problem) for problem in problems]
    needed = [index for index, grid in enumerate(grids) if len(grid.sources) and len(grid.destinations)]
    tasks = [pack(problems[index], grids[index], units[index]) for index in needed]
    solutions = dict(zip(needed, batching.run(dense.solve, tasks, devices), strict=True))
    return [
        _unpack(problem, grids[index], units[index].unit, solutions.get(index))
        for index, problem in enumerate(problems)
    ]


def presolve(problem: Problem) -> _Grid:
    """Leave out nodes whose meter reads 0 and whose pairs have no baseline and no route.

    Raising such a pair costs 1 + κ and gains at most κ, so it stays at 0 and the solution is unchanged.
    """
    size = problem.size
    if not problem.n_free:
        return _Grid(np.arange(0), np.arange(0))
    if size <= SMALL_NETWORK:
        return _Grid(np.arange(size), np.arange(size))
    needed = ((problem.known_bins == 0) | (problem.means > 0) | (problem.expected > 0))[: 2 * size]
    needed[problem.routed.pair // size] = needed[size + problem.routed.pair % size] = True
    return _Grid(np.flatnonzero(needed[:size]), np.flatnonzero(needed[size:]))


def pack(problem: Problem, grid: _Grid, units: Scaled) -> Any:
    size, small = problem.size, problem.size <= SMALL_NETWORK
    sides = [grid.sources, size + grid.destinations]
    free = problem.free_grid[np.ix_(*grid)]
    if grid.transposed:
        sides, free = sides[::-1], free.T
    rows, columns = (len(side) if small else -(-len(side) // 32) * 32 for side in sides)
    position = np.zeros(2 * size, np.int32)
    position[sides[0]], position[sides[1]] = np.arange(len(sides[0])) * columns, np.arange(len(sides[1]))

    def on_grid(cells: Ints, length: int) -> Ints:
        return padded(position[cells // size] + position[size + cells % size], length)

    can_fall = problem.free_grid.ravel()[problem.baseline.cells]
    n_support = size * size if small else bucket(int(can_fall.sum()))
    count, entries = problem.routes.shape[0], problem.routed
    routed, pair, lengths = np.unique(entries.pair, return_inverse=True, return_counts=True)
    n_routed = size * size if small else bucket(len(routed))
    slots = max(1, min(count, bucket(int(lengths.max(initial=0)), 4)))
    weights = entries.weight * units.meter_scale[entries.meter]
    route_meters, route_weights = by_pair(pair, entries.meter - 2 * size, weights, (n_routed, slots))

    def per_meter(values: Floats) -> Floats:
        routes = padded(values[2 * size :], max(count, 1))
        return np.concatenate([padded(values[sides[0]], rows), padded(values[sides[1]], columns), routes])

    return dense.Task(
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
        gap=np.array(_GAP * (rows + columns), float),
        max_iter=np.array(MAX_ITER, np.int32),
    )


def _unpack(problem: Problem, grid: _Grid, unit: float, solution: Any) -> Start:
    cells = problem.cells_in_play()
    if solution is None:
        return Start(cells, rates_from(problem, cells, np.zeros(len(cells))))
    change = np.zeros((problem.size, problem.size))
    solved = solution.change.T if grid.transposed else solution.change
    change[np.ix_(*grid)] = unit * solved[: len(grid.sources), : len(grid.destinations)]
    rates = rates_from(problem, cells, change.ravel()[cells])
    return Start(cells, rates, int(solution.iterations), bool(solution.error < SOLVED))
