"""Score statistics: how strongly the meters' residuals point at each pair and each node."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.records import AnyArray

# A bin's spread caps each squared surprise at this many times the spread's own square: two deviations.
_CAP = 4
# The mean of a squared normal under that cap.
_CAPPED_MEAN = 0.92
# Imagined usual meters, which steady the spread of a small network. Their number is set by judgement.
_IMAGINED_METERS = 4
# The cap and the spread depend on each other. So many turns are taken between them, a number set by judgement.
_SPREAD_TURNS = 4


class Signatures(NamedTuple):
    """The meters that each pair loads. Padding has weight 0."""

    meters: Int[AnyArray, "pair slot"]
    weights: Float[AnyArray, "pair slot"]


def squared_score(excess: Array, mean: Array) -> Array:
    """z² for an excess over a Poisson mean: the deviance for a rise, so that tiny means do not rule the maximum."""
    safe = jnp.where(mean > 0, mean, 1.0)
    rise = jnp.maximum(excess, 0.0)
    deviance = 2 * ((safe + rise) * jnp.log1p(rise / safe) - rise)
    return jnp.where(mean > 0, jnp.where(excess > 0, deviance, excess**2 / safe), 0.0)


def along_pairs(values: Float[Array, "meter draw"], signatures: Signatures) -> Float[Array, "pair draw"]:
    """Aᵀ times the values."""
    slots = zip(signatures.meters.T, signatures.weights.T, strict=True)
    return reduce(jnp.add, (weights[:, None] * values[meters] for meters, weights in slots))


@jax.jit
def window_statistics(
    residuals: Float[Array, "meter draw"],
    solved: Float[Array, "meter draw"],
    signatures: Signatures,
    pair_variance: Float[Array, " pair"],
    node_variance: Float[Array, " meter"],
) -> Float[Array, "3 draw"]:
    """The whole-network score rᵀΣ⁺r, the largest pair score and the largest node score, for each draw.

    Residuals are in events per window, `solved` is Σ⁺r, and `pair_variance` is 1 / aᵀΣ⁺a.
    """
    excess = pair_variance[:, None] * along_pairs(solved, signatures)
    pairs = squared_score(excess, pair_variance[:, None]).max(0)
    nodes = squared_score(residuals, node_variance[:, None]).max(0)
    return jnp.stack([(residuals * solved).sum(0), pairs, nodes])


class BinScores(NamedTuple):
    """See `bin_scores`. `pair` and `node` are the largest scores of each kind."""

    precision: Float[Array, "meter meter"]
    solved: Float[Array, " meter"]
    surprise: Float[Array, " meter"]
    spread: Float[Array, ""]
    pair: Float[Array, ""]
    node: Float[Array, ""]


@jax.jit
def bin_scores(
    z: Float[Array, " meter"],
    inverse_scale: Float[Array, " meter"],
    correlation: Float[Array, "meter meter"],
    correction: Float[Array, " meter"],
    busy: Bool[Array, " meter"],
    signatures: Signatures,
) -> BinScores:
    """Scores of standardised residuals under a learned correlation. `inverse_scale` is 0 for an unknown meter.

    A meter's surprise is its residual given all the others, and `correction` its variance out of sample.
    `spread` is a trimmed root mean square of the busy meters' surprises: near 1
    in a usual bin, larger when the whole pattern is unusual, and hardly moved by a single pair.
    """
    known = inverse_scale > 0
    both = known[:, None] & known[None, :]
    identity = jnp.eye(len(z))
    factor = jnp.linalg.cholesky(jnp.where(both, correlation, identity))
    precision = jnp.where(both, jax.scipy.linalg.cho_solve((factor, True), identity), 0.0)
    solved = precision @ z / correction
    root = jnp.sqrt(correction)
    precision = precision / root[:, None] / root[None, :]
    surprise = solved / jnp.sqrt(jnp.where(known, jnp.diag(precision), 1.0))
    return BinScores(
        precision=precision,
        solved=solved,
        surprise=surprise,
        spread=_spread(surprise, busy),
        # A fall needs traffic to lose, so it is left to the node score; a rise can come on any pair.
        pair=_pair_scores(solved, precision, inverse_scale, signatures).max(),
        node=jnp.abs(surprise).max(),
    )


def _spread(surprise: Array, busy: Array) -> Array:
    def capped_mean(_: Array | int, square: Array) -> Array:
        capped = jnp.where(busy, jnp.minimum(surprise**2, _CAP * square), 0.0)
        return (capped.sum() / _CAPPED_MEAN + _IMAGINED_METERS) / (busy.sum() + _IMAGINED_METERS)

    return jnp.sqrt(jax.lax.fori_loop(0, _SPREAD_TURNS, capped_mean, jnp.ones(())))


def _pair_scores(solved: Array, precision: Array, inverse_scale: Array, signatures: Signatures) -> Array:
    """aᵀΣ⁺r / √(aᵀΣ⁺a) for each pair's signature a."""
    meters = signatures.meters
    weights = signatures.weights * inverse_scale[meters]
    blocks = precision[meters[:, :, None], meters[:, None, :]]
    information = (weights[:, :, None] * weights[:, None, :] * blocks).sum((1, 2))
    return (solved[meters] * weights).sum(1) / jnp.sqrt(jnp.where(information > 0, information, 1.0))
