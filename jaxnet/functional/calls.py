"""The public functions: checks of shapes and settings, and then the dense kernels that the ordinary calls run."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxnet.core.errors import InputError, check_choice, whole_number
from jaxnet.core.window.excess import GROSS_EXCESS
from jaxnet.estimation.options import Options
from jaxnet.functional import window as checks
from jaxnet.functional.transforms import transformable
from jaxnet.functional.window import Window
from jaxnet.kernels.dense import em, score, simulation
from jaxnet.kernels.dense import fit as fitting
from jaxnet.kernels.dense.window import DenseWindow, meters_of, totals_of
from jaxnet.kernels.draws import Purpose, derived_seed, fine_uniforms
from jaxnet.kernels.em.loop import Stopping
from jaxnet.runtime.programs import usual_promotion


class Fit(NamedTuple):
    """The result of `fit`, as a pytree.

    Attributes:
        rates: the fitted rates per bin, (P, P). NaN if the fit failed, or its input was bad.
        epsilon: each pair's prior weight ε, (P, P). It is 0 for `mre` and `mlem`, which have no prior.
        psi: the paper's statistic ψ. NaN where the rates are.
        iterations: the number of steps taken.
        converged: whether the fit met its tolerance.
    """

    rates: Array
    epsilon: Array
    psi: Array
    iterations: Array
    converged: Array


@usual_promotion()
def simulate(
    key: Array, rates: ArrayLike, bins: int = 100, routes: ArrayLike | None = None, observed: ArrayLike | None = None
) -> Window:
    """Poisson traffic at these rates, as the meters read it.

    Args:
        key: a JAX random key. The same key may also be given to `score_test`, whose draws are independent of these.
        rates: each pair's rate per bin, (P, P). A negative or infinite rate or weight makes every reading NaN.
        bins: the length of the window. Under `jit` it must be static.
        routes: each pair's weight in H further meters, (H, P, P).
        observed: which pairs' own counts are kept, (P, P). The other pairs have 0 in `pair_counts`.
    """
    checks.check_precision()
    rates = checks.rate_matrix("rates", rates)
    size = len(rates)
    weights = checks.checked_routes(routes, size)
    mask = None if observed is None else checks.checked_mask(observed, size)
    totals, pair_counts = _simulator(whole_number("bins", bins, least=1))(seed_of(key), rates, weights, mask)
    egress, ingress, flows = jnp.split(totals, [size, 2 * size], axis=1)
    if routes is None:
        return Window(egress, ingress, observed=mask, pair_counts=pair_counts)
    return Window(egress, ingress, flows=flows, routes=weights, observed=mask, pair_counts=pair_counts)


@usual_promotion()
def fit(
    window: Window,
    baseline: ArrayLike,
    method: Literal["mre-hp", "rand-hp", "map", "mlem", "mre"] = "mre-hp",
    *,
    tol: ArrayLike = 1e-4,
    max_iter: ArrayLike = 500,
    epsilon: ArrayLike | None = None,
    accelerate: ArrayLike = True,
    key: Array | None = None,
) -> Fit:
    """Estimate every pair's rate. The arguments are those of `jaxnet.estimate`, but for these.

    Args:
        window: the readings.
        baseline: the usual rates per bin, (P, P).
        method: the estimator. Under `jit` it must be static.
        key: seeds the random start of `rand-hp`, `map` and `mlem`. Without it, that start is always the same.
    """
    checks.check_precision()
    check_choice("method", method, fitting.METHODS)
    settings: dict[str, Any] = {"tol": tol, "max_iter": max_iter, "accelerate": accelerate}
    Options(method=method, epsilon=epsilon, **{name: value for name, value in settings.items() if _is_known(value)})
    baseline = checks.rate_matrix("baseline", baseline)
    weight = 0.0 if epsilon is None else epsilon
    weight = checks.shaped("epsilon", weight, baseline.shape if jnp.asarray(weight).ndim else ())
    stopping = Stopping(jnp.asarray(accelerate, bool), jnp.asarray(tol, float), jnp.asarray(max_iter, jnp.int32))
    seed = jnp.uint64(0) if key is None else seed_of(key)
    return _fitter(method)(checks.dense_window(window, len(baseline)), baseline, weight, stopping, seed)


@usual_promotion()
def score_test(key: Array, window: Window, baseline: ArrayLike, *, draws: int = 999) -> Array:
    """The p-value of the default test. With `jax.random.key(seed)` it is that of `jaxnet.detect` with that seed.

    Args:
        key: a JAX random key, for the clean windows that this one is ranked among.
        window: the readings.
        baseline: the usual rates per bin, (P, P), taken as exact.
        draws: how many clean windows. The smallest p-value that they give is 1 / (draws + 1). Under `jit` it must
            be static.

    Returns:
        The p-value: 0 if the baseline rules the readings out, and NaN if there are none or the input is bad.
    """
    checks.check_precision()
    baseline = checks.rate_matrix("baseline", baseline)
    tester = _tester(whole_number("draws", draws, least=1))
    return tester(checks.dense_window(window, len(baseline)), baseline, seed_of(key))


@usual_promotion()
def expected_counts(window: Window, rates: ArrayLike) -> Array:
    """Each bin's traffic matrix by the E-step, (T, P, P).

    Each meter's reading is shared among its pairs in proportion to `rates`, and a pair gets the mean of its shares.
    An observed pair has its own count, and a pair with no known meter in a bin has its rate.

    Args:
        window: the readings.
        rates: the rates per bin, (P, P), such as those of `fit`.
    """
    checks.check_precision()
    rates = checks.rate_matrix("rates", rates)
    return _expected_counts(checks.dense_window(window, len(rates)), rates)


def seed_of(key: Array) -> Array:
    """The 64 bits of a key, old-style or new. Longer keys are folded."""
    try:
        words = jax.random.key_data(key).astype(jnp.uint64)
    except (TypeError, ValueError):
        raise InputError(f"key is {key!r}; give a JAX random key, such as jax.random.key(0)") from None
    if words.ndim != 1:
        raise InputError(f"key holds {words.shape[:-1]} keys; give one, and use jax.vmap for a batch")
    seed = words[0] << 32 | words[1]
    return derived_seed(seed, *words[2:]) if len(words) > 2 else seed


def _is_known(value: object) -> bool:
    """Whether a setting can be checked with no call to the device."""
    return not isinstance(value, Array)


# JAX keeps a function's programs for as long as the function lives, so these caches bound them too.
_SETTINGS_KEPT = 16


@lru_cache(_SETTINGS_KEPT)
def _simulator(bins: int) -> Callable[..., tuple[Array, Array | None]]:
    return transformable(partial(_simulate, bins=bins))


@lru_cache(_SETTINGS_KEPT)
def _fitter(method: str) -> Callable[..., Fit]:
    return transformable(partial(_fit, estimator=fitting.Estimator(method)))


@lru_cache(_SETTINGS_KEPT)
def _tester(draws: int) -> Callable[..., Array]:
    return transformable(partial(_test, draws=draws))


def _simulate(
    seed: Array, rates: Array, routes: Array, observed: Array | None, bins: int
) -> tuple[Array, Array | None]:
    counts = simulation.counts(derived_seed(seed, Purpose.TRAFFIC), rates, bins)
    counts = jnp.where(checks.are_amounts(rates) & checks.are_amounts(routes), counts, jnp.nan)
    return totals_of(counts, routes), None if observed is None else jnp.where(observed, counts, 0.0)


def _fit(
    window: DenseWindow, baseline: Array, epsilon: Array, stopping: Stopping, seed: Array, estimator: fitting.Estimator
) -> Fit:
    uniforms = fine_uniforms(derived_seed(seed, Purpose.START), (baseline.size,))
    prior = fitting.Prior(baseline, jnp.broadcast_to(epsilon, baseline.shape), uniforms)
    found = fitting.fit(meters_of(window), prior, stopping, estimator)
    is_sound = checks.is_sound(window, baseline, GROSS_EXCESS) & (epsilon >= 0).all() & ~jnp.isnan(found.psi)
    rates, weights, psi = (jnp.where(is_sound, values, jnp.nan) for values in (found.rates, found.epsilon, found.psi))
    return Fit(rates, weights, psi, iterations=jnp.asarray(found.iterations), converged=is_sound & found.converged)


def _test(window: DenseWindow, baseline: Array, seed: Array, draws: int) -> Array:
    return jnp.where(checks.is_sound(window, baseline), score.test(window, baseline, seed, draws=draws), jnp.nan)


@jax.jit  # it has no loop, so JAX's own `vmap` and `grad` serve
def _expected_counts(window: DenseWindow, rates: Array) -> Array:
    counts = em.expected_counts(meters_of(window), rates)
    return jnp.where(checks.is_sound(window, rates, GROSS_EXCESS), counts, jnp.nan)
