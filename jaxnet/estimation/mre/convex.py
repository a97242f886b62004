"""The MRE programme through cvxpy and Clarabel."""

import warnings

import numpy as np
from scipy import sparse

from jaxnet.core.window.problem import Problem
from jaxnet.estimation.mre.listed import Listed, Solved
from jaxnet.estimation.mre.programme import ETA, Start, rates_from, scaled


def solve(problem: Problem) -> Start:
    """The programme over every pair."""
    cells, units = problem.cells_in_play(), scaled(problem)
    free, change = problem.is_free(cells), np.zeros(len(cells))
    if not free.any() or not units.meter_scale.any():
        return Start(cells, rates_from(problem, cells, change))
    programme = Listed(
        matrix=sparse.csc_array(
            sparse.diags_array(units.meter_scale) @ problem.matrix(cells[free])[: problem.n_totals]
        ),
        sign=problem.end_sign[: problem.n_totals],
        cost=np.ones(free.sum()),
        curvature=np.full(free.sum(), ETA),
        capacity=problem.baseline.at(cells[free]) / units.unit,
        residual=units.residual,
        kappa=units.kappa,
    )
    solved = solve_listed(programme)
    change[free] = units.unit * solved.change
    return Start(cells, rates_from(problem, cells, change), solved.iterations, solved.converged)


def solve_listed(programme: Listed) -> Solved:
    import cvxpy as cp  # takes a second, which runs on the compiled solvers need not wait for

    matrix, curvature = programme.matrix, programme.curvature
    # Rises and falls are separate variables: on one signed change, Clarabel stalls short of the optimum.
    support = np.flatnonzero(programme.capacity) if programme.capacity.any() else np.arange(1)
    rise, fall = cp.Variable(matrix.shape[1], nonneg=True), cp.Variable(len(support), nonneg=True)
    misfit = matrix @ rise - matrix[:, support] @ fall - programme.residual
    tie_break = (curvature @ cp.square(rise) + curvature[support] @ cp.square(fall)) / 2
    objective = programme.cost @ rise + cp.sum(fall) + tie_break + programme.kappa * cp.norm1(misfit)
    problem = cp.Problem(cp.Minimize(objective), [fall <= programme.capacity[support]])
    # Only the small quadratic term picks the solution, so Clarabel's default gap leaves it 1e-3 off.
    for gap, feasibility in ((1e-13, 1e-11), (1e-8, 1e-8)):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, tol_gap_abs=gap, tol_gap_rel=gap, tol_feas=feasibility)
        except cp.SolverError:
            continue
        if rise.value is not None and fall.value is not None:
            change = rise.value.copy()
            change[support] -= fall.value
            converged = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            return Solved(change, problem.solver_stats.num_iters or 0, converged)
    return Solved(np.zeros(matrix.shape[1]), 0, False)
