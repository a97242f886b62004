"""The dense kernels, which batches run on, against the reference and against the listed form of single calls."""

import pickle
import re
from functools import partial
from unittest.mock import patch

import jax
import numpy as np
import pytest
from helpers import split

import jaxnet
from jaxnet.kernels.dense import batches, em
from jaxnet.runtime import programs
from jaxnet.studies.simulation import paper_case, simulate
from jaxnet.studies.simulation.cases import with_gaps

SCENARIOS = ("clean", "rates", "hidden", "vanish")
PLAIN = [paper_case(seed, SCENARIOS[seed % 4], observed=(0, 0.2, 0.6, 1)[seed // 4 % 4]) for seed in range(48)]
CASES = [with_gaps(case, 0.05, seed) if seed % 3 == 0 else case for seed, case in enumerate(PLAIN)]


@pytest.fixture(scope="module")
def batch():
    return jaxnet.detect_many(*split(CASES))


def described(result):
    return [
        (s.kind, s.source, s.destination, s.change, s.settled_by, set(s.alternatives), np.round(s.interval, 2).tolist())
        for s in result.suspects
    ]


@pytest.mark.parametrize(
    "settings",
    [{}, {"accelerate": False}, {"method": "mlem"}, {"method": "map", "epsilon": 30.0}, {"method": "mre"}],
    ids=str,
)
def test_fits_agree_with_the_reference(settings):
    cases = CASES[:16]
    for case, fit in zip(cases, jaxnet.estimate_many(*split(cases), **settings), strict=True):
        reference = jaxnet.estimate(case.observations, case.baseline, backend="reference", **settings)
        np.testing.assert_allclose(fit.rates, reference.rates, atol=0.02)
        assert (fit.converged, fit.notes) == (reference.converged, reference.notes)


def test_heavy_tails_get_a_rule_for_each_range():
    rng = np.random.default_rng(0)
    baseline = CASES[0].baseline * 20
    counts = rng.poisson(baseline * rng.lognormal(-2, 2, (100, 10, 10)))
    routes = CASES[0].observations.routes
    window = jaxnet.Observations(counts.sum(2), counts.sum(1), counts.reshape(100, -1) @ routes.T, routes)
    (dense,) = jaxnet.estimate_many([window], baseline, max_iter=3)
    exact = jaxnet.estimate(window, baseline, backend="reference", max_iter=3)
    np.testing.assert_allclose(dense.rates, exact.rates, rtol=2e-3, atol=2e-3)


def test_verdicts_are_those_of_single_calls(batch):
    singles = [jaxnet.detect(case.observations, case.baseline, start="structured") for case in CASES]
    for single, batched in zip(singles, batch, strict=True):
        assert (batched.p_value, batched.notes) == (single.p_value, single.notes)
        assert batched.psi == pytest.approx(single.psi, rel=1e-5, abs=1e-5)
        np.testing.assert_array_equal(batched.timeline.observed, single.timeline.observed)
    # Explanations that fit exactly as well are told apart by rounding, and the search then takes another path.
    assert sum(described(a) != described(b) for a, b in zip(singles, batch, strict=True)) <= 2
    assert {suspect.kind for result in batch for suspect in result.suspects} >= {"pair", "node", "hidden"}
    assert any(suspect.alternatives for result in batch for suspect in result.suspects)


def test_a_result_does_not_depend_on_its_place_or_its_neighbours(batch):
    order = np.random.default_rng(0).permutation(len(CASES))[:35]
    for index, moved in zip(order, jaxnet.detect_many(*split([CASES[index] for index in order])), strict=True):
        assert (moved.p_value, moved.suspects) == (batch[index].p_value, batch[index].suspects)
        np.testing.assert_array_equal(moved.estimate.rates, batch[index].estimate.rates)


def test_trials_with_the_same_baseline_meters_gaps_and_seed_share_their_draws():
    baseline, routes = PLAIN[0].baseline, PLAIN[0].observations.routes
    cases = [simulate(np.random.default_rng(seed), baseline, baseline, 100, meters=routes) for seed in range(6)]
    cases[4] = with_gaps(cases[4], 0.3, 0)
    seeds = [0, 0, 0, 1, 0, 0]
    with patch.object(programs, "call_from_host", wraps=programs.call_from_host) as call:
        results = jaxnet.detect_many(*split(cases), seed=seeds)
    assert call.call_count == 1
    assert np.asarray(call.call_args.args[1].group)[:6].tolist() == [0, 0, 0, 1, 2, 0]
    for case, seed, result in zip(cases, seeds, results, strict=True):
        assert result.p_value == jaxnet.detect_many([case.observations], baseline, seed=seed)[0].p_value


def test_a_result_is_pickled_whole_and_without_its_window():
    (result,) = jaxnet.detect_many(*split(CASES[2:3]))
    stored = pickle.dumps(result)
    assert b"Observations" not in stored
    assert (pickle.loads(stored).suspects, pickle.loads(stored).notes) == (result.suspects, result.notes)
    assert result.suspects is result.suspects
    assert isinstance(vars(result)["timeline"], tuple)


def test_both_ways_of_solving_for_epsilon_give_the_same():
    values = np.random.default_rng(0).random((4, 4))
    with jax.enable_x64(True):
        table = jax.numpy.asarray(values)
        for solve_where in (em.in_turn, em.side_by_side):
            found = solve_where(table > 0.6, lambda i, j: table[i, j] + i, -table)
            np.testing.assert_array_equal(found, np.where(values > 0.6, values + np.arange(4)[:, None], -values))


@pytest.mark.slow
def test_the_gpu_program_gives_the_same_verdicts_and_lowers_for_cuda_with_no_callback_or_scatter_add():
    with patch.object(programs, "call_from_host", wraps=programs.call_from_host) as call:
        results = jaxnet.detect_many(*split(CASES[:11]))
    testing = call.call_args.args[1]
    side_by_side = jax.jit(partial(batches.verdicts, **call.call_args.kwargs | {"lanes": 8}))
    with jax.enable_x64(True), patch.object(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x)):
        found = side_by_side(testing)
        module = jax.export.export(side_by_side, platforms=["cuda"])(testing).mlir_module()
    np.testing.assert_allclose(found.p_value[:11], [result.p_value for result in results], atol=1e-3)
    np.testing.assert_allclose(found.fits.rates[:11], [result.estimate.rates for result in results], atol=1e-4)
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(outfeed|infeed|send|recv)", module)
    assert not re.search(r'"stablehlo.scatter".*\n.*\n.*stablehlo.add', module)
