"""A window as dense arrays, and its meters once the observed pairs are taken out of the totals."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxnet.core.window.excess import ROUNDING
from jaxnet.kernels.dense.network import Network
from jaxnet.kernels.em.epsilon import Moments
from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.special import divide


class DenseWindow(NamedTuple):
    """NaN is an unknown reading. So is every total in the bins that only pad the window."""

    totals: Float[AnyArray, "bin total"]  # they include the observed pairs
    routes: Float[AnyArray, "route node node"]
    observed: Bool[AnyArray, "node node"]
    pair_counts: Float[AnyArray, "bin node node"] | None  # None if no pair is observed
    n_bins: Float[AnyArray, ""]  # without the padding


class Series(NamedTuple):
    """The readings of some meters, with 0 for an unknown one."""

    values: Float[Array, "bin *meter"]
    known: Bool[Array, "bin *meter"]
    moments: Moments

    @classmethod
    def of(cls, values: Array, known: Array) -> "Series":
        values = jnp.where(known, values, 0.0)
        bins = known.sum(0, dtype=float)
        mean = divide(values.sum(0), bins)
        variance = divide(jnp.where(known, (values - mean) ** 2, 0.0).sum(0), bins)
        return cls(values, known, Moments(bins=bins, mean=mean, variance=variance))


class Meters(NamedTuple):
    """Each observed pair has one view, its own, and the totals hold the rest."""

    network: Network
    totals: Series
    own: Series  # (bin, node, node); never known for a pair that is not observed
    total_means: Float[Array, " total"]  # unlike the readings, below 0 where inexact pairs exceed their total
    n_bins: Float[Array, ""]

    @property
    def observed(self) -> Bool[Array, "node node"]:
        return self.own.moments.bins > 0

    @property
    def has_readings(self) -> Bool[Array, ""]:
        return (self.totals.moments.bins > 0).any() | self.observed.any()

    @property
    def exposure(self) -> Float[Array, "node node"]:
        return self.network.gather(self.totals.moments.bins) + self.own.moments.bins

    def in_play(self, baseline: Array) -> Bool[Array, "node node"]:
        """Every pair but the observed ones with no baseline, no traffic and no gap, whose rate is simply 0."""
        own = self.own.moments
        return self.network.free | (self.observed & ((baseline > 0) | (own.mean > 0) | (own.bins < self.n_bins)))

    def residuals(self, baseline: Array) -> tuple[Array, Array]:
        """Mean less expected reading, of the totals and of the observed pairs; 0 where a meter is never known."""
        totals = jnp.where(self.totals.moments.bins > 0, self.total_means - self.network.loads(baseline), 0.0)
        return totals, jnp.where(self.observed, self.own.moments.mean - baseline, 0.0)


def totals_of(counts: Float[Array, "bin node node"], routes: AnyArray) -> Float[Array, "bin total"]:
    return jnp.hstack([counts.sum(2), counts.sum(1), jnp.einsum("tij,hij->th", counts, routes)])


def meters_of(window: DenseWindow) -> Meters:
    size = len(window.observed)
    is_pair = ~jnp.eye(size, dtype=bool)
    rest = jnp.asarray(window.totals)
    if window.pair_counts is None:
        own = Series.of(jnp.zeros((1, size, size)), jnp.zeros((1, size, size), bool))
    else:
        is_real = (jnp.arange(len(rest)) < window.n_bins)[:, None, None]
        known = is_pair & window.observed & is_real & ~jnp.isnan(window.pair_counts)
        own = Series.of(jnp.asarray(window.pair_counts), known)
        rest = _without_observed(window, own)
    # A pair that is unknown in every bin is not observed after all.
    free = is_pair & (own.moments.bins == 0)
    known = ~jnp.isnan(rest)
    totals = Series.of(jnp.maximum(rest, 0.0), known)
    return Meters(
        network=Network(free, jnp.where(free, window.routes, 0.0)),
        totals=totals,
        own=own,
        total_means=divide(jnp.where(known, rest, 0.0).sum(0), totals.moments.bins),
        n_bins=jnp.asarray(window.n_bins),
    )


def _without_observed(window: DenseWindow, own: Series) -> Array:
    rest = window.totals - totals_of(own.values, window.routes)
    bins = own.moments.bins
    # An unknown pair count spreads to the totals that hold it: their remainder is unknown too.
    gaps = (~own.known & (bins > 0)).astype(float)
    rest = jnp.where(totals_of(gaps, window.routes) > 0, jnp.nan, rest)
    are_inexact = (rest != jnp.rint(rest)).any(where=~jnp.isnan(rest)) & (bins > 0).any()
    return jnp.where(are_inexact & (jnp.abs(rest) <= ROUNDING * window.totals), 0.0, rest)
