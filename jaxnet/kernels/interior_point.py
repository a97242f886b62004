"""The MRE programme by a primal-dual interior-point method with Mehrotra's corrector.

With Λ - Λ0 = rise - fall and every variable non-negative:

    minimise    Σ (rise + fall) + (η/2) Σ (rise² + fall²) + κ Σ (short + over)
    subject to  A (rise - fall) + short - over = residual,    fall + room = Λ0

The normal equations are meters by meters. Their row block is diagonal and is eliminated, so a step
costs one matrix product and one Cholesky factorisation of the order of the columns.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int


class Programme(NamedTuple):
    """Meters are the rows, then the columns, then the routes. Cells index the flattened grid."""

    free: Bool[Array, "row column"]
    support: Int[Array, " support"]  # cells that can fall
    baseline: Float[Array, " support"]  # 0 marks padding
    routed: Int[Array, " routed"]  # cells on some route
    route_meters: Int[Array, "routed slot"]
    route_weights: Float[Array, "routed slot"]
    known: Float[Array, " meter"]  # 0 switches a meter off
    residual: Float[Array, " meter"]  # scaled to at most 1
    eta: Float[Array, ""]
    kappa: Float[Array, ""]
    gap: Float[Array, ""]  # stop at this duality gap
    max_iter: Int[Array, ""]


class Solution(NamedTuple):
    change: Float[Array, "row column"]
    iterations: Int[Array, ""]
    error: Float[Array, ""]  # the duality gap, or a thousandth of the infeasibility if that is larger


class _Variables(NamedTuple):
    rise: Array
    fall: Array
    room: Array
    short: Array
    over: Array


class _Point(NamedTuple):
    x: _Variables
    z: _Variables  # the multipliers of x >= 0
    y: Array  # the multipliers of the meters


def _grid(programme: Programme, rise: Array, fall: Array) -> Array:
    grid = jnp.where(programme.free, rise, 0.0)
    falls = jnp.where(programme.baseline > 0, fall, 0.0)
    return grid.at[jnp.divmod(programme.support, grid.shape[1])].add(falls)


def _loads(programme: Programme, grid: Array) -> Array:
    rows, columns = grid.shape
    routed = programme.route_weights * grid.ravel()[programme.routed][:, None]
    routes = jnp.zeros(len(programme.known) - rows - columns).at[programme.route_meters].add(routed)
    return programme.known * jnp.concatenate([grid @ jnp.ones(columns), jnp.ones(rows) @ grid, routes])


def _prices(programme: Programme, y: Array) -> tuple[Array, Array]:
    """A transposed times y, on the grid and on the support."""
    rows, columns = programme.free.shape
    y = y * programme.known
    routed = (programme.route_weights * y[rows + columns :][programme.route_meters]).sum(1)
    grid = (y[:rows, None] + y[None, rows : rows + columns]).at[jnp.divmod(programme.routed, columns)].add(routed)
    return jnp.where(programme.free, grid, 0.0), jnp.where(programme.baseline > 0, grid.ravel()[programme.support], 0.0)


def _gram(matrix: Array) -> Array:
    """The lower triangle of matrixᵀ matrix. Large products skip most of the upper one."""
    size = matrix.shape[1]
    if size < 512:
        return matrix.T @ matrix
    edges = [size * k // 4 for k in range(5)]
    strips = [(matrix[:, low:high].T @ matrix[:, :high], high) for low, high in zip(edges, edges[1:], strict=False)]
    return jnp.vstack([jnp.pad(strip, ((0, 0), (0, size - high))) for strip, high in strips])


def _normal_solver(programme: Programme, theta: Array, slack: Array) -> tuple[Callable[[Array], Array], Array]:
    """Factorise A diag(theta) Aᵀ + diag(slack)."""
    (rows, columns), known = theta.shape, programme.known
    count, meters = len(known) - rows - columns, programme.route_meters
    weights = programme.route_weights * known[rows + columns :][meters]
    scaled = weights * theta.ravel()[programme.routed][:, None]
    row, column = jnp.divmod(programme.routed, columns)
    row_routes = jnp.zeros((rows, count)).at[row[:, None], meters].add(scaled)
    route_columns = jnp.zeros((count, columns)).at[meters, column[:, None]].add(scaled)
    routes = (
        jnp.zeros((count, count)).at[meters[:, :, None], meters[:, None, :]].add(scaled[:, :, None] * weights[:, None])
    )
    live_columns = known[None, rows : rows + columns]

    sums = jnp.concatenate([theta @ jnp.ones(columns), jnp.ones(rows) @ theta, jnp.diag(routes)])
    # The relative ridge outweighs rounding in the elimination, where egress and ingress are redundant.
    diagonal = known * sums * (1 + 1e-13) + slack
    root = known[:rows] / jnp.sqrt(diagonal[:rows])
    coupling = jnp.hstack([theta * live_columns, row_routes]) * root[:, None]
    lower = jnp.pad(jnp.hstack([route_columns * live_columns, jnp.tril(routes, -1)]), ((columns, 0), (0, 0)))
    factor = jax.lax.linalg.cholesky(lower + jnp.diag(diagonal[rows:]) - _gram(coupling), symmetrize_input=False)

    factorised = jnp.isfinite(jnp.diag(factor)).all()

    def solve(right: Array) -> Array:
        rest = cho_solve((factor, True), right[rows:] - (right[:rows] * root) @ coupling)
        return jnp.where(
            factorised, jnp.concatenate([right[:rows] / diagonal[:rows] - root * (coupling @ rest), rest]), 0.0
        )

    return solve, factorised


def _gap(x: _Variables, z: _Variables) -> Array:
    return jnp.stack([(a * b).sum() for a, b in zip(x, z, strict=True)]).sum()


def _length(values: _Variables, changes: _Variables, reach: Array) -> Array:
    """`reach` times the step at which the first variable hits 0, and at most 1."""
    shrink = jnp.stack([(-change / value).max() for value, change in zip(values, changes, strict=True)]).max()
    return jnp.minimum(1.0, reach / jnp.maximum(shrink, 1e-3))


def _advance(point: _Point, move: _Point, primal: Array, dual: Array, keep: float) -> _Point:
    """Step, leaving each variable at least the share `keep` of its value."""
    x = jax.tree.map(lambda value, change: jnp.maximum(value + primal * change, keep * value), point.x, move.x)
    z = jax.tree.map(lambda value, change: jnp.maximum(value + dual * change, keep * value), point.z, move.z)
    rescale = (point.x.fall + point.x.room) / (x.fall + x.room)
    return _Point(x._replace(fall=x.fall * rescale, room=x.room * rescale), z, point.y + dual * move.y)


def _infeasibility(programme: Programme, x: _Variables) -> Array:
    return programme.residual - _loads(programme, _grid(programme, x.rise, -x.fall)) - x.short + x.over


def _step(programme: Programme, point: _Point, weights: _Variables, reach: Array) -> tuple[_Point, Array]:
    """Rounding can break the last factorisation; the point then stays where it is, and the flag is false."""
    (x, z, y), eta, kappa = point, programme.eta, programme.kappa
    theta_rise = x.rise / (z.rise + eta * x.rise)
    theta_fall = 1 / (eta + z.fall / x.fall + z.room / x.room)
    theta_short, theta_over = x.short / z.short, x.over / z.over
    solve, factorised = _normal_solver(programme, _grid(programme, theta_rise, theta_fall), theta_short + theta_over)
    price, support_price = _prices(programme, y)

    def direction(target: _Variables) -> _Point:
        """Newton's step toward x·z = target."""
        rise = theta_rise * (price - 1 - eta * x.rise + target.rise / x.rise)
        fall = theta_fall * (-support_price - 1 - eta * x.fall + target.fall / x.fall - target.room / x.room)
        short = theta_short * (y - kappa + target.short / x.short)
        over = theta_over * (-y - kappa + target.over / x.over)
        dy = solve(
            _infeasibility(programme, _Variables(x.rise + rise, x.fall + fall, x.room, x.short + short, x.over + over))
        )
        change, support_change = _prices(programme, dy)
        fall -= theta_fall * support_change
        dx = _Variables(rise + theta_rise * change, fall, -fall, short + theta_short * dy, over - theta_over * dy)
        return _Point(dx, jax.tree.map(lambda t, x, z, dx: (t - z * dx) / x - z, target, x, z, dx), dy)

    gap = _gap(x, z)
    predictor = direction(_Variables(*[jnp.zeros(())] * 5))
    primal, dual = _length(x, predictor.x, reach), _length(z, predictor.z, reach)
    centring = jnp.clip((_gap(*_advance(point, predictor, primal, dual, 0.0)[:2]) / gap) ** 2, 1e-4, 0.3)
    level = centring * gap / sum(weight.sum() for weight in weights)
    move = direction(
        jax.tree.map(lambda w, dx, dz: w * level - primal * dual * dx * dz, weights, predictor.x, predictor.z)
    )
    return _advance(
        point, move, factorised * _length(x, move.x, reach), factorised * _length(z, move.z, reach), 0.05
    ), factorised


def _start(programme: Programme) -> tuple[_Point, _Variables]:
    """A feasible point, and the weight of each variable's barrier.

    Both follow the gravity model of the residuals' sizes, so hubs and leaves near their solution together.
    """
    (rows, columns), magnitude = programme.free.shape, jnp.abs(programme.residual)
    size = 2 * (magnitude + jnp.maximum(magnitude.mean(), 1e-6))
    rise = size[:rows, None] * size[None, rows : rows + columns] / (size[: rows + columns].sum() / 2)
    limit, (row, column) = (
        jnp.where(programme.baseline > 0, programme.baseline, 1.0),
        jnp.divmod(programme.support, columns),
    )
    fall, slack = jnp.minimum(limit / 2, jnp.minimum(size[row], size[rows + column])), size / programme.kappa
    x = _Variables(rise, fall, limit - fall, slack, slack)
    missing, price = _infeasibility(programme, x), jnp.full_like(slack, programme.kappa)
    x = x._replace(short=slack + jnp.maximum(missing, 0.0), over=slack + jnp.maximum(-missing, 0.0))
    z = _Variables(jnp.ones_like(rise), 1 + fall / x.room, fall / x.room, price, price)
    return _Point(x, z, jnp.zeros_like(slack)), _Variables(rise, fall, fall, size, size)


def solve(programme: Programme) -> Solution:
    first, weights = _start(programme)

    def error(point: _Point) -> Array:
        return jnp.maximum(_gap(point.x, point.z), 1e-3 * jnp.abs(_infeasibility(programme, point.x)).max())

    def unfinished(state: tuple[_Point, Array, Array]) -> Array:
        return (state[2] > programme.gap) & (state[1] < programme.max_iter)

    def iterate(state: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        # On heavy-tailed rates a few variables block the textbook step, and hundreds of iterations follow.
        # Stepping past them and clipping takes about twenty. If that has not worked, grow cautious.
        reach = jnp.where(state[1] < 35, 10.0, jnp.where(state[1] < 60, 3.0, 0.95))
        point, factorised = _step(programme, state[0], weights, reach)
        return point, state[1] + 1, jnp.where(factorised, error(point), 0.0)

    start = first, jnp.int32(0), jnp.full((), jnp.inf, float)
    point, iterations, _ = jax.lax.while_loop(unfinished, iterate, start)
    return Solution(_grid(programme, point.x.rise, -point.x.fall), iterations, error(point))
