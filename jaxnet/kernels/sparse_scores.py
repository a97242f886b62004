"""The score test's steps on a large network, at a cost in the baseline's pairs. Each works on a block of draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt64

from jaxnet.kernels import draws, sparse_algebra
from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.scores import Signatures, along_pairs, squared_score, window_statistics
from jaxnet.kernels.sparse_algebra import SparseColumns

# What each of a block's four seeds is for.
_RATE_SEEDS = slice(2)
_COUNT_SEED = 2
_ERROR_SEED = 3


class Source(NamedTuple):
    """What clean windows are drawn from. A stream is one Poisson count: a pair's traffic in some of the bins."""

    streams: SparseColumns  # from the streams' counts to the meters' means
    mean: Float[AnyArray, " stream"]
    pair: Int[AnyArray, " stream"]
    evidence: Float[AnyArray, " pair"] | None  # the events that each rate was estimated from; None if they are exact
    parts: SparseColumns | None  # from each observed pair's meter to the totals that hold it; None if meters are exact
    meter_error: Float[AnyArray, ""] | float
    known: Float[AnyArray, " meter"]
    centre: Float[AnyArray, " meter"]


class Classes(NamedTuple):
    """The egress and the ingress meters, each in classes of like variance. Padding is a meter that reads 0."""

    meters: Int[AnyArray, "2 group member"]
    variance: Float[AnyArray, " meter"]


class Scoring(NamedTuple):
    """Variances are in events per window."""

    bins: Float[AnyArray, ""] | float
    signatures: Signatures
    pair_variance: Float[AnyArray, " pair"]
    node_variance: Float[AnyArray, " meter"]
    solved_classes: Classes
    plain_classes: Classes
    balance: Float[AnyArray, " meter"]


def rate_factors(seeds: Array, evidence: Array, width: int) -> Array:
    first, second = (draws.uniforms(seed, len(evidence), width) for seed in seeds[_RATE_SEEDS])
    return draws.gamma_factors(first, second, evidence.astype(jnp.float32)[:, None])


def clean_counts(seeds: Array, source: Source, factors: Array | None, width: int) -> Array:
    mean = jnp.asarray(source.mean)[:, None] * (1.0 if factors is None else factors[source.pair])
    return draws.poisson_quantile(draws.uniforms(seeds[_COUNT_SEED], len(mean), width), mean)


def clean_residuals(seeds: Array, source: Source, counts: Array) -> Array:
    meters = len(source.centre)
    readings = sparse_algebra.times(source.streams, counts, meters)
    if source.parts is not None:
        errors = source.meter_error * draws.normal_quantile(draws.uniforms(seeds[_ERROR_SEED], *readings.shape))
        whole = readings + sparse_algebra.times(source.parts, readings, meters)
        readings += errors * whole - sparse_algebra.times(source.parts, errors * readings, meters)
    return source.known[:, None] * readings - source.centre[:, None]


def probes(
    seed: UInt64[Array, ""],
    streams: SparseColumns,
    deviation: Float[Array, " stream"],
    own: Float[Array, " meter"],
    width: int,
) -> Float[Array, "meter draw"]:
    """Residuals with the right covariance, in which each stream and meter is off by exactly one deviation."""
    signs = jnp.sign(draws.uniforms(seed, len(deviation) + len(own), width) - 0.5)
    shared, alone = jnp.split(signs, [len(deviation)])
    return sparse_algebra.times(streams, deviation[:, None] * shared, len(own)) + own[:, None] * alone


def mean_squares(solved: Float[Array, "meter draw"], signatures: Signatures) -> tuple[Array, Array]:
    """Over solved probes these estimate the diagonal of Σ⁺, and aᵀΣ⁺a for each pair."""
    return (solved**2).mean(1), (along_pairs(solved, signatures) ** 2).mean(1)


def statistics(
    residuals: Float[Array, "meter draw"], solved: Float[Array, "meter draw"], scoring: Scoring
) -> Float[Array, "5 draw"]:
    """The three of `window_statistics`, the largest score of any new pair, and the imbalance."""
    events = residuals * scoring.bins
    solved = solved / scoring.bins
    usual = window_statistics(events, solved, scoring.signatures, scoring.pair_variance, scoring.node_variance)
    # The solved residuals are the sharper, unless both ends lie in a part that is only weakly tied to the rest.
    plain = events * scoring.plain_classes.variance[:, None]
    new = jnp.maximum(_best_new_pair(solved, scoring.solved_classes), _best_new_pair(plain, scoring.plain_classes))
    return jnp.vstack([usual, new, jnp.abs(scoring.balance @ events)])


def _best_new_pair(scores: Array, classes: Classes) -> Array:
    """The largest of all P² pair scores, from each meter's own score and its variance.

    The ends of a pair that has no baseline are nearly independent, so its score is the sum of theirs. Within a class
    the highest meter makes the best pair with any partner, so only the classes' leaders need be tried together.
    """
    variance = classes.variance[classes.meters]
    standard = scores[classes.meters] * jnp.where(variance > 0, jax.lax.rsqrt(variance), 0.0)[..., None]
    leaders = jnp.take_along_axis(classes.meters, standard.argmax(2), 2)
    egress_score, ingress_score = jnp.take_along_axis(scores[None], leaders, 1)
    egress_variance, ingress_variance = classes.variance[leaders]
    information = egress_variance[:, None] + ingress_variance
    mean = jnp.where(information > 0, 1 / information, 0.0)
    excess = mean * jnp.maximum(egress_score[:, None] + ingress_score, 0.0)
    return squared_score(excess, mean).max((0, 1))
