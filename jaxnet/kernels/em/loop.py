"""The EM of Hou, Yılmaz and Hero (Proposition 1, Theorem 1) as one loop for MLEM, MAP-EM and the hierarchical model.

    E-step   Ntot_e = Λ_e · Σ_m A_me · (Σ_t y_tm) / (AΛ)_m
    M-step   Λ_e = (ε_e Λ0_e + Ntot_e) / (ε_e + n_e),    n_e = Σ_m A_me T_m

The paper writes 3T for the exposure n_e, which holds only for a pair that exactly three meters see.
The listed and the dense form each supply their own E-step and ε step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.em import acceleration
from jaxnet.kernels.records import AnyArray

# A pair with no baseline fades away by about 1 / exposure a step, however busy its meters are. Measuring its change
# against at most this lets the default tolerance notice that in windows of up to 200 bins.
_NEW_PAIR_SCALE = 20.0


class Stopping(NamedTuple):
    accelerate: Bool[AnyArray, ""]
    tol: Float[AnyArray, ""]
    max_iter: Int[AnyArray, ""]


class EmState(NamedTuple):
    rates: Float[Array, "*pair"]
    epsilon: Float[Array, "*pair"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


class Pairs(NamedTuple):
    """What stays the same through a fit."""

    baseline: Float[AnyArray, "*pair"]
    exposure: Float[Array, "*pair"]
    quietest: Float[Array, "*pair"]  # the least mean of its meters, so that no other traffic sets its tolerance


class Expectation(NamedTuple):
    """What a step hands to the M-step."""

    counts: Float[Array, "*pair"]  # Ntot
    epsilon: Float[Array, "*pair"]


class _Loop(NamedTuple):
    state: EmState
    memory: acceleration.Memory


def m_step(baseline: AnyArray, epsilon: Array, counts: Array, exposure: Array) -> Array:
    moves = jnp.isfinite(epsilon) & (exposure > 0)
    weight = jnp.where(moves, epsilon, 1.0)
    return jnp.where(moves, (weight * baseline + counts) / (weight + exposure), baseline)


def iterate(
    expect: Callable[[EmState], Expectation], pairs: Pairs, stopping: Stopping, *, start: AnyArray, epsilon: AnyArray
) -> EmState:
    """Step until no rate moves by tol · max(that rate, its scale)."""
    scales = jnp.clip(pairs.quietest, 1.0, jnp.where(pairs.baseline > 0, jnp.finfo(float).max, _NEW_PAIR_SCALE))

    def step(state: EmState) -> EmState:
        expected = expect(state)
        rates = m_step(pairs.baseline, expected.epsilon, expected.counts, pairs.exposure)
        converged = (jnp.abs(rates - state.rates) < stopping.tol * jnp.maximum(scales, rates)).all()
        return EmState(rates=rates, epsilon=expected.epsilon, iterations=state.iterations + 1, converged=converged)

    def unfinished(state: EmState) -> Array:
        return ~state.converged & (state.iterations < stopping.max_iter) & jnp.isfinite(state.rates.sum())

    def advance(loop: _Loop) -> _Loop:
        updated = step(loop.state)
        memory, ahead = acceleration.next_rates(loop.memory, loop.state.rates, updated.rates)
        # The last rates are always an M-step's, so that they go with their ε.
        rates = jnp.where(stopping.accelerate & unfinished(updated), ahead, updated.rates)
        return _Loop(updated._replace(rates=rates), memory)

    first = EmState(
        rates=jnp.asarray(start), epsilon=jnp.asarray(epsilon), iterations=jnp.int32(0), converged=jnp.bool_(False)
    )
    last = jax.lax.while_loop(
        lambda loop: unfinished(loop.state), advance, _Loop(first, acceleration.init(first.rates))
    )
    return last.state
