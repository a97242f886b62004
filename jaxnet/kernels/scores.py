"""Score statistics: how strongly the meters' residuals point at each pair and each node."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnet.kernels.learned_scores import BinErrors, BinScores, scores_under
from jaxnet.kernels.records import AnyArray, Signatures


def squared_score(excess: AnyArray, mean: AnyArray) -> Array:
    """z² for an excess over a Poisson mean: the deviance for a rise, so that tiny means do not rule the maximum."""
    safe = jnp.where(mean > 0, mean, 1.0)
    rise = jnp.maximum(excess, 0.0)
    deviance = 2 * ((safe + rise) * jnp.log1p(rise / safe) - rise)
    return jnp.where(mean > 0, jnp.where(excess > 0, deviance, excess**2 / safe), 0.0)


def along_pairs(values: Float[Array, "meter draw"], signatures: Signatures) -> Float[Array, "pair draw"]:
    """Aᵀ times the values."""
    slots = zip(signatures.meters.T, signatures.weights.T, strict=True)
    return reduce(jnp.add, (weights[:, None] * values[meters] for meters, weights in slots))


def window_statistics(
    residuals: Float[Array, "meter draw"],
    solved: Float[Array, "meter draw"],
    signatures: Signatures,
    pair_variance: Float[AnyArray, " pair"],
    node_variance: Float[AnyArray, " meter"],
) -> Float[Array, "3 draw"]:
    """The whole-network score rᵀΣ⁺r, the largest pair score and the largest node score, for each draw.

    Residuals are in events per window, `solved` is Σ⁺r, and `pair_variance` is 1 / aᵀΣ⁺a.
    """
    excess = pair_variance[:, None] * along_pairs(solved, signatures)
    pairs = squared_score(excess, pair_variance[:, None]).max(0)
    nodes = squared_score(residuals, node_variance[:, None]).max(0)
    return jnp.stack([(residuals * solved).sum(0), pairs, nodes])


def bin_scores(errors: BinErrors, signatures: Signatures) -> BinScores:
    """`learned_scores` on the device."""
    known = errors.inverse_scale > 0
    both = known[:, None] & known[None, :]
    identity = jnp.eye(len(known))
    factor = jnp.linalg.cholesky(jnp.where(both, errors.correlation, identity))
    precision = jnp.where(both, jax.scipy.linalg.cho_solve((factor, True), identity), 0.0)
    return scores_under(errors, precision, signatures)
