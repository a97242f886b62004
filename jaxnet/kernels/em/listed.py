"""The EM on lists of each pair's entries in each meter, for networks that are large and sparse."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.em import loop
from jaxnet.kernels.em.epsilon import SOLVERS, Moments, PairCounts, WeightedPoints, first_guess, log_start, unsolved
from jaxnet.kernels.em.loop import EmState
from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.special import divide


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


def _to_meters(task: EmTask, rates: Array) -> Array:
    return jax.ops.segment_sum(task.view_weight * rates[task.view_pair], task.view_meter, len(task.screened_load))


def _to_pairs(task: EmTask, values: Array) -> Array:
    weighted = task.view_weight * values[task.view_meter]
    return jax.ops.segment_sum(weighted, task.view_pair, len(task.baseline), indices_are_sorted=True)


def e_step(task: EmTask, rates: Array, loads: Array, sums: Array) -> Array:
    """Expected counts, summed over views and bins. A meter that no pair explains adds nothing."""
    return rates * _to_pairs(task, divide(sums, loads))


def epsilon_step(
    task: EmTask,
    state: EmState,
    *,
    loads: Array,
    counts: Array,
    exposure: Array,
    moments: Moments,
    solver: str,
    lanes: int,
) -> Array:
    """ε for every pair: 1 / mean N off the baseline's support, ∞ where f keeps rising, and solved elsewhere."""
    mean = divide(counts, exposure)
    size = len(task.observed)
    meters = jnp.asarray(task.support_meters)
    baseline = jnp.asarray(task.baseline[:size])
    shares = divide(state.rates[:size, None], loads[meters])
    weights = divide(task.support_weights, exposure[:size, None])

    # f has a maximum only where mean (N - Λ0)² + mean N exceeds 2 Λ0.
    squares = (shares * moments.mean[meters] - baseline[:, None]) ** 2 + shares**2 * moments.variance[meters]
    excess = (weights * moments.bins[meters] * squares).sum(1) + mean[:size] - 2 * baseline
    finite = (baseline > 0) & (excess > 0) & (exposure[:size] > 0)
    # An observed pair's counts never change, so its first solution stands.
    wanted = finite & ~(task.observed & (state.iterations > 0))

    previous = state.epsilon[:size]
    guess = first_guess(previous, baseline, excess)
    pairs = PairCounts(
        baseline=baseline, mean=mean[:size], meters=meters, shares=shares, weights=weights, wanted=wanted
    )
    solved = _solve_wanted(pairs, task.readings, guess=guess, previous=previous, solver=solver, lanes=lanes)
    epsilon = unsolved(task.baseline, mean)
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
        start = log_start(guess[at])
        solved = jax.vmap(SOLVERS[solver], in_axes=(0, 0, None))(start, members, readings)
        return epsilon.at[queued].set(jnp.exp(solved), mode="drop")

    groups = (place[-1] + lanes - 1) // lanes
    return jax.lax.fori_loop(0, groups, solve_group, previous)


def _quietest(task: EmTask, moments: Moments) -> Array:
    seen = task.view_weight * moments.bins[task.view_meter] > 0
    means = jnp.where(seen, divide(moments.mean[task.view_meter], task.view_weight), jnp.inf)
    return jax.ops.segment_min(means, task.view_pair, len(task.baseline), indices_are_sorted=True)


def fit(task: EmTask, solver: str | None, lanes: int) -> EmState:
    """`solver` is None where ε is given."""
    moments = Moments.of(task.readings)
    exposure = _to_pairs(task, moments.bins)
    sums = moments.bins * moments.mean

    def expect(state: EmState) -> loop.Expectation:
        loads = _to_meters(task, state.rates) + jnp.where(state.iterations == 0, task.screened_load, 0.0)
        counts = e_step(task, state.rates, loads, sums)
        if solver is None:
            return loop.Expectation(counts, state.epsilon)
        epsilon = epsilon_step(
            task, state, loads=loads, counts=counts, exposure=exposure, moments=moments, solver=solver, lanes=lanes
        )
        return loop.Expectation(counts, epsilon)

    pairs = loop.Pairs(baseline=task.baseline, exposure=exposure, quietest=_quietest(task, moments))
    stopping = loop.Stopping(accelerate=task.accelerate, tol=task.tol, max_iter=task.max_iter)
    return loop.iterate(expect, pairs, stopping, start=task.start, epsilon=task.epsilon)
