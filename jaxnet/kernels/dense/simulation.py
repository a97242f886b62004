"""Poisson traffic, and what the meters read of it."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt64

from jaxnet.kernels.dense.window import DenseWindow, totals_of
from jaxnet.kernels.draws import PoissonTable, fine_uniforms
from jaxnet.kernels.records import AnyArray


def counts(seed: UInt64[Array, ""], rates: AnyArray, bins: int) -> Float[Array, "bin ..."]:
    return PoissonTable.of(jnp.asarray(rates), float).quantile(fine_uniforms(seed, (bins, *rates.shape)))


def many_counts(task: tuple[UInt64[Array, " case"], Array], *, bins: int) -> Float[Array, "case bin ..."]:
    """From each case's seed and rates."""
    return jax.vmap(partial(counts, bins=bins))(*task)


def window_like(window: DenseWindow, seed: UInt64[Array, ""], rates: AnyArray) -> DenseWindow:
    """New traffic at these rates, read by the window's own meters and with its own gaps."""
    traffic = counts(seed, rates, len(window.totals))
    totals = jnp.where(jnp.isnan(window.totals), jnp.nan, totals_of(traffic, window.routes))
    if window.pair_counts is None:
        return window._replace(totals=totals)
    return window._replace(totals=totals, pair_counts=jnp.where(jnp.isnan(window.pair_counts), jnp.nan, traffic))
