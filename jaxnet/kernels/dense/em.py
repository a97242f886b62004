"""The E-step and the ε step on (P, P) tensors. `jaxnet.kernels.em.loop` has the formulas and the loop."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnet.kernels.dense.network import Network
from jaxnet.kernels.dense.quadrature import time_blocks
from jaxnet.kernels.dense.window import Meters
from jaxnet.kernels.em import loop
from jaxnet.kernels.em.epsilon import SOLVERS, PairCounts, WeightedPoints, first_guess, log_start, unsolved
from jaxnet.kernels.small_loops import as_one_function
from jaxnet.kernels.special import divide


def expected_counts(meters: Meters, rates: Float[Array, "node node"]) -> Float[Array, "bin node node"]:
    """Each bin's traffic matrix: the mean over a pair's known meters of its share of each. With none, its rate."""
    network = meters.network
    shared_out = jax.vmap(network.gather)(divide(meters.totals.values, network.loads(rates)))
    views = jax.vmap(network.gather)(meters.totals.known.astype(float))
    from_totals = rates * jnp.where(views > 0, divide(shared_out, views), 1.0)
    return jnp.where(meters.own.known, meters.own.values, from_totals)


def fit_with_given(
    meters: Meters, baseline: Array, start: Array, stopping: loop.Stopping, epsilon: Array
) -> loop.EmState:
    """MAP-EM, which is MLEM where ε is 0."""

    def expect(state: loop.EmState) -> loop.Expectation:
        return loop.Expectation(_e_step(meters, state.rates, meters.network.loads(state.rates)), epsilon)

    return loop.iterate(expect, _pairs(meters, baseline), stopping, start=start, epsilon=epsilon)


def fit_hierarchical(
    meters: Meters, baseline: Array, start: Array, stopping: loop.Stopping, *, solver: str, compress: bool, fused: bool
) -> loop.EmState:
    network, moments = meters.network, meters.totals.moments
    pairs = _pairs(meters, baseline)
    per_exposure = divide(1.0, pairs.exposure)
    readings = time_blocks(meters.totals, compress)
    # An observed pair's counts never change, so its ε is found once.
    own_epsilon = _own_epsilon(meters, baseline, solver)

    def expect(state: loop.EmState) -> loop.Expectation:
        loads = network.loads(state.rates)
        counts = _e_step(meters, state.rates, loads)
        mean = counts * per_exposure

        def squares(bins: Array, reading: Array, variance: Array, per_load: Array) -> Array:
            share = state.rates * per_load
            return bins * ((share * reading - baseline) ** 2 + share**2 * variance)

        # f has a maximum only where mean (N - Λ0)² + mean N exceeds 2 Λ0.
        per_load = divide(1.0, loads)
        excess = network.sum_over_views(squares, *moments, per_load) * per_exposure + mean - 2 * baseline
        finite = network.free & (baseline > 0) & (excess > 0) & (pairs.exposure > 0)

        def solve(source: Array, destination: Array) -> Array:
            at = source, destination
            views, weights = _views(network, source, destination)
            pair = PairCounts(
                baseline=baseline[at],
                mean=mean[at],
                meters=views,
                shares=state.rates[at] * per_load[views],
                weights=weights * per_exposure[at],
                wanted=finite[at],
            )
            return _solved(solver, first_guess(state.epsilon[at], baseline[at], excess[at]), pair, readings)

        otherwise = jnp.where(network.free, unsolved(baseline, mean), own_epsilon)
        return loop.Expectation(counts, solve_where(finite, solve, otherwise))

    def iterate(rates: Array) -> loop.EmState:
        return loop.iterate(expect, pairs, stopping, start=rates, epsilon=jnp.full_like(baseline, jnp.inf))

    return as_one_function(iterate, start) if fused else iterate(start)


def solve_where(wanted: Array, solve: Callable[[Array, Array], Array], otherwise: Array) -> Array:
    """solve(i, j) for each wanted entry. They are few, so a CPU takes them in turn, and a GPU takes all at once."""
    jitted = jax.jit(solve)
    return jax.lax.platform_dependent(
        wanted,
        otherwise,
        cpu=lambda wanted, otherwise: in_turn(wanted, jitted, otherwise),
        default=lambda wanted, otherwise: side_by_side(wanted, jitted, otherwise),
    )


def in_turn(wanted: Array, solve: Callable[[Array, Array], Array], otherwise: Array) -> Array:
    cells = jnp.arange(wanted.size).reshape(wanted.shape)

    def first_after(cell: Array | int) -> Array:
        return jnp.where(wanted & (cells > cell), cells, wanted.size).min()

    def solve_next(state: tuple[Array, Array]) -> tuple[Array, Array]:
        cell, values = state
        at = jnp.divmod(cell, len(wanted))
        return first_after(cell), jax.lax.dynamic_update_slice(values, solve(*at)[None, None], at)

    return jax.lax.while_loop(lambda state: state[0] < wanted.size, solve_next, (first_after(-1), otherwise))[1]


def side_by_side(wanted: Array, solve: Callable[[Array, Array], Array], otherwise: Array) -> Array:
    ends = jnp.divmod(jnp.arange(wanted.size), len(wanted))
    return jnp.where(wanted, jax.vmap(solve)(*ends).reshape(wanted.shape), otherwise)


def _e_step(meters: Meters, rates: Array, loads: Array) -> Array:
    """Expected counts, summed over views and bins. A meter that no pair explains adds nothing."""
    totals, own = meters.totals.moments, meters.own.moments
    return rates * meters.network.gather(divide(totals.bins * totals.mean, loads)) + own.bins * own.mean


def _pairs(meters: Meters, baseline: Array) -> loop.Pairs:
    totals = meters.totals.moments
    quietest = meters.network.least_over_views(jnp.where(totals.bins > 0, totals.mean, jnp.inf), per_weight=True)
    quietest = jnp.where(meters.observed, meters.own.moments.mean, quietest)
    return loop.Pairs(baseline=baseline, exposure=meters.exposure, quietest=quietest)


def _views(network: Network, source: Array, destination: Array) -> tuple[Array, Array]:
    """A pair's two ends and all the routes, with its weight in each."""
    ends = jnp.stack([source, network.size + destination])
    views = jnp.concatenate([ends, 2 * network.size + jnp.arange(len(network.routes))])
    return views, jnp.concatenate([jnp.ones(2), network.routes[:, source, destination]])


def _own_epsilon(meters: Meters, baseline: Array, solver: str) -> Array:
    bins, mean, variance = meters.own.moments
    excess = variance + (mean - baseline) ** 2 + mean - 2 * baseline
    finite = meters.observed & (baseline > 0) & (excess > 0)

    def solve(source: Array, destination: Array) -> Array:
        at = source, destination
        readings = WeightedPoints(
            points=meters.own.values[None, None, :, source, destination],
            weights=meters.own.known[None, None, :, source, destination].astype(float),
        )
        pair = PairCounts(
            baseline=baseline[at],
            mean=mean[at],
            meters=jnp.zeros(1, int),
            shares=jnp.ones(1),
            weights=divide(1.0, bins[at])[None],
            wanted=finite[at],
        )
        return _solved(solver, divide(baseline[at] + 1, excess[at]), pair, readings)

    return solve_where(finite, solve, unsolved(baseline, mean))


def _solved(solver: str, guess: Array, pair: PairCounts, readings: WeightedPoints) -> Array:
    return jnp.exp(SOLVERS[solver](log_start(guess), pair, readings))
