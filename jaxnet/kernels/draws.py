"""Random counts on the device, by inversion: one uniform each, and no loop whose length depends on the draw.

JAX's own Poisson sampler rejects in a loop, which is 20 times slower on a CPU, and it is wrong above means of 1e6.
Logarithms are taken in 32 bits, where a CPU vectorises them; counts and probabilities stay in 64.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfinv
from jax.typing import DTypeLike
from jaxtyping import Array, Float, UInt64

from jaxnet.kernels.records import AnyArray

# Below this mean the distribution function is summed. From here on the expansion is right to 1e-4.
_SUMMED = 10.0
# At that mean, the terms past these hold under 1e-8 of the probability.
_TERMS = 33


class Purpose(IntEnum):
    """Labels for `derived_seed`, so that one seed can simulate a window and also test it."""

    TRAFFIC = 0
    START = 1
    SCORE_TEST = 2
    BOOTSTRAP = 3


def uniforms(seed: UInt64[Array, ""], rows: int, columns: int) -> Float[Array, "row column"]:
    """32-bit floats strictly between 0 and 1: the middles of 2²³ equal steps.

    They come from SplitMix64 (Steele, Lea and Flood, 2014), whose constants these are. It fuses into the kernel that
    uses it, where JAX's generators take ten times as long on a CPU.
    """
    counter = jnp.arange(rows * columns, dtype=jnp.uint64).reshape(rows, columns)
    return ((_mixed(seed, counter) >> 41).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def fine_uniforms(seed: UInt64[Array, ""], shape: tuple[int, ...]) -> Float[Array, "..."]:
    """The same in 2⁵² steps, so that even the rarest event has its chance."""
    counter = jnp.arange(math.prod(shape), dtype=jnp.uint64).reshape(shape)
    return ((_mixed(seed, counter) >> 12).astype(jnp.int64).astype(float) + 0.5) * 2.0**-52


def derived_seed(seed: UInt64[AnyArray, ""], *labels: Array | int) -> UInt64[Array, ""]:
    """A seed whose numbers have nothing to do with those of any other seed or labels."""
    state = jnp.asarray(seed)
    for label in (0, *labels):
        state = _mixed(state, jnp.asarray(label, jnp.uint64) + 1)
        state ^= state >> 31
    return state


def _mixed(seed: Array, counter: Array) -> Array:
    state = seed + counter * jnp.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * jnp.uint64(0xBF58476D1CE4E5B9)
    return (state ^ (state >> 27)) * jnp.uint64(0x94D049BB133111EB)


def normal_quantile(uniform: Float[Array, "..."]) -> Float[Array, "..."]:
    return 2**0.5 * erfinv(2 * uniform - 1)


class PoissonTable(NamedTuple):
    """What inversion needs of some means. Made once, it serves any number of draws."""

    below: Float[Array, "term *mean"]  # the distribution function
    whole: Float[Array, "*mean"]
    fraction: Float[Array, "*mean"]
    root: Float[Array, "*mean"]
    inverse_root: Float[Array, "*mean"]

    @classmethod
    def of(cls, mean: Array, dtype: DTypeLike) -> "PoissonTable":
        """For uniforms of that type. The whole part stays in 64 bits, so a count is right at any mean."""
        counts = np.arange(_TERMS).reshape(-1, *[1] * mean.ndim)
        small = jnp.minimum(mean, _SUMMED)
        terms = jnp.cumprod(jnp.where(counts == 0, jnp.exp(-small), small / np.maximum(counts, 1)), axis=0)
        root = jnp.sqrt(jnp.maximum(mean, _SUMMED))
        narrow = (values.astype(dtype) for values in (mean - jnp.floor(mean), root, 1 / root))
        return cls(jnp.cumsum(terms, axis=0).astype(dtype), jnp.floor(mean), *narrow)

    def quantile(self, uniform: Array) -> Array:
        summed = sum((uniform > below).astype(uniform.dtype) for below in self.below)
        deviation = _deviation(normal_quantile(uniform), self.root, self.inverse_root)
        expanded = jnp.maximum(self.whole + jnp.floor(self.fraction + deviation).astype(float), 0.0)
        return jnp.where(self.whole < _SUMMED, jnp.asarray(summed, float), expanded)


def poisson_quantile(uniform: Float[Array, "..."], mean: Float[Array, "..."]) -> Float[Array, "..."]:
    """The same with no table, for means that differ in every draw."""
    term = below = jnp.exp(-mean)
    summed = 1.0 * (uniform > below)
    for count in range(1, _TERMS):
        term *= mean * (1 / count)
        below += term
        summed += uniform > below
    root = jnp.sqrt(jnp.maximum(mean, _SUMMED))
    expanded = jnp.floor(mean + _deviation(normal_quantile(uniform).astype(float), root, 1 / root))
    return jnp.where(mean < _SUMMED, summed, jnp.maximum(expanded, 0.0))


def _deviation(normal: Array, root: Array, inverse_root: Array) -> Array:
    """From a large mean, by the expansion about the normal of Giles (2016): right to 1e-4 in probability or better."""
    square = normal * normal
    correction = (
        -normal * (1 / 36 + square * (1 / 72)) + (-8 / 405 + square * (7 / 810 + square * (1 / 270))) * inverse_root
    )
    return root * normal + (1 / 3 + square * (1 / 6)) + correction * inverse_root


def gamma_factors(first: Array, second: Array, shape: Array) -> Array:
    """Gamma variables of mean 1, from two uniforms each.

    Wilson and Hilferty's cube gives one of the shape plus 1, and a power of the second uniform brings that down.
    """
    spread = 1 / (9 * (shape + 1))
    cube = jnp.maximum(1 - spread + jnp.sqrt(spread) * normal_quantile(first), 0.0) ** 3
    return cube * (1 + 1 / shape) * jnp.exp(jnp.log(second) / shape)
