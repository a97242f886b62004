"""Where the EM begins: at the MRE solution, by the solver that suits the network, or at random rates."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.mre import convex, hub, listed, structured
from jaxnet.estimation.mre.programme import Start
from jaxnet.estimation.options import Options
from jaxnet.kernels.constants import START_FLOOR
from jaxnet.runtime.devices import find_devices

# Up to this size cvxpy solves one programme in less time than a compiled solver takes to compile. This size
# and the next two are round figures, set by judgement.
_CVXPY_NODES = 20
# Past this size the sparse programme is the quicker, unless the baseline has most of the pairs anyway.
_SPARSE_NODES = 100
_SPARSE_SHARE = 0.25


def find(problems: Sequence[Problem], seeds: Sequence[int], options: Options, single: bool) -> list[Start]:
    """A start for each problem. `single` marks a call that is not a batch."""
    if options.method in ("rand-hp", "mlem", "map"):
        return [_random(problem, seed) for problem, seed in zip(problems, seeds, strict=True)]
    solvers = [_solver(problem, options, single) for problem in problems]
    batch = [problem for problem, solver in zip(problems, solvers, strict=True) if solver == "structured"]
    devices = find_devices(options.device)
    batched = iter(structured.solve_many(batch, devices))
    solve_listed = convex.solve_listed if options.backend == "reference" else partial(listed.solve, devices=devices)
    solve: dict[str, Callable[[Problem], Start]] = {
        "structured": lambda _: next(batched),
        "cvxpy": convex.solve,
        "sparse": partial(hub.solve, solver=solve_listed),
    }
    return [solve[solver](problem) for problem, solver in zip(problems, solvers, strict=True)]


def with_floor(problem: Problem, start: Start) -> Start:
    """Lift every rate above 0, by an amount that is small for the pair's quietest meter and beside one event."""
    return start._replace(rates=start.rates + START_FLOOR * np.minimum(_typical_rates(problem, start.cells), 1.0))


def _solver(problem: Problem, options: Options, single: bool) -> str:
    if options.start != "auto":
        return options.start
    is_sparse = len(problem.baseline.cells) <= _SPARSE_SHARE * problem.size**2
    if problem.size > _SPARSE_NODES and is_sparse:
        return "sparse"
    if options.backend == "reference":
        return "cvxpy"
    return "cvxpy" if single and problem.size <= _CVXPY_NODES else "structured"


def _random(problem: Problem, seed: int) -> Start:
    cells = problem.cells_in_play()
    factors = np.random.default_rng(seed).uniform(0, 2, len(cells))
    return Start(cells, factors * _typical_rates(problem, cells))


def _typical_rates(problem: Problem, cells: Ints) -> Floats:
    """For each cell, the least rate that would fill one of its meters if all of that meter's cells had it.

    So a busy pair elsewhere has no effect. A meter that reads nothing counts as having seen one event.
    """
    views = problem.views(cells)
    mean = np.maximum(problem.means, ratio(1.0, problem.known_bins, np.inf))
    level = ratio(mean, np.bincount(views.meter, views.weight, problem.n_meters))
    typical = np.full(len(cells), np.inf)
    np.minimum.at(typical, views.pair, level[views.meter])
    return np.where(np.isfinite(typical), typical, 0.0)
