import re
import subprocess
import sys
from functools import partial

import cvxpy as cp
import jax
import numpy as np
import pytest
from helpers import split, within_binomial
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import jaxnet
from jaxnet.detection.noise import Noise
from jaxnet.detection.score.large import LargeScores
from jaxnet.estimation import joint
from jaxnet.estimation.em import compiled
from jaxnet.estimation.em.quadrature import time_blocks
from jaxnet.estimation.mre import hub, listed, structured
from jaxnet.estimation.mre.programme import Start, scaled
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.kernels import em, scores, sparse_scores
from jaxnet.kernels import joint as joint_kernel
from jaxnet.kernels.mre import dense, sparse
from jaxnet.kernels.special import log_gamma_rise, log_shifted, polygamma_rises
from jaxnet.runtime import batching
from jaxnet.studies.simulation import CTU_SIZES, ctu_case, paper_case, with_gaps

CASES = [paper_case(seed, ("clean", "rates", "hidden")[seed % 3], observed=0.2) for seed in range(500, 524)]


def both(case, **settings):
    return [
        jaxnet.estimate(case.observations, case.baseline, backend=backend, **settings)
        for backend in ("jax", "reference")
    ]


@given(st.floats(1, 1e4), st.floats(0, 1e4))
def test_special_functions_match_scipy(a, n):
    with jax.enable_x64(True):
        x, y = jax.numpy.asarray(a), jax.numpy.asarray(n)
        found = [*polygamma_rises(x, y), log_gamma_rise(x, y) + n * log_shifted(x)]
    exact = [f(a + n) - f(a) for f in (special.digamma, partial(special.polygamma, 1), special.gammaln)]
    np.testing.assert_allclose(np.array(found), exact, rtol=1e-9, atol=1e-9)


@given(st.integers(0, 1000), st.integers(1, 300))
def test_quadrature_keeps_the_moments(seed, bins):
    rng = np.random.default_rng(seed)
    readings = np.where(rng.random((bins, 4)) < 0.1, np.nan, rng.poisson([0.1, 2, 50, 1e5], (bins, 4)))
    points, weights = time_blocks(readings, True)
    for power in range(4):
        exact = np.nansum(readings**power * ~np.isnan(readings), axis=0)
        np.testing.assert_allclose((weights * points**power).sum((0, 2)), exact, rtol=1e-8, atol=1e-8)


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


def tasks():
    problem = Trial(*CASES[1][:2], 0).problem()
    cells = problem.cells_in_play()
    start = Start(cells, CASES[1].rates.ravel()[cells] + 0.1)
    sparse_task = listed.pack(hub._programme(problem, scaled(problem), problem.routed.pair, np.arange(20)))[0]
    em_task = compiled.pack(problem, start, None, Options())[0]
    return [
        (em.fit, em_task, {"solver": "newton", "lanes": 128}),
        (em.fit, em_task, {"solver": "lbfgs", "lanes": 128}),
        (dense.solve, structured.pack(problem, structured.presolve(problem), scaled(problem)), {}),
        (sparse.solve, sparse_task, {"dense_core": True}),
        (sparse.solve, sparse_task, {"dense_core": False}),
        (joint_kernel.fit, joint.pack(problem, start, None, Options())[0], {}),
    ]


def test_every_kernel_lowers_for_cuda_without_callbacks():
    signatures = scores.Signatures(np.zeros((9, 2), np.int32), np.ones((9, 2)))
    vector, draws = np.ones(6), np.ones((6, 5))
    calls = [
        (scores.window_statistics, (draws, draws, signatures, np.ones(9), vector)),
        (scores.bin_scores, (vector, vector, np.eye(6), vector, vector > 0, signatures)),
    ]
    window, baseline = CASES[1][:2]
    noise = Noise(Trial(window, jaxnet.Rates(baseline, window.nodes, history=50), 0).problem(), 0.01)
    large = LargeScores(noise, jax.devices()[0])
    block = np.ones((len(large._source().centre), 8))
    calls += [
        (jax.jit(partial(sparse_scores.clean_residuals, width=8)), (np.arange(4, dtype=np.uint64), large._source())),
        (sparse_scores.solve, (large._plan, large._factor, block, 1e-3)),
        (sparse_scores.statistics, (block, block, large._scoring())),
    ]
    for kernel, task, static in tasks():
        calls.append(
            (
                batching.batched(kernel, tuple(jax.devices()[:1]), True, **static),
                (jax.tree.map(lambda x: np.stack([x, x]), task),),
            )
        )
    with jax.enable_x64(True):
        for function, arguments in calls:
            module = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
            assert not re.search(r"custom_call @\w*callback|stablehlo\.(outfeed|infeed|send|recv)", module)


def test_the_gpu_strategy_gives_the_same_fit_with_no_transfers():
    for kernel, task, static in [tasks()[0], tasks()[2]]:
        with jax.enable_x64(True):
            stacked = jax.device_put(jax.tree.map(lambda x: np.stack([x, x]), task))
            with jax.transfer_guard("disallow"):
                results = [
                    batching.batched(kernel, tuple(jax.devices()[:1]), flag, **static)(stacked)
                    for flag in (True, False)
                ]
        np.testing.assert_allclose(results[0][0], results[1][0], atol=1e-5)


def test_a_new_window_of_the_same_shape_compiles_nothing():
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **__: compiled.append(name) if "backend_compile" in name else None
    )
    cases = [paper_case(seed, observed=seed % 5 / 10, nodes=7) for seed in range(25)]
    jaxnet.detect_many(*split(cases[:3]))
    assert compiled
    compiled.clear()
    jaxnet.detect_many(*split(cases[3:]))
    assert not compiled


def test_using_jaxnet_leaves_the_settings_of_jax_alone():
    code = (
        "import jaxnet, jax, numpy as n; jaxnet.estimate(jaxnet.Observations(n.ones((2,3)), "
        "n.ones((2,3))), n.ones((3,3)), 'mlem'); print(jax.numpy.ones(1).dtype)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "float32\n"
