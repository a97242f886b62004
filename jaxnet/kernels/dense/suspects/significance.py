"""Bonferroni's bound over all that the network could have named, with a rise judged as a count."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxnet.kernels.constants import CONTINUITY_CORRECTION, LEAST_VARIANCE


def explanations(size: int) -> int:
    """The pairs; each node's two sides, as a whole and as lone meters; and the volume."""
    return size * (size - 1) + 4 * size + 1


class Significance(NamedTuple):
    n_bins: Float[Array, ""]
    least_square: Float[Array, ""]  # the z² that is significant

    def squares(self, sizes: Array, variances: Array) -> Array:
        events = jnp.maximum(jnp.abs(sizes) * self.n_bins - CONTINUITY_CORRECTION, 0.0)
        mean = variances * self.n_bins**2 + LEAST_VARIANCE
        as_rise = jnp.maximum(2 * ((mean + events) * jnp.log1p(events / mean) - events), 0.0)
        return jnp.where(sizes > 0, as_rise, events**2 / mean)

    def passes(self, sizes: Array, variances: Array) -> Array:
        return self.squares(sizes, variances) >= self.least_square

    def p_values(self, sizes: Array, variances: Array, size: int) -> Array:
        return 2 * explanations(size) * ndtr(-jnp.sqrt(self.squares(sizes, variances)))
