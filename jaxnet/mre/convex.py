"""The MRE programme through cvxpy and Clarabel."""

import warnings

import numpy as np

from jaxnet.model.problem import Problem
from jaxnet.mre.programme import ETA, KAPPA, Start, rates_from, scale


def solve(problem: Problem) -> Start:
    import cvxpy as cp  # takes a second, which runs on the structured solver need not wait for

    cells = np.flatnonzero(problem.free)
    known = np.flatnonzero(problem.known_bins[: problem.n_totals])
    grid, unit = np.zeros_like(problem.baseline), scale(problem)
    if not len(cells) or not len(known):
        return Start(rates_from(problem, grid), 0, True)
    change = cp.Variable(len(cells))
    misfit = problem.matrix(cells).tocsr()[known] @ change - problem.residual[known] / unit
    cost = cp.norm1(change) + ETA / 2 * cp.sum_squares(change) + KAPPA * cp.norm1(misfit)
    programme = cp.Problem(cp.Minimize(cost), [change >= -problem.baseline.ravel()[cells] / unit])
    # Only the small quadratic term picks the solution, so Clarabel's default gap leaves it 1e-3 off.
    for gap in (1e-11, 1e-8):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                programme.solve(solver=cp.CLARABEL, tol_gap_abs=gap, tol_gap_rel=gap)
        except cp.SolverError:
            continue
        if change.value is not None:
            grid.flat[cells] = unit * change.value
            solved = programme.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            return Start(rates_from(problem, grid), programme.solver_stats.num_iters or 0, solved)
    return Start(rates_from(problem, grid), 0, False)
