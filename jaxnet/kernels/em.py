"""The EM of Hou, Yılmaz and Hero (Proposition 1, Theorem 1) as one loop for MLEM, MAP-EM and the hierarchical model.

    E-step   Ntot_e = Λ_e · Σ_m A_me · (Σ_t y_tm) / (AΛ)_m
    M-step   Λ_e = (ε_e Λ0_e + Ntot_e) / (ε_e + n_e),    n_e = Σ_m A_me T_m

The paper writes 3T for the exposure n_e, which holds only for a pair that exactly three meters see.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels import acceleration
from jaxnet.kernels.epsilon import LOG_BOUNDS, SOLVERS, Pair, Readings
from jaxnet.kernels.records import AnyArray

# A pair with no baseline fades away by about 1 / exposure a step, however busy its meters are. Measuring its change
# against at most this lets the default tolerance notice that in windows of up to 200 bins.
_NEW_PAIR_SCALE = 20.0


class Task(NamedTuple):
    """One fit. A view is one pair inside one meter; padding has weight 0. Baseline pairs come first."""

    view_meter: Int[AnyArray, " view"]
    view_pair: Int[AnyArray, " view"]
    view_weight: Float[AnyArray, " view"]
    support_meters: Int[AnyArray, "support slot"]  # the views of the leading pairs again, by pair
    support_weights: Float[AnyArray, "support slot"]
    observed: Bool[AnyArray, " support"]
    readings: Readings
    baseline: Float[AnyArray, " pair"]
    start: Float[AnyArray, " pair"]
    screened_load: Float[AnyArray, " meter"]  # the start's load from pairs left out, which vanish after one step
    epsilon: Float[AnyArray, " pair"]  # used as it is unless the model is hierarchical
    accelerate: Bool[AnyArray, ""]
    tol: Float[AnyArray, ""]
    max_iter: Int[AnyArray, ""]


class State(NamedTuple):
    rates: Float[Array, " pair"]
    epsilon: Float[Array, " pair"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


class _Moments(NamedTuple):
    bins: Float[Array, " meter"]
    mean: Float[Array, " meter"]
    variance: Float[Array, " meter"]


def _divide(top: AnyArray | float, bottom: AnyArray) -> Array:
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1.0), 0.0)


def _moments(readings: Readings) -> _Moments:
    points, weights = readings
    bins = weights.sum((0, 2))
    mean = _divide((weights * points).sum((0, 2)), bins)
    return _Moments(bins, mean, _divide((weights * (points - mean[None, :, None]) ** 2).sum((0, 2)), bins))


def _to_meters(task: Task, rates: Array) -> Array:
    return jax.ops.segment_sum(task.view_weight * rates[task.view_pair], task.view_meter, len(task.screened_load))


def _to_pairs(task: Task, values: Array) -> Array:
    weighted = task.view_weight * values[task.view_meter]
    return jax.ops.segment_sum(weighted, task.view_pair, len(task.baseline), indices_are_sorted=True)


def e_step(task: Task, rates: Array, loads: Array, sums: Array) -> Array:
    """Expected counts, summed over views and bins. A meter that no pair explains adds nothing."""
    return rates * _to_pairs(task, _divide(sums, loads))


def m_step(baseline: AnyArray, epsilon: Array, counts: Array, exposure: Array) -> Array:
    moves = jnp.isfinite(epsilon) & (exposure > 0)
    weight = jnp.where(moves, epsilon, 1.0)
    return jnp.where(moves, (weight * baseline + counts) / (weight + exposure), baseline)


def epsilon_step(
    task: Task, state: State, loads: Array, mean: Array, exposure: Array, moments: _Moments, solver: str, lanes: int
) -> Array:
    """ε for every pair: 1 / mean N off the baseline's support, ∞ where f keeps rising, and solved elsewhere."""
    size, meters = len(task.observed), task.support_meters
    baseline, previous = task.baseline[:size], state.epsilon[:size]
    shares = _divide(state.rates[:size, None], loads[meters])
    weights = _divide(task.support_weights, exposure[:size, None])
    squares = (shares * moments.mean[meters] - baseline[:, None]) ** 2 + shares**2 * moments.variance[meters]
    excess = (weights * moments.bins[meters] * squares).sum(1) + mean[:size] - 2 * baseline
    finite = (baseline > 0) & (excess > 0) & (exposure[:size] > 0)
    # An observed pair's counts never change, so its first solution stands.
    wanted = finite & ~(task.observed & (state.iterations > 0))
    guess = jnp.where(jnp.isfinite(previous) & (previous > 0), previous, _divide(baseline + 1, excess))

    # Most pairs stay at ε = ∞. Queue the rest and solve them `lanes` at a time.
    place = jnp.cumsum(wanted, dtype=jnp.int32)
    queue = jnp.full(size + lanes, size, jnp.int32)
    queue = queue.at[jnp.where(wanted, place - 1, size + lanes)].set(jnp.arange(size, dtype=jnp.int32), mode="drop")

    def solve_group(group: Array, epsilon: Array) -> Array:
        slots = jax.lax.dynamic_slice_in_dim(queue, group * lanes, lanes)
        at = jnp.minimum(slots, size - 1)
        pairs = Pair(baseline[at], mean[at], meters[at], shares[at], weights[at], slots < size)
        start = jnp.clip(jnp.log(guess[at]), *LOG_BOUNDS)
        solved = jax.vmap(SOLVERS[solver], (0, 0, None))(start, pairs, task.readings)
        return epsilon.at[slots].set(jnp.exp(solved), mode="drop")

    solved = jax.lax.fori_loop(0, (place[-1] + lanes - 1) // lanes, solve_group, previous)
    epsilon = jnp.where((task.baseline == 0) & (mean > 0), _divide(1.0, mean), jnp.inf)
    return epsilon.at[:size].set(jnp.where(finite, solved, epsilon[:size]))


def _scales(task: Task, moments: _Moments) -> Array:
    """What each rate's change is measured against: its quietest meter's mean, so that no other traffic matters."""
    seen = task.view_weight * moments.bins[task.view_meter] > 0
    means = jnp.where(seen, _divide(moments.mean[task.view_meter], task.view_weight), jnp.inf)
    quietest = jax.ops.segment_min(means, task.view_pair, len(task.baseline), indices_are_sorted=True)
    return jnp.clip(quietest, 1.0, jnp.where(task.baseline > 0, jnp.finfo(float).max, _NEW_PAIR_SCALE))


def fit(task: Task, solver: str | None, lanes: int) -> State:
    """Iterate until a step moves no rate by tol · max(that rate, its scale). `solver` is None where ε is given."""
    moments = _moments(task.readings)
    exposure, sums = _to_pairs(task, moments.bins), moments.bins * moments.mean
    scales = _scales(task, moments)

    def step(state: State) -> State:
        loads = _to_meters(task, state.rates) + jnp.where(state.iterations == 0, task.screened_load, 0.0)
        counts = e_step(task, state.rates, loads, sums)
        epsilon = state.epsilon
        if solver is not None:
            epsilon = epsilon_step(task, state, loads, _divide(counts, exposure), exposure, moments, solver, lanes)
        rates = m_step(task.baseline, epsilon, counts, exposure)
        converged = (jnp.abs(rates - state.rates) < task.tol * jnp.maximum(scales, rates)).all()
        return State(rates, epsilon, state.iterations + 1, converged)

    def unfinished(state: State) -> Array:
        return ~state.converged & (state.iterations < task.max_iter) & jnp.isfinite(state.rates.sum())

    def iterate(carried: tuple[State, acceleration.Memory]) -> tuple[State, acceleration.Memory]:
        given, memory = carried
        updated = step(given)
        memory, ahead = acceleration.next_rates(memory, given.rates, updated.rates)
        # The last rates are always an M-step's, so that they go with their ε.
        rates = jnp.where(task.accelerate & unfinished(updated), ahead, updated.rates)
        return updated._replace(rates=rates), memory

    start = jnp.asarray(task.start)
    first = State(start, jnp.asarray(task.epsilon), jnp.int32(0), jnp.bool_(False)), acceleration.init(start)
    return jax.lax.while_loop(lambda carried: unfinished(carried[0]), iterate, first)[0]
