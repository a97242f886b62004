"""Conjugate gradients for a sparse matrix of coupled meters, with a preconditioner that follows its heavy couplings.

With the ingress meters' signs turned, the matrix is nearly a graph's Laplacian. What makes it hard is a cluster of
meters that are tied strongly to each other and weakly to the rest: the whole cluster can shift at little cost.
Borůvka's rounds find such clusters at every scale, and the preconditioner lets each of them move as one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnet.kernels.records import AnyArray

# A round leaves about a quarter of the clusters, so these many reach the top of any network that fits in memory.
_LEVELS = 8
# Each jump halves the chains of merging clusters, which are seldom longer than ten.
_JUMPS = 5
# Several times what the benchmarks' networks need. A solve that gets here is held up by rounding.
_MOST_STEPS = 600
# A meter's anchor is a difference of like numbers, so it is known only to about this share of its diagonal.
_ROUNDING = 1e-15


class Couplings(NamedTuple):
    """A symmetric matrix, with both of its triangles listed. Padding has value 0."""

    row: Int[AnyArray, " coupling"]
    column: Int[AnyArray, " coupling"]
    value: Float[AnyArray, " coupling"]
    diagonal: Float[AnyArray, " meter"]
    sign: Float[AnyArray, " meter"]  # how a meter moves when its cluster shifts; 0 keeps it out of all clusters


class Levels(NamedTuple):
    matrix: Couplings
    cluster: Int[Array, "level meter"]  # numbered through all the levels
    compliance: Float[Array, " cluster"]  # 1 / what it costs to shift the cluster


class _Level(NamedTuple):
    cluster: Array  # of each meter
    compliance: Array
    grows: Array  # whether the cluster merges with another on the way to the next level


class _Descent(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    size: Array  # of the residual, squared, in the preconditioner's metric
    first_size: Array
    steps: Array


def per_row(values: AnyArray, like: Array) -> Array:
    """`values` shaped to scale the rows of `like`, which is a vector or has a column for each system."""
    return jnp.asarray(values if like.ndim == 1 else values[..., None])


def coarsen(matrix: Couplings) -> Levels:
    size = len(matrix.diagonal)
    own = jnp.arange(size, dtype=jnp.int32)
    tie = -matrix.value * matrix.sign[matrix.row] * matrix.sign[matrix.column]
    diagonal = matrix.diagonal * matrix.sign**2
    anchor = diagonal - jax.ops.segment_sum(tie, matrix.row, size)  # what holds a meter apart from its neighbours
    anchor = jnp.maximum(anchor, _ROUNDING * diagonal)

    def merge(cluster: Array, _: None) -> tuple[Array, _Level]:
        here, there = cluster[matrix.row], cluster[matrix.column]
        outward = jnp.where(here != there, jnp.maximum(tie, 0.0), 0.0)
        held = jax.ops.segment_sum(anchor, cluster, size)
        cost = held + jax.ops.segment_sum(outward, here, size)
        strongest = jax.ops.segment_max(outward, here, size)
        partner = jax.ops.segment_min(jnp.where(outward == strongest[here], there, size), here, size)
        partner = jnp.where(strongest > held, partner, own)
        # Two clusters that choose each other both go to the lower one.
        partner = jnp.where(partner[partner] == own, jnp.minimum(partner, own), partner)
        partner = jax.lax.fori_loop(0, _JUMPS, lambda _, chain: chain[chain], partner)
        leaves = partner != own
        joined = jax.ops.segment_sum(leaves.astype(int), partner, size) > 0
        return partner[cluster], _Level(cluster=cluster, compliance=_ratio(1.0, cost), grows=leaves | joined)

    _, levels = jax.lax.scan(merge, own, length=_LEVELS)
    # A cluster that is about to repeat at the next level counts there.
    counted = levels.grows | (jnp.arange(_LEVELS) == _LEVELS - 1)[:, None]
    numbered = levels.cluster + size * jnp.arange(_LEVELS, dtype=jnp.int32)[:, None]
    return Levels(matrix, numbered, jnp.where(counted, levels.compliance, 0.0).ravel())


def solve(levels: Levels, right: Array, tolerance: Array | float) -> Array:
    """Iterate until the residual has shrunk to the share `tolerance`."""
    matrix = levels.matrix
    sign, diagonal = per_row(matrix.sign, right), per_row(matrix.diagonal, right)

    def times(x: Array) -> Array:
        return (diagonal * x).at[matrix.row].add(per_row(matrix.value, x) * x[matrix.column])

    def precondition(x: Array) -> Array:
        sums = jnp.zeros((len(levels.compliance), *x.shape[1:])).at[levels.cluster].add((sign * x)[None])
        shifts = (per_row(levels.compliance, x) * sums)[levels.cluster].sum(0)
        return jnp.where(sign == 0, x / diagonal, sign * shifts)

    def step(state: _Descent) -> _Descent:
        solved = precondition(state.residual)
        size = (state.residual * solved).sum(0)
        direction = solved + _ratio(size, state.size) * state.direction
        image = times(direction)
        length = _ratio(size, (direction * image).sum(0))
        return _Descent(
            solution=state.solution + length * direction,
            residual=state.residual - length * image,
            direction=direction,
            size=size,
            first_size=jnp.where(state.steps == 0, size, state.first_size),
            steps=state.steps + 1,
        )

    def unfinished(state: _Descent) -> Array:
        large = (state.size > tolerance**2 * state.first_size).any()
        return (state.steps == 0) | (large & (state.steps < _MOST_STEPS))

    zeros = jnp.zeros_like(right)
    no_size = jnp.zeros(right.shape[1:])
    first = _Descent(
        solution=zeros, residual=right, direction=zeros, size=no_size, first_size=no_size, steps=jnp.int32(0)
    )
    return jax.lax.while_loop(unfinished, step, first).solution


def _ratio(top: Array | float, bottom: Array) -> Array:
    return jnp.where(bottom == 0, 0.0, top / bottom)
