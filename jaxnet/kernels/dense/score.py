"""The score test: three statistics of the window, ranked among those of clean windows that are drawn here."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt64

from jaxnet.kernels.constants import LARGEST_TAG
from jaxnet.kernels.dense.network import Network
from jaxnet.kernels.dense.noise import PoissonNoise, Residuals, poisson_noise, residuals
from jaxnet.kernels.dense.window import DenseWindow, meters_of
from jaxnet.kernels.draws import PoissonTable, Purpose, derived_seed, uniforms
from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.special import divide

# Equal counts must tie, whatever the rounding on the way. The statistics are on the scale of χ², so a smaller
# difference than this is no evidence.
_TIED = 1e-4
# Draws are made in blocks of about this many counts, which stay in a processor's cache, and of at least this many
# windows, which fill its vectors.
_COUNTS_IN_BLOCK = 1 << 14
_FEWEST_DRAWS_IN_BLOCK = 16
# Below this relative rise, nine terms of the deviance's series are right to the 1e-7 of 32-bit floats.
_SERIES_BELOW = 0.25
_SERIES = np.array([2 * (-1) ** k / ((k + 1) * (k + 2)) for k in reversed(range(9))], np.float32)
# Its square must still be a 32-bit float.
_LARGEST_RISE = 1e18


class _Streams(NamedTuple):
    """A pair's bins in which the same of its meters are known add up to one Poisson count, a stream.

    So a clean window costs one draw for each pair, or a few where there are gaps, and not T.
    """

    bins: Float[Array, "stream node node"]  # how many it has
    example: Int[Array, "stream node node"]  # one of them
    most: Int[Array, ""]  # the most streams of any pair


class _Stream(NamedTuple):
    """One stream of every pair, with its weight in the meters that know its bins."""

    table: PoissonTable
    in_egress: Float[Array, "node node"]
    in_ingress: Float[Array, "node node"]
    in_routes: Float[Array, "route node node"]


def test(window: DenseWindow, baseline: AnyArray, seed: UInt64[AnyArray, ""], *, draws: int) -> Float[Array, ""]:
    """The whole test. NaN means no verdict."""
    meters = meters_of(window)
    noise = poisson_noise(meters, jnp.asarray(baseline))
    found = residuals(meters, noise)
    ranked = p_value(statistics(noise, found), clean_statistics(noise, seed, draws))
    return settled(ranked, is_ruled_out=found.is_ruled_out, has_readings=meters.has_readings)


def settled(ranked: Array, *, is_ruled_out: Array, has_readings: AnyArray) -> Array:
    return jnp.where(has_readings, jnp.where(is_ruled_out, 0.0, ranked), jnp.nan)


def statistics(noise: PoissonNoise, found: Residuals) -> Float[Array, " 3"]:
    return _statistics(noise, _pair_variance(noise), found.totals[:, None], found.own[:, :, None])[:, 0]


def clean_statistics(noise: PoissonNoise, seed: UInt64[AnyArray, ""], draws: int) -> Float[Array, "3 draw"]:
    """Those of clean windows with the same gaps."""
    size = noise.network.size
    width = max(_FEWEST_DRAWS_IN_BLOCK, 1 << (_COUNTS_IN_BLOCK // size**2).bit_length() >> 1)
    streams = _streams(noise)
    pair_variance = _pair_variance(noise)
    bins = noise.known.sum(0, dtype=float)
    per_bin, per_own_bin = divide(1.0, bins)[:, None], divide(1.0, noise.own_bins)[:, :, None]
    centre = (noise.network.loads(noise.baseline) * (bins > 0))[:, None]
    own_centre = (noise.baseline * (noise.own_bins > 0))[:, :, None]

    first_stream = _stream(noise, streams, 0)

    def block_statistics(block: Array) -> Array:
        def drawn(index: Array | int, stream: _Stream) -> Array:
            uniform = uniforms(derived_seed(seed, Purpose.SCORE_TEST, block, index), size**2, width)
            return stream.table.quantile(uniform.reshape(size, size, width))

        def add_stream(index: Array, totals: Array) -> Array:
            stream = _stream(noise, streams, index)
            return totals + _as_read(stream, drawn(index, stream))

        # An observed pair has only the first stream.
        counts = drawn(0, first_stream)
        totals = jax.lax.fori_loop(1, streams.most, add_stream, _as_read(first_stream, counts))
        return _statistics(noise, pair_variance, totals * per_bin - centre, counts * per_own_bin - own_centre)

    blocks = jax.lax.map(block_statistics, jnp.arange(-(-draws // width)))
    return blocks.swapaxes(0, 1).reshape(3, -1)[:, :draws]


def p_value(found: Float[Array, " 3"], clean: Float[Array, "3 draw"]) -> Float[Array, ""]:
    """How often a window's best rank among the statistics is as good as that of the data. NaN if any overflowed.

    The data is ranked together with the draws, so under the baseline the level is exact for any counts.
    """
    values = jnp.hstack([found[:, None], clean])
    windows = values.shape[1]
    # A rank counts the windows that score at least as high. So a window has rank r or better if it beats the one
    # that comes after r others.
    own_rank = (values >= found[:, None] - _TIED).sum(1).min()

    def has_rank(rank: Array) -> Array:
        return (values - _TIED > _after(values, rank)[:, None]).any(0)

    # Each statistic has a window at every rank, so ties are common. The furthest from the mean wins them.
    spread = values.std(1, keepdims=True)
    standardised = (values - values.mean(1, keepdims=True)) / spread
    reach = jnp.where(spread > _TIED, standardised, -jnp.inf).max(0)
    ranks_higher, ranks_as_high = jax.vmap(has_rank)(own_rank - jnp.array([1, 0]))
    as_extreme = ranks_higher | (ranks_as_high & (reach >= reach[0] - _TIED))
    return jnp.where(jnp.isnan(values).any(), jnp.nan, (1 + as_extreme[1:].sum()) / windows)


def _after(values: Array, others: Array) -> Array:
    """Each row's highest value but so many others, or -inf if there is none. A sort takes seven times as long."""
    # Floats that are not negative are in the order of their bits, so it is found one bit at a time.
    bits = jax.lax.bitcast_convert_type(jnp.maximum(values, 0.0).astype(jnp.float32), jnp.int32)

    def with_bit(step: Array, found: Array) -> Array:
        tried = found | (1 << 30 - step).astype(jnp.int32)
        return jnp.where((bits >= tried[:, None]).sum(1, dtype=jnp.int32) > others, tried, found)

    found = jax.lax.fori_loop(0, 31, with_bit, jnp.zeros(len(values), jnp.int32))
    return jnp.where((bits == found[:, None]) & (others < values.shape[1]), values, -jnp.inf).max(1)


def _pair_variance(noise: PoissonNoise) -> Array:
    """1 / aᵀΣ⁺a, in events."""
    return divide(noise.n_bins**2, noise.network.quadratic(noise.precision) + noise.own_precision)


def _statistics(noise: PoissonNoise, pair_variance: Array, totals: Array, own: Array) -> Float[Array, "3 draw"]:
    """The whole-network score rᵀΣ⁺r, the largest pair score and the largest node score. Draws are the last axis."""
    bins = noise.n_bins
    solved = noise.precision @ totals
    own_solved = noise.own_precision[:, :, None] * own
    along_pairs = noise.network.gather_each(solved) + own_solved
    pairs = _squared_score((pair_variance / bins)[:, :, None] * along_pairs, pair_variance[:, :, None])
    nodes = _squared_score(bins * totals, bins**2 * noise.variance[:, None])
    return jnp.stack([(totals * solved).sum(0) + (own * own_solved).sum((0, 1)), pairs.max((0, 1)), nodes.max(0)])


def _squared_score(excess: Array, mean: Array) -> Array:
    """`jaxnet.kernels.scores.squared_score`, with its logarithm in 32 bits, where a CPU vectorises it."""
    relative = excess * divide(1.0, mean)
    x = jnp.clip(relative, 0.0, _LARGEST_RISE).astype(jnp.float32)
    # The deviance as a share of z². Near 0 its closed form cancels, so there it is summed as a series.
    series = jnp.polyval(_SERIES, x, unroll=len(_SERIES))
    closed = 2 * ((1 + x) * jnp.log(1 + x) - x) / (x * x)
    return excess * relative * jnp.where(x < _SERIES_BELOW, series, closed)


def _stream(noise: PoissonNoise, streams: _Streams, index: Array | int) -> _Stream:
    network, example = noise.network, streams.example[index]
    sources, destinations = jnp.indices(example.shape)
    return _Stream(
        table=PoissonTable.of((noise.baseline * streams.bins[index])[:, :, None], jnp.float32),
        in_egress=1.0 * (network.free & noise.known[example, sources]),
        in_ingress=1.0 * (network.free & noise.known[example, network.size + destinations]),
        in_routes=network.routes * noise.known[:, 2 * network.size :].T[:, example],
    )


def _as_read(stream: _Stream, counts: Array) -> Array:
    """What one stream of each pair adds to the totals that know its bins."""
    egress = (stream.in_egress[:, :, None] * counts).sum(1)
    ingress = (stream.in_ingress[:, :, None] * counts).sum(0)
    return jnp.vstack([egress, ingress, jnp.einsum("hij,ijd->hd", stream.in_routes, counts)])


def _streams(noise: PoissonNoise) -> _Streams:
    # Random whole-number tags make the sum over a pair's known meters a fingerprint of their set.
    tags = np.random.default_rng(0).integers(1, LARGEST_TAG, noise.known.shape[1]).astype(float)
    unweighted = Network(noise.network.free, (noise.network.routes > 0).astype(float))
    prints = unweighted.gather_each((noise.known * tags).T)

    def take_stream(state: tuple[Array, _Streams]) -> tuple[Array, _Streams]:
        left, streams = state
        taken = (left == left.max(2, keepdims=True)) & (left > 0)
        index = streams.most
        bins = taken.sum(2, dtype=float) + jnp.where(index == 0, noise.own_bins, 0.0)
        example = jnp.where(taken, jnp.arange(len(noise.known), dtype=jnp.int32), 0).max(2)
        found = _Streams(streams.bins.at[index].set(bins), streams.example.at[index].set(example), index + 1)
        return jnp.where(taken, 0.0, left), found

    def any_left(state: tuple[Array, _Streams]) -> Array:
        left, streams = state
        return (streams.most == 0) | (left > 0).any()

    # A pair has two ends and H routes, each known or not.
    room = (min(len(noise.known), 2 ** (2 + len(noise.network.routes))), *noise.baseline.shape)
    none = _Streams(jnp.zeros(room), jnp.zeros(room, jnp.int32), jnp.int32(0))
    return jax.lax.while_loop(any_left, take_stream, (prints * (noise.baseline > 0)[:, :, None], none))[1]
