"""Random counts on the device, by inversion: one uniform each, and no loop whose length depends on the draw.

JAX's own Poisson sampler rejects in a loop, which is 20 times slower on a CPU, and it is wrong above means of 1e6.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import erfinv
from jaxtyping import Array, Float

# Below this mean the distribution function is summed. Its terms past the last hold under 1e-11 of the probability.
_SUMMED = 10.0
_TERMS = 38


def _normal_quantile(uniform: Array) -> Array:
    return 2**0.5 * erfinv(jnp.clip(2 * uniform - 1, -1 + 1e-15, 1 - 1e-15))


def poisson_quantile(uniform: Float[Array, "..."], mean: Float[Array, "..."]) -> Float[Array, "..."]:
    """For larger means, the expansion about the normal of Giles (2016), right to 1e-4 in probability or better."""
    term = below = jnp.exp(-mean)
    summed = 1.0 * (uniform > below)
    for count in range(1, _TERMS):
        term *= mean * (1 / count)
        below += term
        summed += uniform > below
    w, root = _normal_quantile(uniform), jnp.sqrt(jnp.maximum(mean, _SUMMED))
    square = w * w
    correction = -w * (1 / 36 + square / 72) + (-8 / 405 + square * (7 / 810 + square / 270)) / root
    expanded = jnp.floor(mean + root * w + (1 / 3 + square / 6) + correction / root)
    return jnp.where(mean < _SUMMED, summed, jnp.maximum(expanded, 0.0))


def gamma_factors(key: Array, shape: Float[Array, " pair"], draws: int) -> Float[Array, "pair draw"]:
    """Gamma variables of mean 1: Wilson and Hilferty's cube for the shape plus 1, brought down by a uniform's power."""
    first, second = jax.random.uniform(key, (2, len(shape), draws))
    shape = shape[:, None]
    spread = 1 / (9 * (shape + 1))
    cube = jnp.maximum(1 - spread + jnp.sqrt(spread) * _normal_quantile(first), 0.0) ** 3
    return cube * (1 + 1 / shape) * jnp.exp(jnp.log1p(-second) / shape)
