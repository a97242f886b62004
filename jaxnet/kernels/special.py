"""Differences of lnΓ, digamma and trigamma that keep their digits when the argument is large.

Each shifts its argument up by recurrence and uses the asymptotic series there, which is good to
1e-11 for arguments of 1 or more and far faster than the general functions.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

_SHIFT = 6


def _tails(x: Array) -> tuple[Array, Array]:
    """digamma(x) - ln(x + shift), and trigamma(x) - 1 / (x + shift)."""
    # The six terms 1 / (x + k) pair up as w / u, so that one division serves them all.
    w, u0 = 2 * x + 5, x * (x + 5)
    u1, u2, top = u0 + 4, u0 + 6, x + _SHIFT
    inverse = 1 / (u0 * u1 * u2 * top)
    r, parts = inverse * (u0 * u1 * u2), [inverse * (top * a * b) for a, b in ((u1, u2), (u0, u2), (u0, u1))]
    r2 = r * r
    first = -r / 2 - r2 * (1 / 12 - r2 * (1 / 120 - r2 * (1 / 252 - r2 * (1 / 240 - r2 / 132))))
    second = r2 * (1 / 2 + r * (1 / 6 - r2 * (1 / 30 - r2 * (1 / 42 - r2 / 30))))
    return first - w * sum(parts), second + sum(part * (w * w * part - 2) for part in parts)


def polygamma_rises(a: Float[Array, ""], n: Float[Array, "*n"]) -> tuple[Float[Array, "*n"], Float[Array, "*n"]]:
    """digamma(a + n) - digamma(a), and the same for trigamma."""
    (first, second), (first_at_a, second_at_a) = _tails(a + n), _tails(a)
    relative = n / (a + _SHIFT)
    return jnp.log1p(relative) + (first - first_at_a), (second - second_at_a) - relative / (a + n + _SHIFT)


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
