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
from jaxnet.kernels.epsilon import LOG_BOUNDS, SOLVERS, PairCounts, WeightedPoints
from jaxnet.kernels.records import AnyArray

# A pair with no baseline fades away by about 1 / exposure a step, however busy its meters are. Measuring its change
# against at most this lets the default tolerance notice that in windows of up to 200 bins.
_NEW_PAIR_SCALE = 20.0


class EmTask(NamedTuple):
    """One fit. A view is one pair inside one meter; padding has weight 0. Baseline pairs come first."""

    view_meter: Int[AnyArray, " view"]
    view_pair: Int[AnyArray, " view"]
    view_weight: Float[AnyArray, " view"]
    support_meters: Int[AnyArray, "support slot"]  # the views of the leading pairs again, by pair
    support_weights: Float[AnyArray, "support slot"]
    observed: Bool[AnyArray, " support"]
    readings: WeightedPoints
    baseline: Float[AnyArray, " pair"]
    start: Float[AnyArray, " pair"]
    screened_load: Float[AnyArray, " meter"]  # the start's load from pairs left out, which vanish after one step
    epsilon: Float[AnyArray, " pair"]  # used as it is unless the model is hierarchical
    accelerate: Bool[AnyArray, ""]
    tol: Float[AnyArray, ""]
    max_iter: Int[AnyArray, ""]


class EmState(NamedTuple):
    rates: Float[Array, " pair"]
    epsilon: Float[Array, " pair"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


class _Moments(NamedTuple):
    """Of each meter's known readings."""

    bins: Float[Array, " meter"]
    mean: Float[Array, " meter"]
    variance: Float[Array, " meter"]


class _Loop(NamedTuple):
    state: EmState
    memory: acceleration.Memory


def _divide(top: AnyArray | float, bottom: AnyArray) -> Array:
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1.0), 0.0)


def _moments(readings: WeightedPoints) -> _Moments:
    points, weights = readings
    bins = jnp.sum(weights, (0, 2))
    mean = _divide((weights * points).sum((0, 2)), bins)
    squares = (points - mean[None, :, None]) ** 2
    return _Moments(bins=bins, mean=mean, variance=_divide((weights * squares).sum((0, 2)), bins))


def _to_meters(task: EmTask, rates: Array) -> Array:
    return jax.ops.segment_sum(task.view_weight * rates[task.view_pair], task.view_meter, len(task.screened_load))


def _to_pairs(task: EmTask, values: Array) -> Array:
    weighted = task.view_weight * values[task.view_meter]
    return jax.ops.segment_sum(weighted, task.view_pair, len(task.baseline), indices_are_sorted=True)


def e_step(task: EmTask, rates: Array, loads: Array, sums: Array) -> Array:
    """Expected counts, summed over views and bins. A meter that no pair explains adds nothing."""
    return rates * _to_pairs(task, _divide(sums, loads))


def m_step(baseline: AnyArray, epsilon: Array, counts: Array, exposure: Array) -> Array:
    moves = jnp.isfinite(epsilon) & (exposure > 0)
    weight = jnp.where(moves, epsilon, 1.0)
    return jnp.where(moves, (weight * baseline + counts) / (weight + exposure), baseline)


def epsilon_step(
    task: EmTask,
    state: EmState,
    *,
    loads: Array,
    counts: Array,
    exposure: Array,
    moments: _Moments,
    solver: str,
    lanes: int,
) -> Array:
    """ε for every pair: 1 / mean N off the baseline's support, ∞ where f keeps rising, and solved elsewhere."""
    mean = _divide(counts, exposure)
    size = len(task.observed)
    meters = jnp.asarray(task.support_meters)
    baseline = jnp.asarray(task.baseline[:size])
    shares = _divide(state.rates[:size, None], loads[meters])
    weights = _divide(task.support_weights, exposure[:size, None])

    # f has a maximum only where mean (N - Λ0)² + mean N exceeds 2 Λ0.
    squares = (shares * moments.mean[meters] - baseline[:, None]) ** 2 + shares**2 * moments.variance[meters]
    excess = (weights * moments.bins[meters] * squares).sum(1) + mean[:size] - 2 * baseline
    finite = (baseline > 0) & (excess > 0) & (exposure[:size] > 0)
    # An observed pair's counts never change, so its first solution stands.
    wanted = finite & ~(task.observed & (state.iterations > 0))

    previous = state.epsilon[:size]
    guess = jnp.where(jnp.isfinite(previous) & (previous > 0), previous, _divide(baseline + 1, excess))
    pairs = PairCounts(
        baseline=baseline, mean=mean[:size], meters=meters, shares=shares, weights=weights, wanted=wanted
    )
    solved = _solve_wanted(pairs, task.readings, guess=guess, previous=previous, solver=solver, lanes=lanes)
    epsilon = jnp.where((task.baseline == 0) & (mean > 0), _divide(1.0, mean), jnp.inf)
    return epsilon.at[:size].set(jnp.where(finite, solved, epsilon[:size]))


def _solve_wanted(
    pairs: PairCounts, readings: WeightedPoints, *, guess: Array, previous: Array, solver: str, lanes: int
) -> Array:
    """`previous` with a new ε for each wanted pair. They are few, so they are queued and solved `lanes` at a time."""
    size = len(previous)
    place = jnp.cumsum(pairs.wanted, dtype=jnp.int32)
    slot = jnp.where(pairs.wanted, place - 1, size + lanes)
    # An empty slot of the queue holds `size`, which is no pair.
    queue = jnp.full(size + lanes, size, jnp.int32).at[slot].set(jnp.arange(size, dtype=jnp.int32), mode="drop")

    def solve_group(group: Array, epsilon: Array) -> Array:
        queued = jax.lax.dynamic_slice_in_dim(queue, group * lanes, lanes)
        at = jnp.minimum(queued, size - 1)
        members = jax.tree.map(lambda field: field[at], pairs)._replace(wanted=queued < size)
        start = jnp.clip(jnp.log(guess[at]), *LOG_BOUNDS)
        solved = jax.vmap(SOLVERS[solver], in_axes=(0, 0, None))(start, members, readings)
        return epsilon.at[queued].set(jnp.exp(solved), mode="drop")

    groups = (place[-1] + lanes - 1) // lanes
    return jax.lax.fori_loop(0, groups, solve_group, previous)


def _scales(task: EmTask, moments: _Moments) -> Array:
    """What each rate's change is measured against: its quietest meter's mean, so that no other traffic matters."""
    seen = task.view_weight * moments.bins[task.view_meter] > 0
    means = jnp.where(seen, _divide(moments.mean[task.view_meter], task.view_weight), jnp.inf)
    quietest = jax.ops.segment_min(means, task.view_pair, len(task.baseline), indices_are_sorted=True)
    return jnp.clip(quietest, 1.0, jnp.where(task.baseline > 0, jnp.finfo(float).max, _NEW_PAIR_SCALE))


def fit(task: EmTask, solver: str | None, lanes: int) -> EmState:
    """Iterate until a step moves no rate by tol · max(that rate, its scale). `solver` is None where ε is given."""
    moments = _moments(task.readings)
    exposure = _to_pairs(task, moments.bins)
    sums = moments.bins * moments.mean
    scales = _scales(task, moments)

    def step(state: EmState) -> EmState:
        loads = _to_meters(task, state.rates) + jnp.where(state.iterations == 0, task.screened_load, 0.0)
        counts = e_step(task, state.rates, loads, sums)
        epsilon = state.epsilon
        if solver is not None:
            epsilon = epsilon_step(
                task, state, loads=loads, counts=counts, exposure=exposure, moments=moments, solver=solver, lanes=lanes
            )
        rates = m_step(task.baseline, epsilon, counts, exposure)
        converged = (jnp.abs(rates - state.rates) < task.tol * jnp.maximum(scales, rates)).all()
        return EmState(rates=rates, epsilon=epsilon, iterations=state.iterations + 1, converged=converged)

    def unfinished(state: EmState) -> Array:
        return ~state.converged & (state.iterations < task.max_iter) & jnp.isfinite(state.rates.sum())

    def iterate(loop: _Loop) -> _Loop:
        updated = step(loop.state)
        memory, ahead = acceleration.next_rates(loop.memory, loop.state.rates, updated.rates)
        # The last rates are always an M-step's, so that they go with their ε.
        rates = jnp.where(task.accelerate & unfinished(updated), ahead, updated.rates)
        return _Loop(updated._replace(rates=rates), memory)

    first = EmState(
        rates=jnp.asarray(task.start),
        epsilon=jnp.asarray(task.epsilon),
        iterations=jnp.int32(0),
        converged=jnp.bool_(False),
    )
    last = jax.lax.while_loop(
        lambda loop: unfinished(loop.state), iterate, _Loop(first, acceleration.init(first.rates))
    )
    return last.state
