"""The MRE programme on the compiled interior-point solver, for batches and large networks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import SMALL_NETWORK, Ints, bucket, by_column, padded
from jaxnet.core.problem import Problem
from jaxnet.estimation.mre.programme import ETA, KAPPA, Start, rates_from, scale
from jaxnet.kernels import interior_point
from jaxnet.runtime import batching

_MAX_ITER = 200
_SOLVED = 1e-7


class _Grid(NamedTuple):
    """The part of the rate matrix that is solved for. The shorter side becomes the kernel's columns."""

    sources: Ints
    destinations: Ints

    @property
    def transposed(self) -> bool:
        return len(self.destinations) > len(self.sources)


def solve_many(problems: Sequence[Problem], devices: tuple[Any, ...]) -> list[Start]:
    grids = [_presolve(problem) for problem in problems]
    needed = [index for index, grid in enumerate(grids) if len(grid.sources) and len(grid.destinations)]
    programmes = [_pack(problems[index], grids[index]) for index in needed]
    solutions = dict(zip(needed, batching.run(interior_point.solve, programmes, devices), strict=True))
    return [_unpack(problem, grids[index], solutions.get(index)) for index, problem in enumerate(problems)]


def _presolve(problem: Problem) -> _Grid:
    """Leave out nodes whose meter reads 0 and whose pairs have no baseline and no route.

    Raising such a pair costs 1 + κ and gains at most κ, so it stays at 0 and the solution is unchanged.
    """
    size = problem.size
    if not problem.free.any():
        return _Grid(np.arange(0), np.arange(0))
    if size <= SMALL_NETWORK:
        return _Grid(np.arange(size), np.arange(size))
    needed = ((problem.known_bins == 0) | (problem.means > 0) | (problem.expected > 0))[: 2 * size]
    routed = problem.routes.indices[problem.free.ravel()[problem.routes.indices]]
    needed[routed // size] = needed[size + routed % size] = True
    return _Grid(np.flatnonzero(needed[:size]), np.flatnonzero(needed[size:]))


def _pack(problem: Problem, grid: _Grid) -> Any:
    size, unit, small = problem.size, scale(problem), problem.size <= SMALL_NETWORK
    sides = [grid.sources, size + grid.destinations]
    free = problem.free[np.ix_(*grid)]
    if grid.transposed:
        sides, free = sides[::-1], free.T
    rows, columns = (len(side) if small else -(-len(side) // 32) * 32 for side in sides)
    position = np.zeros(2 * size, np.int32)
    position[sides[0]], position[sides[1]] = np.arange(len(sides[0])) * columns, np.arange(len(sides[1]))

    def on_grid(cells: Ints, length: int) -> Ints:
        return padded(position[cells // size] + position[size + cells % size], length)

    support = problem.support[problem.free.ravel()[problem.support]]
    n_support = size * size if small else bucket(len(support))
    routes, count = problem.routes, problem.routes.shape[0]
    on_free = problem.free.ravel()[routes.indices]
    routed, column = np.unique(routes.indices[on_free], return_inverse=True)
    meter = np.repeat(np.arange(count), np.diff(routes.indptr))[on_free]
    by_pair = sparse.csc_array((routes.data[on_free], (meter, column)), (count, len(routed)))
    n_routed = size * size if small else bucket(len(routed))
    slots = max(1, min(count, bucket(int(np.diff(by_pair.indptr).max(initial=0)), 4)))
    route_meters, route_weights = by_column(by_pair, len(routed), slots)

    def per_meter(values: Any) -> Any:
        routed_values = padded(values[2 * size : problem.n_totals], max(count, 1))
        return np.concatenate([padded(values[sides[0]], rows), padded(values[sides[1]], columns), routed_values])

    # A rate is off by about the root of the gap's share, so larger grids can stop at a larger total gap.
    gap = 1e-13 * (rows + columns)
    arrays: tuple[Any, ...] = (
        padded(free, rows, columns),
        on_grid(support, n_support),
        padded(problem.baseline.ravel()[support] / unit, n_support),
        on_grid(routed, n_routed),
        padded(route_meters, n_routed, slots),
        padded(route_weights, n_routed, slots),
        per_meter((problem.known_bins > 0).astype(float)),
        per_meter(problem.residual / unit),
        *np.array([ETA, KAPPA, gap]),
        np.int32(_MAX_ITER),
    )
    return interior_point.Programme(*arrays)


def _unpack(problem: Problem, grid: _Grid, solution: Any) -> Start:
    change = np.zeros_like(problem.baseline)
    if solution is None:
        return Start(rates_from(problem, change), 0, True)
    solved = solution.change.T if grid.transposed else solution.change
    change[np.ix_(*grid)] = scale(problem) * solved[: len(grid.sources), : len(grid.destinations)]
    return Start(rates_from(problem, change), int(solution.iterations), bool(solution.error < _SOLVED))
