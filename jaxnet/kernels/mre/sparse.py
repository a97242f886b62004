"""The MRE programme over listed columns of A, each with a rise and the leading ones with a fall."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnet.kernels import sparse_algebra
from jaxnet.kernels.mre import interior_point
from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.sparse_algebra import EliminationPlan, SparseColumns

# Where the core is large, conjugate gradients reduce each Newton system's residual by this much. Set by judgement: a
# looser solve takes fewer of their steps, but leaves a misfit that the interior-point method must then remove.
_NEWTON_TOLERANCE = 1e-6


class SparseTask(NamedTuple):
    columns: SparseColumns
    plan: EliminationPlan
    cost: Float[AnyArray, " column"]  # of a rise; a fall costs 1
    curvature: Float[AnyArray, " column"]
    capacity: Float[AnyArray, " support"]  # how far each leading column can fall; 0 if it cannot
    residual: Float[AnyArray, " meter"]
    kappa: Float[AnyArray, ""]
    gap: Float[AnyArray, ""]
    max_iter: Int[AnyArray, ""]


class SparseSolution(NamedTuple):
    change: Float[Array, " column"]
    iterations: Int[Array, ""]
    error: Float[Array, ""]


def solve(task: SparseTask, dense_core: bool) -> SparseSolution:
    support = len(task.capacity)
    can_fall = task.capacity > 0

    def by_column(values: Array, sign: int) -> Array:
        falls, rises = jnp.split(values, [support])
        return rises + sign * jnp.pad(jnp.where(can_fall, falls, 0.0), (0, len(rises) - support))

    def loads(x: Array) -> Array:
        return sparse_algebra.times(task.columns, by_column(x, -1), len(task.residual))

    def prices(y: Array) -> Array:
        rises = sparse_algebra.transposed_times(task.columns, y, len(task.cost))
        return jnp.concatenate([jnp.where(can_fall, -rises[:support], 0.0), rises])

    def factorise(theta: Array, slack: Array, ridge: Array) -> Callable[[Array], Array]:
        factor = sparse_algebra.factorise(task.plan, by_column(theta, 1), slack, ridge, dense_core)
        return lambda right: sparse_algebra.solve(task.plan, factor, right, _NEWTON_TOLERANCE)

    programme = interior_point.Programme(
        cost=jnp.concatenate([jnp.ones(support), task.cost]),
        curvature=jnp.concatenate([task.curvature[:support], task.curvature]),
        capacity=jnp.where(can_fall, task.capacity, 1.0),
        residual=task.residual,
        kappa=task.kappa,
        gap=task.gap,
        max_iter=task.max_iter,
    )
    optimum = interior_point.solve(programme, interior_point.Operator(loads, prices, factorise))
    return SparseSolution(change=by_column(optimum.x, -1), iterations=optimum.iterations, error=optimum.error)
