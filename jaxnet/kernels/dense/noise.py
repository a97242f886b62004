"""How the meters' means scatter about an exact baseline, and what that baseline rules out."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float

from jaxnet.core.window.excess import ROUNDING
from jaxnet.kernels.constants import RIDGE, RIDGE_PASSES, SUMMING, TRACE
from jaxnet.kernels.dense.network import Network
from jaxnet.kernels.dense.window import Meters
from jaxnet.kernels.special import divide


class PoissonNoise(NamedTuple):
    """All that clean windows depend on. Trials that have it in common can share their draws."""

    network: Network
    baseline: Float[Array, "node node"]
    known: Bool[Array, "bin total"]
    own_bins: Float[Array, "node node"]
    n_bins: Float[Array, ""]
    variance: Float[Array, " total"]
    precision: Float[Array, "total total"]
    own_precision: Float[Array, "node node"]  # observed pairs are independent of every other meter

    @property
    def own_variance(self) -> Float[Array, "node node"]:
        return divide(self.baseline, self.own_bins)


class Residuals(NamedTuple):
    totals: Float[Array, " total"]
    own: Float[Array, "node node"]
    is_ruled_out: Bool[Array, ""]  # no traffic on the baseline's pairs could give them


def poisson_noise(meters: Meters, baseline: Float[Array, "node node"]) -> PoissonNoise:
    """With gaps, the covariance of two means is Σ_mn T_mn / (T_m T_n), where T_mn bins know both meters."""
    bins, own_bins = meters.totals.moments.bins, meters.own.moments.bins
    shares = meters.totals.known * divide(1.0, bins)
    covariance = meters.network.gram(baseline) * (shares.T @ shares)
    variance = jnp.diag(covariance)
    scale = divide(1.0, jnp.sqrt(variance))
    is_diagonal = jnp.eye(len(bins), dtype=bool)
    correlation = jnp.where(is_diagonal, 1 + RIDGE, scale[:, None] * covariance * scale)
    factor = jax.lax.linalg.cholesky(correlation, symmetrize_input=False)
    precision = scale[:, None] * cho_solve((factor, True), jnp.eye(len(bins))) * scale
    # A meter that cannot vary gets the ridge's share of one event.
    return PoissonNoise(
        network=meters.network,
        baseline=baseline,
        known=meters.totals.known,
        own_bins=own_bins,
        n_bins=meters.n_bins,
        variance=variance,
        precision=jnp.where(is_diagonal & (variance == 0), bins**2 / RIDGE, precision),
        own_precision=jnp.where(baseline > 0, divide(own_bins, baseline), own_bins**2 / RIDGE),
    )


def residuals(meters: Meters, noise: PoissonNoise) -> Residuals:
    """The window's own, without what lies outside the covariance's range if that is only rounding."""
    totals, own = meters.residuals(noise.baseline)
    varies = noise.variance > 0
    outside = totals * varies
    for _ in range(RIDGE_PASSES):
        outside = RIDGE * noise.variance * (noise.precision @ outside)
    impossible = jnp.where(varies, outside, totals)
    own_impossible = jnp.where(noise.baseline > 0, 0.0, own)
    is_ruled_out = _is_ruled_out(meters, varies, impossible, own_events=(own_impossible * noise.own_bins).sum())
    return Residuals(
        totals=jnp.where(is_ruled_out, totals, totals - impossible),
        own=jnp.where(is_ruled_out, own, own - own_impossible),
        is_ruled_out=is_ruled_out,
    )


def surplus(meters: Meters) -> tuple[Float[Array, " bin"], Bool[Array, " bin"]]:
    """Total egress less total ingress, and the bins in which all of both are known. It is 0 in the others."""
    size = meters.network.size
    complete = meters.totals.known[:, : 2 * size].all(1)
    values = meters.totals.values
    return complete * (values[:, :size].sum(1) - values[:, size : 2 * size].sum(1)), complete


def _is_ruled_out(meters: Meters, varies: Array, impossible: Array, own_events: Array) -> Array:
    """The three checks that `jaxnet.detection.score.ruled_out` puts into words."""
    totals, ends = meters.totals, slice(2 * meters.network.size)
    events = jnp.abs(impossible) * totals.moments.bins / meters.network.largest_weights
    on_silent_meters = events.sum(where=~varies) + own_events > TRACE

    are_whole = jnp.stack([(series.values == jnp.rint(series.values)).all() for series in (totals, meters.own)]).all()
    rounding = jnp.where(are_whole, RIDGE, ROUNDING) * meters.total_means
    inconsistent = events.sum(where=jnp.abs(impossible) > rounding) + own_events > TRACE

    traffic = meters.total_means[ends] @ totals.moments.bins[ends]
    slack = jnp.maximum(TRACE, jnp.where(are_whole, SUMMING, ROUNDING) * traffic)
    return on_silent_meters | inconsistent | (jnp.abs(surplus(meters)[0]).sum() > slack)
