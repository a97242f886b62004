import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from levels import assert_level
from scipy import stats

import jaxnet
from jaxnet import functional as F
from jaxnet.studies.simulation import paper_baseline

BASELINE = paper_baseline(np.random.default_rng(3), 5)
ROUTES = np.stack([BASELINE > 2, 0.5 * (BASELINE > 1)])
OBSERVED = np.triu(np.ones((5, 5), bool), 3)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def simulated(key, rates=BASELINE, bins=40):
    return F.simulate(key, rates, bins, routes=ROUTES, observed=OBSERVED)


def as_observations(window):
    counts = np.asarray(window.pair_counts)[:, OBSERVED]
    return jaxnet.Observations(*window[:3], ROUTES.reshape(2, -1), np.argwhere(OBSERVED), counts)


def keys(count):
    return jax.random.split(jax.random.key(0), count)


def test_the_functions_agree_with_the_ordinary_calls():
    for seed in range(4):
        window = simulated(jax.random.key(seed), BASELINE * (1 + 0.2 * (seed % 2)))
        window = window._replace(egress=window.egress.at[seed, 1].set(jnp.nan))
        result = jaxnet.detect(as_observations(window), BASELINE, seed=seed, start="structured")
        fit = F.fit(window, BASELINE)
        np.testing.assert_allclose(fit.rates, result.estimate.rates, atol=1e-4)
        assert float(fit.psi) == pytest.approx(result.psi, abs=1e-3)
        assert fit.converged
        assert F.score_test(jax.random.key(seed), window, BASELINE) == result.p_value


@pytest.mark.parametrize(("scale", "bins", "least"), [(1, 40, None), (1e9, 1, None), (0.05, 1, 0.0)])
@pytest.mark.slow
def test_the_level_holds_though_one_key_simulates_and_tests(scale, bins, least):
    def trial(key, rates):
        return F.score_test(key, simulated(key, rates, bins), rates, draws=99)

    p_values = jax.vmap(trial, in_axes=(0, None))(keys(2000), scale * BASELINE)
    assert_level(int((p_values <= 0.05).sum()), 2000, 0.05, least=least)


def test_counts_are_poisson_at_every_rate():
    rates = np.zeros((8, 8))
    rates[0, 1:] = 1e-3, 0.7, 9.99, 10, 345.6, 3e6, 1e13
    counts = np.asarray(F.simulate(jax.random.key(1), rates, 40_000, observed=rates > 0).pair_counts)[:, 0, 1:]
    assert (counts == np.rint(counts)).all()
    # A count's place in its own step of the distribution function is uniform.
    below, up_to = stats.poisson.cdf(counts - 1, rates[0, 1:]), stats.poisson.cdf(counts, rates[0, 1:])
    uniform = below + np.random.default_rng(0).random(counts.shape) * (up_to - below)
    assert stats.kstest(uniform, "uniform").pvalue.min() > 1e-3


def test_expected_counts_share_each_reading_in_proportion_to_the_rates():
    rates = np.array([[0, 1, 3], [2, 0, 0], [0, 5, 0.0]])
    egress = np.array([[8, 6, 1], [4, np.nan, 0]])
    counts = F.expected_counts(F.Window(egress, None), rates)
    np.testing.assert_allclose(counts, [[[0, 2, 6], [6, 0, 0], [0, 1, 0]], [[0, 1, 3], [2, 0, 0], [0, 0, 0]]])
    window = simulated(jax.random.key(0))
    np.testing.assert_array_equal(F.expected_counts(window, BASELINE)[:, OBSERVED], window.pair_counts[:, OBSERVED])


def test_bad_values_give_nan_and_no_verdict():
    key = jax.random.key(0)
    window = simulated(key)
    unknown = jax.tree.map(lambda table: table * jnp.nan if len(table) == 40 else table, window)
    negative = window._replace(egress=window.egress.at[0, 3].set(-1))
    parts_left_out = window._replace(pair_counts=window.pair_counts + 100)
    for bad, baseline in ((unknown, BASELINE), (negative, BASELINE), (parts_left_out, BASELINE), (window, -BASELINE)):
        fit = F.fit(bad, baseline)
        assert jnp.isnan(F.score_test(key, bad, baseline))
        assert jnp.isnan(fit.rates).all()
        assert not fit.converged


def test_bad_shapes_and_settings_are_named():
    window = F.Window(np.ones((3, 5)), np.ones((3, 5)))
    for message, call in {
        r"ingress has shape \(3, 4\)": lambda: F.fit(window._replace(ingress=np.ones((3, 4))), BASELINE),
        "flows and routes go together": lambda: F.fit(window._replace(routes=ROUTES), BASELINE),
        "method is 'joint'": lambda: F.fit(window, BASELINE, "joint"),
        "key is 0": lambda: F.score_test(0, window, BASELINE),
        "use jax.vmap": lambda: F.simulate(keys(2), BASELINE),
    }.items():
        with pytest.raises(jaxnet.InputError, match=message):
            call()


def test_each_function_asks_for_float64():
    key, window = jax.random.key(0), F.Window(np.ones((3, 5)), np.ones((3, 5)))
    calls = [(F.simulate, key), (F.fit, window), (F.score_test, key, window), (F.expected_counts, window)]
    with jax.enable_x64(False):
        for function, *arguments in calls:
            with pytest.raises(jaxnet.InputError, match="jax_enable_x64"):
                function(*arguments, BASELINE)


def test_a_vmapped_trial_lowers_for_cuda_with_no_callback():
    def trial(key):
        window = simulated(key)
        return F.expected_counts(window, F.fit(window, BASELINE).rates), F.score_test(key, window, BASELINE)

    module = jax.export.export(jax.jit(jax.vmap(trial)), platforms=["cuda"])(keys(4)).mlir_module()
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(outfeed|infeed|send|recv)|xla_cpu", module)


@pytest.mark.slow
def test_shard_map_gives_what_one_device_does():
    code = """
import jax, numpy as np
from jaxnet import functional as F
jax.config.update("jax_enable_x64", True)
rates = np.arange(16.0).reshape(4, 4) / 4

def trial(key):
    window = F.simulate(key, rates, 10, observed=rates > 3)
    fit = F.fit(window, rates)
    return fit.rates, F.score_test(key, window, rates), F.expected_counts(window, fit.rates)

def on_shard(keys):
    found = jax.vmap(trial)(keys)
    return found, jax.lax.psum(found[1].sum(), "trial")

keys = jax.random.split(jax.random.key(0), 4)
mesh, spec = jax.sharding.Mesh(jax.devices(), "trial"), jax.P("trial")
sharded, total = jax.jit(jax.shard_map(on_shard, mesh=mesh, in_specs=spec, out_specs=(spec, jax.P())))(keys)
for one, other in zip(sharded, jax.vmap(trial)(keys)):
    np.testing.assert_allclose(one, other, atol=1e-9)
np.testing.assert_allclose(total, sharded[1].sum())
print(len(sharded[1].devices()))
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | flags, capture_output=True, text=True)
    assert done.stdout == "2\n", done.stderr


def test_a_window_may_be_a_constant_of_the_program():
    window = simulated(jax.random.key(0))
    np.testing.assert_allclose(jax.jit(lambda b: F.fit(window, b).rates)(BASELINE), F.fit(window, BASELINE).rates)


def test_expected_counts_have_a_gradient():
    window = F.Window(np.array([[8.0, 0, 0]]), None)
    gradient = jax.grad(lambda rates: F.expected_counts(window, rates)[0, 0, 1])(np.ones((3, 3)))
    np.testing.assert_allclose(gradient[0], [0, 2, -2])


def test_a_callers_strict_promotion_is_not_held_against_the_kernels():
    rates = np.ones((3, 3))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        windows = jax.vmap(lambda key: F.simulate(key, rates, 4))(keys(2))
        p_values = jax.vmap(lambda window: F.score_test(jax.random.key(0), window, rates))(windows)
        result = jaxnet.detect(jaxnet.Observations(windows.egress[0], windows.ingress[0]), rates, method="mre")
    assert p_values[0] == result.p_value
