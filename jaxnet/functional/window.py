"""The public window, and the checks between it and the kernels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxnet.core.errors import InputError
from jaxnet.core.window.excess import ROUNDING
from jaxnet.kernels.dense.window import DenseWindow, totals_of


class Window(NamedTuple):
    """What the meters of P nodes read in T bins. It is a pytree, so a batch is a `Window` with a leading axis.

    NaN is an unknown reading. Matrices have senders in the rows, and their diagonals are ignored.

    Attributes:
        egress: what each node sent, (T, P), the observed pairs included. None if that is not metered.
        ingress: what each node received, likewise.
        flows: the readings of H other meters, such as links, (T, H).
        routes: each pair's weight in those meters, (H, P, P).
        observed: which pairs' own traffic is seen, (P, P).
        pair_counts: that traffic, (T, P, P). Entries of the other pairs are ignored.
    """

    egress: ArrayLike | None
    ingress: ArrayLike | None
    flows: ArrayLike | None = None
    routes: ArrayLike | None = None
    observed: ArrayLike | None = None
    pair_counts: ArrayLike | None = None


def check_precision() -> None:
    if not jax.enable_x64.value:
        raise InputError(
            "jaxnet.functional needs float64; call jax.config.update('jax_enable_x64', True) first, "
            "or work inside `with jax.enable_x64(True)`"
        )


def shaped(name: str, value: ArrayLike, shape: tuple[int | str, ...]) -> Array:
    """The value as floats. An axis of `shape` that is a letter may have any length."""
    try:
        array = jnp.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is a {type(value).__name__}; give a dense array of numbers") from None
    fits = (isinstance(wanted, str) or wanted == found for wanted, found in zip(shape, array.shape, strict=False))
    if array.ndim != len(shape) or not all(fits):
        wanted = ", ".join(map(str, shape))
        raise InputError(f"{name} has shape {array.shape}; give ({wanted}), and use jax.vmap for a batch")
    return array


def rate_matrix(name: str, value: ArrayLike) -> Array:
    """Checked, and without self-traffic."""
    size = len(shaped(name, value, ("P", "P")))
    if size < 2:
        raise InputError(f"{name} has {size} row(s); a network needs 2 nodes or more")
    return without_diagonal(shaped(name, value, (size, size)))


def without_diagonal(array: Array) -> Array:
    return jnp.where(jnp.eye(array.shape[-1], dtype=bool), 0.0, array)


def dense_window(window: Window, size: int) -> DenseWindow:
    if not isinstance(window, Window):
        raise InputError(f"window is a {type(window).__name__}; give a jaxnet.functional.Window")
    for one, other in (("flows", "routes"), ("observed", "pair_counts")):
        if (getattr(window, one) is None) != (getattr(window, other) is None):
            raise InputError(f"{one} and {other} go together: give both or neither")
    tables = [table for table in (window.egress, window.ingress, window.flows, window.pair_counts) if table is not None]
    bins = next(iter(jnp.asarray(tables[0]).shape), 0) if tables else 0
    if not bins:
        raise InputError("there are no readings; give egress, ingress, flows or pair_counts for at least one bin")

    def or_unknown(name: str, table: ArrayLike | None, width: int) -> Array:
        return jnp.full((bins, width), jnp.nan) if table is None else shaped(name, table, (bins, width))

    routes = checked_routes(window.routes, size)
    sides = or_unknown("egress", window.egress, size), or_unknown("ingress", window.ingress, size)
    return DenseWindow(
        totals=jnp.hstack([*sides, or_unknown("flows", window.flows, len(routes))]),
        routes=routes,
        observed=checked_mask(window.observed, size),
        pair_counts=None
        if window.pair_counts is None
        else shaped("pair_counts", window.pair_counts, (bins, size, size)),
        n_bins=jnp.asarray(bins, float),
    )


def checked_routes(routes: ArrayLike | None, size: int) -> Array:
    if routes is None:
        return jnp.zeros((0, size, size))
    return without_diagonal(shaped("routes", routes, ("H", size, size)))


def checked_mask(observed: ArrayLike | None, size: int) -> Array:
    if observed is None:
        return jnp.zeros((size, size), bool)
    return without_diagonal(shaped("observed", observed, (size, size))) != 0


def is_sound(window: DenseWindow, rates: Array, allowed_excess: float = ROUNDING) -> Array:
    """Whether the ordinary calls would take these values. Observed pairs may pass their total by that share."""
    totals = jnp.asarray(window.totals)
    checks = [are_amounts(rates), are_amounts(window.routes), are_amounts(jnp.where(jnp.isnan(totals), 0.0, totals))]
    if window.pair_counts is not None:
        counts = jnp.where(window.observed & ~jnp.isnan(window.pair_counts), window.pair_counts, 0.0)
        checks += [are_amounts(counts), ~(totals_of(counts, window.routes) > totals * (1 + allowed_excess)).any()]
    return jnp.stack(checks).all()


def are_amounts(values: ArrayLike) -> Array:
    return (jnp.isfinite(values) & jnp.greater_equal(values, 0)).all()
