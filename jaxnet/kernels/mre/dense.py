"""The MRE programme with a rise for every pair of a grid, and a fall for each baseline pair.

The normal equations are meters by meters. Their row block is diagonal and is eliminated, so a step
costs one matrix product and one Cholesky factorisation of the order of the columns.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.mre import interior_point
from jaxnet.kernels.records import AnyArray

# From this many columns on, the Gram matrix is made in strips. Four strips do 5/8 of the arithmetic, in smaller
# products, which pays only when they are large. Both numbers are set by judgement.
_STRIPS_FROM = 512
_STRIPS = 4


class DenseTask(NamedTuple):
    """Meters are the rows, then the columns, then the routes. Cells index the flattened grid."""

    free: Bool[AnyArray, "row column"]
    support: Int[AnyArray, " support"]  # cells that can fall
    baseline: Float[AnyArray, " support"]  # 0 marks padding
    routed: Int[AnyArray, " routed"]  # cells on some route
    route_meters: Int[AnyArray, "routed slot"]
    route_weights: Float[AnyArray, "routed slot"]
    known: Float[AnyArray, " meter"]  # 0 switches a meter off
    residual: Float[AnyArray, " meter"]  # scaled to at most 1
    eta: Float[AnyArray, ""]
    kappa: Float[AnyArray, ""]
    gap: Float[AnyArray, ""]
    max_iter: Int[AnyArray, ""]


class DenseSolution(NamedTuple):
    change: Float[Array, "row column"]
    iterations: Int[Array, ""]
    error: Float[Array, ""]


def solve(task: DenseTask) -> DenseSolution:
    variables = len(task.support) + task.free.size
    programme = interior_point.Programme(
        cost=jnp.ones(variables),
        curvature=jnp.full(variables, task.eta),
        capacity=jnp.where(task.baseline > 0, task.baseline, 1.0),
        residual=task.residual,
        kappa=task.kappa,
        gap=task.gap,
        max_iter=task.max_iter,
    )
    operator = interior_point.Operator(
        loads=partial(_loads, task), prices=partial(_prices, task), factorise=partial(_factorise, task)
    )
    optimum = interior_point.solve(programme, operator)
    return DenseSolution(change=_grid(task, optimum.x, -1), iterations=optimum.iterations, error=optimum.error)


def _grid(task: DenseTask, values: Array, sign: int) -> Array:
    """The variables are the falls, then the rises. This adds the falls to the rises with the given sign."""
    falls, rises = jnp.split(values, [len(task.support)])
    falls = jnp.where(task.baseline > 0, falls, 0)
    rises = jnp.where(task.free.ravel(), rises, 0.0)
    return rises.at[task.support].add(sign * falls).reshape(task.free.shape)


def _loads(task: DenseTask, x: Array) -> Array:
    grid = _grid(task, x, -1)
    rows, columns = grid.shape
    routed = task.route_weights * grid.ravel()[task.routed][:, None]
    routes = jnp.zeros(len(task.known) - rows - columns).at[task.route_meters].add(routed)
    return jnp.concatenate([grid @ jnp.ones(columns), jnp.ones(rows) @ grid, routes]) * task.known


def _prices(task: DenseTask, y: Array) -> Array:
    rows, columns = task.free.shape
    y = y * task.known
    routed = (task.route_weights * y[rows + columns :][task.route_meters]).sum(1)
    grid = (y[:rows, None] + y[None, rows : rows + columns]).ravel().at[task.routed].add(routed)
    falls = jnp.where(task.baseline > 0, -grid[task.support], 0.0)
    return jnp.concatenate([falls, jnp.where(task.free.ravel(), grid, 0.0)])


def _gram(matrix: Array) -> Array:
    """The lower triangle of matrixᵀ matrix. Large products skip most of the upper one."""
    size = matrix.shape[1]
    if size < _STRIPS_FROM:
        return matrix.T @ matrix
    strips = []
    for low, high in pairwise(size * k // _STRIPS for k in range(_STRIPS + 1)):
        strip = matrix[:, low:high].T @ matrix[:, :high]
        strips.append(jnp.pad(strip, ((0, 0), (0, size - high))))
    return jnp.vstack(strips)


def _factorise(task: DenseTask, weights: Array, slack: Array, ridge: Array) -> Callable[[Array], Array]:
    theta = _grid(task, weights, 1)
    known = task.known
    rows, columns = theta.shape

    # The blocks of A diag(θ) Aᵀ that involve routes. That of rows against columns is θ itself.
    count = len(known) - rows - columns
    meters = task.route_meters
    views = task.route_weights * known[rows + columns :][meters]
    scaled = views * theta.ravel()[task.routed][:, None]
    row, column = jnp.divmod(task.routed, columns)
    row_routes = jnp.zeros((rows, count)).at[row[:, None], meters].add(scaled)
    route_columns = jnp.zeros((count, columns)).at[meters, column[:, None]].add(scaled)
    products = scaled[:, :, None] * views[:, None]
    routes = jnp.zeros((count, count)).at[meters[:, :, None], meters[:, None, :]].add(products)

    # Eliminate the rows, and factorise what is left.
    live_columns = known[None, rows : rows + columns]
    sums = jnp.concatenate([theta @ jnp.ones(columns), jnp.ones(rows) @ theta, jnp.diag(routes)])
    diagonal = known * sums * (1 + ridge) + slack
    root = known[:rows] / jnp.sqrt(diagonal[:rows])
    coupling = jnp.hstack([theta * live_columns, row_routes]) * root[:, None]
    lower = jnp.pad(jnp.hstack([route_columns * live_columns, jnp.tril(routes, -1)]), ((columns, 0), (0, 0)))
    factor = jax.lax.linalg.cholesky(lower + jnp.diag(diagonal[rows:]) - _gram(coupling), symmetrize_input=False)

    def solve_normal(right: Array) -> Array:
        rest = cho_solve((factor, True), right[rows:] - (right[:rows] * root) @ coupling)
        return jnp.concatenate([right[:rows] / diagonal[:rows] - root * (coupling @ rest), rest])

    return solve_normal
