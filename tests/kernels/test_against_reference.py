"""The compiled fits, against the NumPy reference, cvxpy and each other."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import split, within_binomial

import jaxnet
from jaxnet.estimation.trials import Trial
from jaxnet.studies.simulation import CTU_SIZES, ctu_case, paper_case, with_gaps

CASES = [paper_case(seed, ("clean", "rates", "hidden")[seed % 3], observed=0.2) for seed in range(500, 524)]


def both(case, **settings):
    return [
        jaxnet.estimate(case.observations, case.baseline, backend=backend, **settings)
        for backend in ("jax", "reference")
    ]


@pytest.mark.parametrize("method", ["mre-hp", "rand-hp", "mlem", "map"])
def test_one_step_matches_the_reference(method):
    for case in [*CASES[:3], with_gaps(CASES[4], 0.1, 0)]:
        ours, plain = both(case, method=method, max_iter=1, compress=False, epsilon=30.0 if method == "map" else None)
        np.testing.assert_allclose(ours.rates, plain.rates, atol=1e-6)


def test_final_fits_match_the_reference():
    fits = jaxnet.estimate_many(*split(CASES))
    plain = jaxnet.estimate_many(*split(CASES), backend="reference")
    close = sum(np.abs(a.rates - b.rates).max() <= 0.02 for a, b in zip(fits, plain, strict=True))
    assert within_binomial(close, len(CASES), 0.99, 1.0)


def test_fractional_links_alone_match_the_reference():
    rng = np.random.default_rng(1)
    baseline = rng.gamma(2, 2, (5, 5)) * (1 - np.eye(5))
    routes = rng.choice([0, 0.25, 1.0], (8, 25), p=[0.6, 0.2, 0.2])
    window = jaxnet.Observations(
        None, None, flows=rng.poisson(2 * baseline.ravel(), (40, 25)) @ routes.T, routes=routes
    )
    ours, plain = both(CASES[0]._replace(observations=window, baseline=baseline), max_iter=30)
    assert np.abs(ours.rates - baseline).max() > 1
    np.testing.assert_allclose(ours.rates, plain.rates, atol=1e-3)


def test_heavy_tailed_counts_survive_compression():
    rng = np.random.default_rng(2)
    counts = rng.poisson(CASES[0].baseline * rng.pareto(1.2, (400, 10, 10)))
    window = jaxnet.Observations(counts.sum(2), counts.sum(1))
    short, full = (jaxnet.estimate(window, CASES[0].baseline, max_iter=20, compress=flag) for flag in (True, False))
    np.testing.assert_allclose(short.rates, full.rates, atol=0.02)


def test_newton_and_lbfgs_agree():
    fits = (jaxnet.estimate_many(*split(CASES[:8]), solver=solver) for solver in ("newton", "lbfgs"))
    for newton, lbfgs in zip(*fits, strict=True):
        np.testing.assert_allclose(newton.rates, lbfgs.rates, atol=5e-3)


def test_map_em_reaches_the_concave_optimum():
    case, weight = CASES[1], 20.0
    problem = Trial(case.observations, case.baseline, 0).problem()
    cells = problem.cells_in_play()
    rates, prior, busy = cp.Variable(len(cells), nonneg=True), case.baseline.ravel()[cells], problem.means > 0
    loads = problem.matrix(cells).tocsr() @ rates
    objective = (
        problem.means[busy] @ cp.log(loads[busy])
        - cp.sum(loads)
        + weight / 100 * (prior[prior > 0] @ cp.log(rates[prior > 0]) - cp.sum(rates))
    )
    best = cp.Problem(cp.Maximize(objective)).solve(solver=cp.CLARABEL)
    rates.value = jaxnet.estimate(
        case.observations, case.baseline, "map", epsilon=weight, tol=1e-9, max_iter=50_000
    ).rates.ravel()[cells]
    assert objective.value == pytest.approx(best, abs=1e-4)


def test_the_two_mre_solvers_agree():
    cases = [
        *CASES,
        with_gaps(CASES[1], 0.3, 0),
        paper_case(1, "rates", 1),
        paper_case(1, "rates", observed=1.0),
        CASES[1]._replace(baseline=np.zeros((10, 10))),
        ctu_case(0, CTU_SIZES[11], True),
    ]
    fits = (jaxnet.estimate_many(*split(cases), "mre", start=start) for start in ("structured", "cvxpy"))
    for ours, general in zip(*fits, strict=True):
        assert ours.converged
        np.testing.assert_allclose(ours.rates, general.rates, atol=1e-3)


def test_screening_leaves_a_sparse_fit_unchanged():
    ours, plain = both(ctu_case(3, CTU_SIZES[7], True), start="structured", max_iter=60)
    np.testing.assert_allclose(ours.rates, plain.rates, atol=0.02)
