"""Each total's readings as a few weighted points, by the rules of `jaxnet.estimation.em.quadrature`."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnet.kernels.constants import GAUSS_POINTS, NO_COUPLING, RANGE_FACTOR, RAW_BLOCK, RULE_TOLERANCE
from jaxnet.kernels.dense.window import Series
from jaxnet.kernels.em.epsilon import WeightedPoints
from jaxnet.kernels.special import divide

# Enough ranges of readings to span every whole number that a float holds. The last takes whatever lies beyond.
_MOST_RANGES = math.ceil(math.log(2**53, RANGE_FACTOR))


class _Lanczos(NamedTuple):
    vector: Float[Array, "meter bin"]
    previous: Float[Array, "meter bin"]
    coupling: Float[Array, " meter"]


def time_blocks(series: Series, compress: bool) -> WeightedPoints:
    values, weights = series.values.T, series.known.T.astype(float)
    if compress:
        return _rules(values, weights)
    meters, bins = values.shape
    width = min(bins, RAW_BLOCK)

    def in_blocks(table: Array) -> Array:
        return jnp.pad(table, ((0, 0), (0, -bins % width))).reshape(meters, -1, width).swapaxes(0, 1)

    return WeightedPoints(in_blocks(values), in_blocks(weights))


def _rules(values: Array, weights: Array) -> WeightedPoints:
    """One Gauss rule for each meter or, for those with heavy tails, one for each range of magnitudes."""
    points, mass = _gauss(values, weights)
    # 32 bits are ample for the tolerance, and a CPU takes their logarithms many times faster.
    logs = jnp.log1p(jnp.minimum(values, 2.0**53).astype(jnp.float32)).astype(float)
    error = jnp.abs((mass * jnp.log1p(points)).sum(1) - (weights * logs).sum(1))
    missed = (error > RULE_TOLERANCE * weights.sum(1))[:, None]
    lowest = jnp.where(weights > 0, logs, jnp.inf).min(1, keepdims=True)
    ranges = jnp.minimum(jnp.floor((logs - lowest) / math.log(RANGE_FACTOR)), _MOST_RANGES - 1)
    n_ranges = jnp.where(missed & (weights > 0), ranges + 1, 0).max().astype(jnp.int32)

    def add_range(index: Array, rules: Array) -> Array:
        its_rule = jnp.stack(_gauss(values, weights * (ranges == index)))
        return rules.at[:, index].set(jnp.where(missed, its_rule, rules[:, index]))

    single = jnp.zeros((2, _MOST_RANGES, *points.shape)).at[:, 0].set(jnp.stack([points, mass]))
    all_points, all_mass = jax.lax.fori_loop(0, n_ranges, add_range, single)
    return WeightedPoints(all_points, all_mass, used=n_ranges)


def _gauss(values: Array, weights: Array) -> tuple[Array, Array]:
    """The Gauss rule of each row, from the Lanczos recurrence of its distribution."""
    total = weights.sum(1, keepdims=True)
    share = divide(weights, total)
    mean = (share * values).sum(1, keepdims=True)
    centred = jnp.where(weights > 0, values - mean, 0.0)
    reach = jnp.abs(centred).max(1, keepdims=True)
    centred *= divide(1.0, reach)

    def step(last: _Lanczos, _: None) -> tuple[_Lanczos, tuple[Array, Array]]:
        following = centred * last.vector - last.coupling[:, None] * last.previous
        diagonal = (following * last.vector).sum(1)
        following -= diagonal[:, None] * last.vector
        coupling = jnp.sqrt((following * following).sum(1))
        # With fewer distinct values than points, the recurrence ends early and the rule is exact.
        coupling = jnp.where(coupling < NO_COUPLING, 0.0, coupling)
        return _Lanczos(following * divide(1.0, coupling)[:, None], last.vector, coupling), (diagonal, coupling)

    first = _Lanczos(weights * jnp.sqrt(divide(1.0, total)), jnp.zeros_like(values), jnp.zeros(len(values)))
    _, (diagonal, coupling) = jax.lax.scan(step, first, length=GAUSS_POINTS)
    lower = diagonal.T[:, None] * jnp.eye(GAUSS_POINTS) + coupling.T[:, None] * jnp.eye(GAUSS_POINTS, k=-1)
    nodes, vectors = jnp.linalg.eigh(lower, UPLO="L", symmetrize_input=False)
    return jnp.maximum(mean + reach * nodes, 0.0), total * vectors[:, 0] ** 2
