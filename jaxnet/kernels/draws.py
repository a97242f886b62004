"""Random counts on the device, by inversion: one uniform each, and no loop whose length depends on the draw.

JAX's own Poisson sampler rejects in a loop, which is 20 times slower on a CPU, and it is wrong above means of 1e6.
Logarithms are taken in 32 bits, where a CPU vectorises them; counts and probabilities stay in 64.
"""

import jax.numpy as jnp
from jax.scipy.special import erfinv
from jaxtyping import Array, Float, UInt64

# Below this mean the distribution function is summed. From here on the expansion is right to 1e-4.
_SUMMED = 10.0
# At that mean, the terms past these hold under 1e-8 of the probability.
_TERMS = 33


def uniforms(seed: UInt64[Array, ""], rows: int, columns: int) -> Float[Array, "row column"]:
    """32-bit floats strictly between 0 and 1: the middles of 2²³ equal steps.

    They come from SplitMix64 (Steele, Lea and Flood, 2014), whose constants these are. It fuses into the kernel that
    uses it, where JAX's generators take ten times as long on a CPU.
    """
    counter = jnp.arange(rows * columns, dtype=jnp.uint64).reshape(rows, columns)
    state = seed + counter * jnp.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * jnp.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * jnp.uint64(0x94D049BB133111EB)
    return ((state >> 41).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def normal_quantile(uniform: Float[Array, "..."]) -> Float[Array, "..."]:
    return 2**0.5 * erfinv(2 * uniform - 1)


def poisson_quantile(uniform: Float[Array, "..."], mean: Float[Array, "..."]) -> Float[Array, "..."]:
    """For larger means, the expansion about the normal of Giles (2016), right to 1e-4 in probability or better."""
    term = below = jnp.exp(-mean)
    summed = 1.0 * (uniform > below)
    for count in range(1, _TERMS):
        term *= mean * (1 / count)
        below += term
        summed += uniform > below
    normal = normal_quantile(uniform).astype(float)
    root = jnp.sqrt(jnp.maximum(mean, _SUMMED))
    square = normal * normal
    correction = -normal * (1 / 36 + square / 72) + (-8 / 405 + square * (7 / 810 + square / 270)) / root
    expanded = jnp.floor(mean + root * normal + (1 / 3 + square / 6) + correction / root)
    return jnp.where(mean < _SUMMED, summed, jnp.maximum(expanded, 0.0))


def gamma_factors(first: Array, second: Array, shape: Array) -> Array:
    """Gamma variables of mean 1, from two uniforms each.

    Wilson and Hilferty's cube gives one of the shape plus 1, and a power of the second uniform brings that down.
    """
    spread = 1 / (9 * (shape + 1))
    cube = jnp.maximum(1 - spread + jnp.sqrt(spread) * normal_quantile(first), 0.0) ** 3
    return cube * (1 + 1 / shape) * jnp.exp(jnp.log(second) / shape)
