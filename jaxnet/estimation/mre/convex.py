"""The MRE programme through cvxpy and Clarabel."""

import warnings

import numpy as np
from scipy import sparse

from jaxnet.core.window.problem import Problem
from jaxnet.estimation.mre.listed import ListedProgramme, ListedSolution
from jaxnet.estimation.mre.programme import Start, rates_from, scaled
from jaxnet.kernels.constants import ETA

# Only the small quadratic term picks the solution, so Clarabel's default gap leaves it 1e-3 off. It is first asked for
# nearly all that a float64 can give. If it fails at that, its defaults serve.
_TOLERANCES = (
    {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-11},
    {"tol_gap_abs": 1e-8, "tol_gap_rel": 1e-8, "tol_feas": 1e-8},
)


def solve(problem: Problem) -> Start:
    """The programme over every pair."""
    cells = problem.cells_in_play()
    units = scaled(problem)
    free = problem.is_free(cells)
    change = np.zeros(len(cells))
    if not free.any() or not units.meter_scale.any():
        return Start(cells, rates_from(problem, cells, change))
    programme = ListedProgramme(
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


def solve_listed(programme: ListedProgramme) -> ListedSolution:
    import cvxpy as cp  # takes a second, which runs on the compiled solvers need not wait for

    matrix, curvature = programme.matrix, programme.curvature
    # Rises and falls are separate variables: on one signed change, Clarabel stalls short of the optimum.
    support = np.flatnonzero(programme.capacity) if programme.capacity.any() else np.arange(1)
    rise = cp.Variable(matrix.shape[1], nonneg=True)
    fall = cp.Variable(len(support), nonneg=True)
    misfit = matrix @ rise - matrix[:, support] @ fall - programme.residual
    tie_break = (curvature @ cp.square(rise) + curvature[support] @ cp.square(fall)) / 2
    objective = programme.cost @ rise + cp.sum(fall) + tie_break + programme.kappa * cp.norm1(misfit)
    problem = cp.Problem(cp.Minimize(objective), [fall <= programme.capacity[support]])
    for tolerances in _TOLERANCES:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, **tolerances)
        except cp.SolverError:
            continue
        if rise.value is not None and fall.value is not None:
            change = rise.value.copy()
            change[support] -= fall.value
            converged = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
            return ListedSolution(change, iterations=problem.solver_stats.num_iters or 0, converged=converged)
    return ListedSolution(np.zeros(matrix.shape[1]), iterations=0, converged=False)
