"""A whole fit: the start, the EM, and the paper's statistic ψ."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import xlogy
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.constants import EVENTS_FOR_ZERO
from jaxnet.kernels.dense import em, start
from jaxnet.kernels.dense.window import Meters
from jaxnet.kernels.em.loop import EmState, Stopping
from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.special import divide

METHODS = ("mre-hp", "rand-hp", "map", "mlem", "mre")
RANDOM_STARTS = ("rand-hp", "map", "mlem")


class Estimator(NamedTuple):
    """The settings that a program is compiled for. See `jaxnet.estimate`."""

    method: str
    solver: str = "newton"
    compress: bool = True
    fused: bool = False  # see `as_one_function`


class Prior(NamedTuple):
    """What a fit is given besides its window. A method ignores what it does not need."""

    baseline: Float[AnyArray, "node node"]
    epsilon: Float[AnyArray, "node node"]  # for `map`
    uniforms: Float[AnyArray, " cell"]  # for a random start


class DenseFit(NamedTuple):
    rates: Float[AnyArray, "*trial node node"]
    epsilon: Float[AnyArray, "*trial node node"]  # 0 for `mre`, which has no prior
    psi: Float[AnyArray, "*trial"]  # NaN if the fit failed
    iterations: Int[AnyArray, "*trial"]
    has_readings: Bool[AnyArray, "*trial"]
    is_finite: Bool[AnyArray, "*trial"]
    start_solved: Bool[AnyArray, "*trial"]
    converged: Bool[AnyArray, "*trial"]


def fit(meters: Meters, prior: Prior, stopping: Stopping, estimator: Estimator) -> DenseFit:
    baseline = jnp.asarray(prior.baseline)
    if estimator.method in RANDOM_STARTS:
        first = start.at_random(meters, baseline, jnp.asarray(prior.uniforms))
    else:
        first = start.nearest(meters, baseline)
    last = _from_start(first, meters, prior, stopping, estimator)
    is_finite = jnp.isfinite(last.rates.sum())
    is_sound = meters.has_readings & is_finite & first.solved
    return DenseFit(
        rates=last.rates,
        epsilon=last.epsilon,
        psi=jnp.where(is_sound, _psi(meters, baseline, last), jnp.nan),
        iterations=last.iterations,
        has_readings=meters.has_readings,
        is_finite=is_finite,
        start_solved=first.solved,
        converged=is_sound & last.converged,
    )


def _from_start(first: start.Start, meters: Meters, prior: Prior, stopping: Stopping, estimator: Estimator) -> EmState:
    baseline = jnp.asarray(prior.baseline)
    no_prior = jnp.zeros_like(baseline)
    if estimator.method == "mre":
        return EmState(rates=first.rates, epsilon=no_prior, iterations=first.iterations, converged=first.solved)
    rates = start.with_floor(first.rates, meters, baseline)
    if estimator.method == "mlem":
        return em.fit_with_given(meters, baseline, rates, stopping, no_prior)
    if estimator.method == "map":
        return em.fit_with_given(meters, baseline, rates, stopping, jnp.asarray(prior.epsilon))
    return em.fit_hierarchical(
        meters, baseline, rates, stopping, solver=estimator.solver, compress=estimator.compress, fused=estimator.fused
    )


def _psi(meters: Meters, baseline: Array, last: EmState) -> Array:
    """2 Σ (T / n) (ε + n) [Λ ln(Λ / Λ0) - (Λ - Λ0)], as in `jaxnet.detection.psi`."""
    rates, exposure = last.rates, meters.exposure
    weight = exposure + last.epsilon
    moved = (rates != baseline) & (exposure > 0) & jnp.isfinite(weight)
    reference = jnp.where(baseline > 0, baseline, EVENTS_FOR_ZERO / meters.n_bins)
    divergence = xlogy(rates, rates / reference) - (rates - baseline)
    return 2 * meters.n_bins * divide(weight * divergence, exposure).sum(where=moved)
