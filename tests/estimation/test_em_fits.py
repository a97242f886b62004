import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import split, within_binomial

import jaxnet
from jaxnet.studies.simulation import paper_case


def totals(counts):
    return jaxnet.Observations(counts.sum(2), counts.sum(1))


def test_acceleration_converges_in_fewer_steps_to_fits_as_good():
    cases = [paper_case(seed, ("clean", "rates", "hidden")[seed % 3]) for seed in range(2000, 2300)]
    quick, plain = (jaxnet.estimate_many(*split(cases), accelerate=flag) for flag in (True, False))
    assert within_binomial(sum(not fit.converged for fit in quick), len(cases), 0.0, 0.005)
    assert 3 * sum(fit.iterations for fit in quick) < sum(fit.iterations for fit in plain)
    errors = np.array(
        [[np.square(f.rates - c.rates).sum() for f, c in zip(fits, cases, strict=True)] for fits in (quick, plain)]
    )
    loss = errors[0] - errors[1]
    assert loss.mean() < 3 * loss.std() / len(loss) ** 0.5


@pytest.mark.parametrize("backend", ["jax", "reference"])
def test_without_acceleration_every_step_is_the_papers(backend):
    window, baseline = paper_case(1, "rates")[:2]
    size, routes = 10, window.routes.toarray()
    design = np.vstack([np.repeat(np.eye(size), size, axis=1), np.tile(np.eye(size), size), routes])

    def after(steps):
        fit = jaxnet.estimate(window, baseline, "map", backend, 0.0, steps, epsilon=30.0, accelerate=False)
        return fit.rates.ravel()

    rates, sums = after(7), window.totals.sum(axis=0)
    counts = rates * (design.T @ (sums / (design @ rates)))
    np.testing.assert_allclose(after(8), (30 * baseline.ravel() + counts) / (30 + 100 * design.sum(axis=0)), atol=1e-9)


@pytest.mark.parametrize("accelerate", [True, False])
def test_the_back_ends_take_the_same_steps(accelerate):
    window, baseline = paper_case(4, "rates", observed=0.2)[:2]
    settings = {"max_iter": 25, "tol": 0.0, "compress": False, "accelerate": accelerate}
    ours, plain = (jaxnet.estimate(window, baseline, backend=name, **settings) for name in ("jax", "reference"))
    np.testing.assert_allclose(ours.rates, plain.rates, atol=1e-5)


def test_a_fit_that_swings_between_two_values_settles():
    # Quiet senders share a bursty receiver, so their ε is finite at the baseline and infinite just below it.
    baseline = np.zeros((10, 10))
    baseline[1:9, 0], baseline[9, 0] = 0.02, 5.0
    counts = np.zeros((1200, 10, 10))
    counts[::300, 9, 0] = 1500
    assert not jaxnet.estimate(totals(counts), baseline, accelerate=False).converged
    assert jaxnet.estimate(totals(counts), baseline).converged


@pytest.mark.parametrize("big", [1e6, 1e10])
@pytest.mark.parametrize(("method", "backend"), [("mre-hp", "jax"), ("mre-hp", "reference"), ("rand-hp", "jax")])
def test_one_big_pair_leaves_the_others_alone(big, method, backend):
    baseline = np.zeros((10, 10))
    baseline[:4, :4], baseline[4, 5] = 3 * (1 - np.eye(4)), big
    fit = jaxnet.estimate(totals(np.random.default_rng(0).poisson(baseline, (100, 10, 10))), baseline, method, backend)
    assert fit.converged and np.abs(fit.rates - baseline)[baseline < big].max() < 0.01


def test_a_fall_that_the_prior_hides_gets_a_note():
    def fitted(usual, now, **settings):
        counts = np.random.default_rng(0).poisson(now, (500, 1))
        window = jaxnet.Observations(pairs=[(0, 1)], pair_counts=counts, nodes=list("abc"))
        return jaxnet.detect(window, [[0, usual, 0], [0, 0, 0], [0, 0, 0]], **settings)

    for usual, now in ((2.0, 0.0), (10.0, 9.0)):
        result = fitted(usual, now)
        assert result.estimate.rates[0, 1] == usual
        assert "misses a fall" in result.estimate.notes[0] and "a -> b" in result.estimate.notes[0]
        assert result.estimate.notes[0] in result.notes and "misses a fall" in str(result.estimate)
    for result in (fitted(2.0, 2.0), fitted(30.0, 0.0), fitted(2.0, 0.0, method="mre")):
        assert not result.estimate.notes


def test_an_estimate_still_behaves_as_a_record_of_arrays():
    fit = jaxnet.estimate(*paper_case(1, "rates")[:2])
    np.testing.assert_array_equal(fit.sparse_rates.toarray(), fit.rates)
    for copy in (pickle.loads(pickle.dumps(fit)), replace(fit, iterations=1)):
        np.testing.assert_array_equal(copy.epsilon, fit.epsilon)
        np.testing.assert_array_equal(copy.sparse_rates.toarray(), fit.rates)


@pytest.mark.parametrize("backend", ["jax", "reference"])
def test_a_meter_that_is_missed_for_its_small_weights_gets_a_note(backend):
    def fitted(load, weight, method="mre-hp"):
        routes = [[(0, 1, weight), (1, 2, weight)]]
        window = jaxnet.Observations(flows=np.full((60, 1), load * weight), routes=routes, nodes=list("abc"))
        fit = jaxnet.estimate(window, [[0, 8, 2], [3, 0, 4], [1, 5, 0]], method, backend)
        return fit.rates[0, 1] + fit.rates[1, 2], fit.notes

    for load in (25, 2):
        assert "Divide its readings and its weights by 0.001" in fitted(load, 0.001)[1][0]
    for weight, method in ((1.0, "mre-hp"), (0.5, "mre-hp"), (0.001, "mre")):
        assert fitted(25, weight, method) == (pytest.approx(25, abs=0.5), [])
    assert not fitted(12, 0.001)[1]


@pytest.mark.parametrize(("argument", "value"), [("accelerate", "no"), ("accelerate", None), ("max_iter", 2.5)])
def test_a_setting_that_would_be_misread_is_refused(argument, value):
    with pytest.raises(jaxnet.InputError, match=f"^{argument} is {value!r}"):
        jaxnet.estimate(*paper_case(1)[:2], **{argument: value})


def test_a_whole_float_and_a_numpy_boolean_are_settings():
    assert jaxnet.estimate(*paper_case(1, "rates")[:2], tol=0.0, max_iter=3.0, accelerate=np.False_).iterations == 3
