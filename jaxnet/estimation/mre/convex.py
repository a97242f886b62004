"""The MRE programme through cvxpy and Clarabel."""

import warnings

import numpy as np

from jaxnet.core.problem import Problem
from jaxnet.estimation.mre.programme import ETA, KAPPA, Start, rates_from, scale


def solve(problem: Problem) -> Start:
    import cvxpy as cp  # takes a second, which runs on the structured solver need not wait for

    cells = np.flatnonzero(problem.free)
    known = np.flatnonzero(problem.known_bins[: problem.n_totals])
    grid, unit = np.zeros_like(problem.baseline), scale(problem)
    if not len(cells) or not len(known):
        return Start(rates_from(problem, grid), 0, True)
    matrix, baseline = problem.matrix(cells).tocsr()[known], problem.baseline.ravel()[cells] / unit
    # Rises and falls are separate variables: on one signed change, Clarabel stalls short of the optimum.
    support = np.flatnonzero(baseline) if baseline.any() else np.arange(1)
    rise, fall = cp.Variable(len(cells), nonneg=True), cp.Variable(len(support), nonneg=True)
    misfit = matrix @ rise - matrix[:, support] @ fall - problem.residual[known] / unit
    cost = sum(cp.sum(part) + ETA / 2 * cp.sum_squares(part) for part in (rise, fall)) + KAPPA * cp.norm1(misfit)
    programme = cp.Problem(cp.Minimize(cost), [fall <= baseline[support]])
    # Only the small quadratic term picks the solution, so Clarabel's default gap leaves it 1e-3 off.
    for gap, feasibility in ((1e-13, 1e-11), (1e-8, 1e-8)):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                programme.solve(solver=cp.CLARABEL, tol_gap_abs=gap, tol_gap_rel=gap, tol_feas=feasibility)
        except cp.SolverError:
            continue
        if rise.value is not None and fall.value is not None:
            grid.flat[cells] = unit * rise.value
            grid.flat[cells[support]] -= unit * fall.value
            solved = programme.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            return Start(rates_from(problem, grid), programme.solver_stats.num_iters or 0, solved)
    return Start(rates_from(problem, grid), 0, False)
