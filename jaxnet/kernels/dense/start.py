"""Where the EM begins: at the solution of the MRE programme, as in `jaxnet.estimation.mre.programme`, or at random."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.constants import ETA, FAINTEST, GAP, KAPPA, MAX_ITER, SOLVED, START_FLOOR
from jaxnet.kernels.dense.network import Network
from jaxnet.kernels.dense.window import Meters
from jaxnet.kernels.mre import interior_point
from jaxnet.kernels.special import divide


class Start(NamedTuple):
    rates: Float[Array, "node node"]
    iterations: Int[Array, ""]
    solved: Bool[Array, ""]


def nearest(meters: Meters, baseline: Float[Array, "node node"]) -> Start:
    """The rates nearest to the baseline that fit the meters. Observed pairs take their mean."""
    network = meters.network
    size = network.size
    # Each total gets a largest weight of 1. One with no free pair has nothing to say, unless it is a node's.
    has_pairs = jnp.concatenate([jnp.ones(2 * size, bool), network.routes.any((1, 2))])
    known = has_pairs & (meters.totals.moments.bins > 0)
    scale = known / network.largest_weights
    # κ rises until even the most faintly seen pair is worth moving.
    clearest = 1 / network.least_over_views(1 / scale, per_weight=True)
    faintest = clearest.min(initial=1.0, where=clearest >= FAINTEST)
    of_totals, of_own = meters.residuals(baseline)
    residual = of_totals * scale
    unit = jnp.maximum(1.0, jnp.maximum(jnp.abs(residual).max(), jnp.abs(of_own).max()) / faintest)

    can_fall = network.free & (baseline > 0)
    programme = interior_point.Programme(
        cost=jnp.ones(2 * size**2),
        curvature=jnp.full(2 * size**2, ETA),
        capacity=jnp.where(can_fall, baseline / unit, 1.0).ravel(),
        residual=residual / unit,
        kappa=KAPPA / faintest,
        gap=jnp.asarray(GAP * 2 * size),
        max_iter=jnp.where(network.free.any(), MAX_ITER, 0),
    )
    optimum = interior_point.solve(programme, _operator(network, can_fall, scale))
    change = jnp.where(network.free, unit * _grid(optimum.x, can_fall, -1), of_own)
    rates = jnp.where(meters.observed, meters.own.moments.mean, jnp.maximum(baseline + change, 0.0))
    return Start(rates, iterations=optimum.iterations, solved=(optimum.error < SOLVED) | ~network.free.any())


def at_random(meters: Meters, baseline: Array, uniforms: Float[Array, " cell"]) -> Start:
    """Up to twice each pair's typical rate. The pairs in play take the uniforms in turn."""
    in_play = meters.in_play(baseline)
    factors = 2 * uniforms[jnp.cumsum(in_play.ravel()) - 1].reshape(in_play.shape)
    return Start(factors * _typical_rates(meters, baseline), iterations=jnp.int32(0), solved=jnp.bool_(True))


def with_floor(rates: Array, meters: Meters, baseline: Array) -> Array:
    """Lift every rate above 0, by an amount that is small for the pair's quietest meter and beside one event."""
    return rates + START_FLOOR * jnp.minimum(_typical_rates(meters, baseline), 1.0)


def _typical_rates(meters: Meters, baseline: Array) -> Array:
    """For each pair, the least rate that would fill one of its meters if all of that meter's pairs had it."""
    network = meters.network

    def at_least_one_event(mean: Array, bins: Array) -> Array:
        return jnp.where(bins > 0, jnp.maximum(mean, divide(1.0, bins)), jnp.inf)

    levels = divide(
        at_least_one_event(meters.total_means, meters.totals.moments.bins), network.loads(jnp.ones_like(baseline))
    )
    own = at_least_one_event(meters.own.moments.mean, meters.own.moments.bins)
    typical = jnp.minimum(network.least_over_views(levels, per_weight=False), own)
    return jnp.where(jnp.isfinite(typical) & meters.in_play(baseline), typical, 0.0)


def _grid(values: Array, can_fall: Array, sign: int) -> Array:
    """The variables are the falls, then the rises. This adds the falls to the rises with the given sign."""
    falls, rises = values.reshape(2, *can_fall.shape)
    return rises + sign * jnp.where(can_fall, falls, 0.0)


def _operator(network: Network, can_fall: Array, scale: Array) -> interior_point.Operator:
    def loads(x: Array) -> Array:
        return scale * network.loads(_grid(x, can_fall, -1))

    def prices(y: Array) -> Array:
        grid = network.gather(scale * y)
        return jnp.stack([jnp.where(can_fall, -grid, 0.0), grid]).ravel()

    def factorise(theta: Array, slack: Array, ridge: Array) -> Callable[[Array], Array]:
        normal = scale[:, None] * network.gram(_grid(theta, can_fall, 1)) * scale
        raised = jnp.where(jnp.eye(len(scale), dtype=bool), normal * (1 + ridge) + slack, normal)
        factor = jax.lax.linalg.cholesky(raised, symmetrize_input=False)
        return lambda right: cho_solve((factor, True), right)

    return interior_point.Operator(loads=loads, prices=prices, factorise=factorise)
