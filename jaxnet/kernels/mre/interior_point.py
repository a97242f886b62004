"""A primal-dual interior-point method, with Mehrotra's corrector, for the MRE programme in this form:

    minimise    Σ (cost · x + curvature · x² / 2) + κ Σ (short + over)
    subject to  A x + short - over = residual,    x + room = capacity on the leading variables,    all ≥ 0

Every variable has the same barrier weight. Weights that follow a guess of the solution save steps where the
guess is good, but a variable that must end far above its guess then blocks every step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnet.kernels.records import AnyArray

# The share of the way to the boundary that a step takes, as in Mehrotra (1992).
_TO_BOUNDARY = 0.995
# Egress and ingress are redundant, so the normal matrix is singular but for its slack. This share of the diagonal
# is some hundreds of times the rounding of a float64, which as a rule outweighs the rounding of a solve.
_RIDGE = 1e-13
# Each time that it does not, it grows by this factor. Set by judgement: each try costs a step.
_RIDGE_GROWTH = 100
# A step aims at a gap between these shares of the present one, set by judgement. Too low an aim leaves the
# central path, and too high a one gains little.
_CENTRING = (1e-4, 0.3)


class Programme(NamedTuple):
    cost: Float[AnyArray, " variable"]
    curvature: Float[AnyArray, " variable"]
    capacity: Float[AnyArray, " bounded"]
    residual: Float[AnyArray, " meter"]  # scaled to at most 1
    kappa: Float[AnyArray, ""]
    gap: Float[AnyArray, ""]  # stop at this duality gap
    max_iter: Int[AnyArray, ""]


class Operator(NamedTuple):
    """The matrix A, which is never built."""

    loads: Callable[[Array], Array]  # A x
    prices: Callable[[Array], Array]  # Aᵀ y
    # (θ, slack, ridge) to a function that solves with A diag(θ) Aᵀ + diag(slack), its diagonal raised by that share
    factorise: Callable[[Array, Array, Array], Callable[[Array], Array]]


class Optimum(NamedTuple):
    x: Float[Array, " variable"]
    iterations: Int[Array, ""]
    error: Float[Array, ""]  # a proven bound on the objective's distance from the optimum, over 1 + the objective


class _Point(NamedTuple):
    x: Array  # the variables, then short, over and room
    z: Array  # the multipliers of x >= 0
    y: Array  # the multipliers of the meters


class _Newton(NamedTuple):
    target: Array  # for the products x · z in the next step
    reached: _Point


class _Search(NamedTuple):
    point: _Point
    misfit: Array  # of the equations, in L1
    ridge: Array
    iterations: Array


def solve(programme: Programme, operator: Operator) -> Optimum:
    def unfinished(search: _Search) -> Array:
        return (search.point.x @ search.point.z > programme.gap) & (search.iterations < programme.max_iter)

    def iterate(search: _Search) -> _Search:
        point = _step(programme, operator, search.point, search.ridge)
        misfit = _misfit(programme, operator, point.x)
        # A Newton step never adds to the misfit. If this one did, or is not a number, rounding has spoilt the solve.
        sound = misfit <= search.misfit + search.point.x @ search.point.z
        return _Search(
            point=jax.tree.map(lambda new, old: jnp.where(sound, new, old), point, search.point),
            misfit=jnp.where(sound, misfit, search.misfit),
            ridge=jnp.where(sound, search.ridge, _RIDGE_GROWTH * search.ridge),
            iterations=search.iterations + 1,
        )

    first = _Search(
        point=_start(programme),
        misfit=jnp.full((), jnp.inf, float),
        ridge=jnp.full((), _RIDGE, float),
        iterations=jnp.int32(0),
    )
    last = jax.lax.while_loop(unfinished, iterate, first)
    x = last.point.x[: len(programme.cost)]
    return Optimum(x=x, iterations=last.iterations, error=_error(programme, operator, x, last.point.y))


def _sizes(programme: Programme) -> tuple[int, int, int]:
    """How many variables, meters and bounded variables there are."""
    return len(programme.cost), len(programme.residual), len(programme.capacity)


def _start(programme: Programme) -> _Point:
    """A point on the central path of the bounds: every product x · z is the same."""
    variables, meters, bounded = _sizes(programme)
    size = meters / variables  # so that the meters' loads are of the order of the largest residual
    leading = jnp.minimum(programme.capacity / 2, size)
    x = jnp.concatenate(
        [leading, jnp.full(variables - bounded, size), jnp.full(2 * meters, size), programme.capacity - leading]
    )
    return _Point(x=x, z=size / x, y=jnp.zeros(meters))


def _step(programme: Programme, operator: Operator, point: _Point, ridge: Array) -> _Point:
    x, z, y = point
    variables, meters, bounded = _sizes(programme)
    rooms = variables + 2 * meters  # where they begin in x

    def with_room(values: Array, sign: int) -> Array:
        """Fold each room's entry into its variable's, since the two move together."""
        return values[:rooms] + sign * jnp.pad(values[rooms:], (0, rooms - bounded))

    def prices(multipliers: Array) -> Array:
        return jnp.concatenate([operator.prices(multipliers), multipliers, -multipliers])

    def split(values: Array) -> list[Array]:
        return jnp.split(values, [variables, variables + meters])

    curvature = jnp.pad(programme.curvature, (0, 2 * meters))
    cost = jnp.concatenate([programme.cost, jnp.full(2 * meters, programme.kappa)])
    pull = prices(y) - cost - curvature * x[:rooms]
    theta = 1 / (curvature + with_room(z / x, 1))
    theta_variables, theta_short, theta_over = split(theta)
    solve_normal = operator.factorise(theta_variables, theta_short + theta_over, ridge)
    gap = x @ z

    def newton(_: Array, last: _Newton) -> _Newton:
        """The step toward x · z = target, and the target that corrects it."""
        target = last.target
        free_move = theta * (pull + with_room(target / x, -1))
        moved, short, over = split(x[:rooms] + free_move)
        dy = solve_normal(programme.residual - operator.loads(moved) - short + over)
        dx = free_move + theta * prices(dy)
        dx = jnp.concatenate([dx, -dx[:bounded]])
        dz = (target - z * dx) / x - z
        primal, dual = _length(x, dx), _length(z, dz)
        reached = _Point(x + primal * dx, z + dual * dz, y + dual * dy)
        centring = jnp.clip((reached.x @ reached.z / gap) ** 2, *_CENTRING)
        return _Newton(target=centring * gap / len(x) - primal * dual * dx * dz, reached=reached)

    # The predictor and the corrector are two turns of one loop, which halves the code to compile.
    return jax.lax.fori_loop(0, 2, newton, _Newton(target=jnp.zeros_like(x), reached=point)).reached


def _misfit(programme: Programme, operator: Operator, x: Array) -> Array:
    variables, meters, _ = _sizes(programme)
    moved, short, over, _ = jnp.split(x, [variables, variables + meters, variables + 2 * meters])
    return jnp.abs(programme.residual - operator.loads(moved) - short + over).sum()


def _length(values: Array, changes: Array) -> Array:
    """The longest step, up to 1, that keeps every value clear of 0."""
    return _TO_BOUNDARY / jnp.maximum((-changes / values).max(), _TO_BOUNDARY)


def _error(programme: Programme, operator: Operator, x: Array, y: Array) -> Array:
    """By weak duality, from x and y alone: so it holds however the steps went."""

    def spent(values: Array) -> Array:
        return values * (programme.cost + programme.curvature * values / 2)

    primal = spent(x).sum() + programme.kappa * jnp.abs(programme.residual - operator.loads(x)).sum()
    y = jnp.clip(y, -programme.kappa, programme.kappa)
    prices = operator.prices(y)
    limit = jnp.pad(programme.capacity, (0, len(x) - len(programme.capacity)), constant_values=jnp.inf)
    best = jnp.clip((prices - programme.cost) / programme.curvature, 0.0, limit)
    dual = programme.residual @ y + (spent(best) - prices * best).sum()
    return (primal - dual) / (1 + primal)
