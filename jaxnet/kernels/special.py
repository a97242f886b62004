"""A safe quotient, and differences of lnΓ, digamma and trigamma that keep their digits for large arguments.

Each difference shifts its argument up by recurrence and uses the asymptotic series there, which is good to
1e-11 for arguments of 1 or more and far faster than the general functions.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxnet.kernels.records import AnyArray

# The steps of recurrence that the stated accuracy takes. `_tails` is written out for exactly this many.
_SHIFT = 6


class Polygammas(NamedTuple):
    digamma: Float[Array, "*n"]
    trigamma: Float[Array, "*n"]


def divide(top: AnyArray | float, bottom: AnyArray) -> Array:
    """top / bottom, and 0 where the bottom is not positive."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1.0), 0.0)


def _tails(x: Array) -> Polygammas:
    """digamma(x) - ln(x + shift), and trigamma(x) - 1 / (x + shift)."""
    # The six terms 1 / (x + k) pair up, k with 5 - k, as w / u. So one division serves them all.
    w = 2 * x + 5
    u0 = x * (x + 5)
    u1 = u0 + 4
    u2 = u0 + 6
    top = x + _SHIFT
    inverse = 1 / (u0 * u1 * u2 * top)
    r = inverse * (u0 * u1 * u2)  # 1 / top
    inverse_us = [inverse * (top * a * b) for a, b in ((u1, u2), (u0, u2), (u0, u1))]
    r2 = r * r
    digamma_series = -r / 2 - r2 * (1 / 12 - r2 * (1 / 120 - r2 * (1 / 252 - r2 * (1 / 240 - r2 / 132))))
    trigamma_series = r2 * (1 / 2 + r * (1 / 6 - r2 * (1 / 30 - r2 * (1 / 42 - r2 / 30))))
    return Polygammas(
        digamma=digamma_series - w * sum(inverse_us),
        trigamma=trigamma_series + sum(inverse_u * (w * w * inverse_u - 2) for inverse_u in inverse_us),
    )


def polygamma_rises(a: Float[Array, ""], n: Float[Array, "*n"]) -> Polygammas:
    """digamma(a + n) - digamma(a), and the same for trigamma."""
    at_end = _tails(a + n)
    at_a = _tails(a)
    relative = n / (a + _SHIFT)
    return Polygammas(
        digamma=jnp.log1p(relative) + (at_end.digamma - at_a.digamma),
        trigamma=(at_end.trigamma - at_a.trigamma) - relative / (a + n + _SHIFT),
    )


def log_gamma_rise(a: Float[Array, ""], n: Float[Array, "*n"]) -> Float[Array, "*n"]:
    """lnΓ(a + n) - lnΓ(a) - n ln(a + shift)."""

    def stirling(x: Array) -> Array:
        r2 = 1 / (x * x)
        return (1 / 12 - r2 * (1 / 360 - r2 * (1 / 1260 - r2 * (1 / 1680 - r2 / 1188)))) / x

    top = a + _SHIFT
    recurrence = sum(jnp.log1p(n / (a + k)) for k in range(_SHIFT))
    return (top + n - 0.5) * jnp.log1p(n / top) - n + stirling(top + n) - stirling(top) - recurrence


def log_shifted(a: Float[Array, ""]) -> Float[Array, ""]:
    """The ln(a + shift) that `log_gamma_rise` leaves out."""
    return jnp.log(a + _SHIFT)
