"""Every number that describes the suspects, so that the host has only to put names to them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnet.core.kinds import NO_END, Kind
from jaxnet.core.results import SMALLEST_P_VALUE
from jaxnet.kernels.constants import LEAST_GAIN, MAX_SUSPECTS, MOST_RIVALS, RIDGE, TIE, Z_95
from jaxnet.kernels.dense.noise import PoissonNoise, Residuals
from jaxnet.kernels.dense.suspects.regression import EMPTY, Joint, Layout, Regression, length, next_couple, regression
from jaxnet.kernels.dense.suspects.relays import split_relays
from jaxnet.kernels.dense.suspects.search import choose
from jaxnet.kernels.dense.suspects.significance import Significance
from jaxnet.kernels.dense.window import Meters
from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.special import divide


class Findings(NamedTuple):
    """One slot for each chosen candidate, which is given by its position in the `Layout`."""

    chosen: Int[AnyArray, "*trial slot"]
    is_significant: Bool[AnyArray, "*trial"]  # if not, the one choice is only the best, for an alarm to name
    is_shown: Bool[AnyArray, "*trial slot"]  # false for an empty slot, and for a mere exception to a wider change
    is_hidden: Bool[AnyArray, "*trial slot"]
    p_value: Float[AnyArray, "*trial slot"]
    gain: Float[AnyArray, "*trial slot"]
    expected: Float[AnyArray, "*trial slot"]
    size: Float[AnyArray, "*trial slot"]  # the change in its whole traffic, what the others add to it included
    margin: Float[AnyArray, "*trial slot"]
    rivals: Int[AnyArray, "*trial slot rival"]
    exchanges: Bool[AnyArray, "*trial slot slot"]  # two pairs fit about as well with their destinations exchanged


class _Chosen(NamedTuple):
    """What the layout says of each slot."""

    kind: Int[Array, " slot"]
    source: Int[Array, " slot"]
    destination: Int[Array, " slot"]
    expected: Float[Array, " slot"]
    is_used: Bool[Array, " slot"]


def find(meters: Meters, noise: PoissonNoise, found: Residuals, least_square: AnyArray) -> Findings:
    """A candidate is significant if its z² reaches `least_square`."""
    size, bins = noise.network.size, noise.n_bins
    layout = Layout.of(size)
    in_play = meters.in_play(noise.baseline)
    fits = regression(noise, found, in_play)
    significance = Significance(bins, jnp.asarray(least_square))
    chosen, is_significant = choose(fits, layout, significance)
    chosen = split_relays(meters, fits, layout, significance, chosen)

    joint = fits.joint(chosen)
    kind, source, destination = (jnp.asarray(column)[chosen] for column in layout)
    slots = _Chosen(kind, source, destination, expected=fits.expected[chosen], is_used=chosen != EMPTY)
    added = fits.given_others(joint)
    own_size, variance, gain = (table[jnp.arange(MAX_SUSPECTS), chosen] for table in added)

    # The most variance that the ridge can stand in for.
    no_variance = 2 * RIDGE * (noise.variance.sum() + noise.own_variance.sum() + 2 / bins**2)
    had_no_traffic = (slots.expected == 0) | (slots.kind == Kind.METER)
    is_impossible = found.is_ruled_out & (own_size > 0) & had_no_traffic & (variance < no_variance)
    p_value = jnp.clip(significance.p_values(own_size, variance, size), ~is_impossible * SMALLEST_P_VALUE, 1.0)

    # One meter that rises alone has a partner outside the network.
    is_hidden = (slots.kind == Kind.METER) & (own_size > 0)
    shares = _shares(slots, noise.baseline)
    is_shared = ~is_hidden & (jnp.count_nonzero(shares, axis=1) != 1)
    whole_size = jnp.where(is_shared, jnp.maximum(shares @ joint.sizes, -slots.expected), own_size)
    whole_variance = jnp.where(is_shared, ((shares @ joint.whitener.T) ** 2).sum(1), variance)
    margin = Z_95 * jnp.sqrt(whole_variance + jnp.maximum(whole_size, 0.0) / bins)
    undoes = (jnp.abs(whole_size) <= margin) & (jnp.abs(whole_size) < jnp.abs(own_size))

    is_close = (added.gains > jnp.maximum(gain - TIE, LEAST_GAIN)[:, None]) & (layout.kind == slots.kind[:, None])
    is_other = jnp.arange(len(layout.kind)) != chosen[:, None]
    return Findings(
        chosen=chosen,
        is_significant=is_significant,
        is_shown=slots.is_used & ~(is_shared & undoes & _is_within_another(slots)),
        is_hidden=is_hidden,
        p_value=p_value,
        gain=gain,
        expected=jnp.where(is_hidden, 0.0, slots.expected),
        size=whole_size,
        margin=margin,
        rivals=_highest(jnp.where(is_close & is_other, added.gains, 0.0)),
        exchanges=_exchanges(fits, joint, slots, in_play),
    )


def _highest(gains: Array) -> Array:
    """The positions of each row's few highest positive gains."""
    positions = jnp.arange(gains.shape[1])

    def take(left: Array, _: None) -> tuple[Array, Array]:
        best = jnp.where(left.max(1) > 0, left.argmax(1), EMPTY)
        return jnp.where(positions == best[:, None], 0.0, left), best

    return jax.lax.scan(take, gains, length=MOST_RIVALS)[1].T


def _exchanges(fits: Regression, joint: Joint, slots: _Chosen, in_play: Array) -> Array:
    chosen = joint.chosen
    is_pair = slots.is_used & (slots.kind == Kind.PAIR)
    # From one slot's source to another's destination.
    crossed = slots.source[:, None] * len(in_play) + slots.destination
    is_open = in_play[slots.source[:, None], slots.destination] & ~(crossed[:, :, None] == chosen).any(2)
    can_exchange = is_pair[:, None] & is_pair & is_open & is_open.T
    good_enough = fits.explained(joint) - TIE
    count = length(chosen)

    def try_couple(state: tuple[Array, Array]) -> tuple[Array, Array]:
        couple, found = state
        one, other = couple
        exchanged = chosen.at[one].set(crossed[one, other].astype(jnp.int32))
        exchanged = exchanged.at[other].set(crossed[other, one].astype(jnp.int32))
        fits_too = jax.lax.cond(
            can_exchange[one, other], lambda: fits.explained(fits.joint(exchanged)) > good_enough, lambda: False
        )
        return next_couple(couple, count), found.at[one, other].set(fits_too)

    first = jnp.arange(2), jnp.zeros_like(can_exchange)
    return jax.lax.while_loop(lambda state: state[0][1] < count, try_couple, first)[1]


def _shares(slots: _Chosen, baseline: Array) -> Array:
    """(shown, changed): how much of a change in one slot falls on the traffic that another names."""
    ends = [(end[:, None], end[None, :]) for end in (slots.source, slots.destination)]
    clash = jnp.stack([(shown != NO_END) & (changed != NO_END) & (shown != changed) for shown, changed in ends]).any(0)
    same_ends = jnp.stack([shown == changed for shown, changed in ends]).all(0)
    source, destination = (jnp.maximum(shown, changed) for shown, changed in ends)
    # A node or the volume changes its pairs in proportion to their baseline.
    is_one_pair = (source != NO_END) & (destination != NO_END)
    common = jnp.where(is_one_pair, baseline[source, destination], jnp.minimum(slots.expected[:, None], slots.expected))
    # A lone meter's change is on none of the network's pairs, so only its own side of its node has it.
    share = jnp.where(slots.kind == Kind.METER, 0.0, divide(common, slots.expected))
    share = jnp.where(same_ends | (slots.kind == Kind.PAIR), 1.0, share)
    return jnp.where(slots.is_used & ~clash, share, 0.0)


def _is_within_another(slots: _Chosen) -> Array:
    """Whether all of a slot's traffic is part of a wider one's."""
    covers = [(end[:, None] == NO_END) | (end[:, None] == end) for end in (slots.source, slots.destination)]
    holds = (slots.is_used & (slots.kind != Kind.METER))[:, None] & jnp.stack(covers).all(0)  # (wide, narrow)
    return (holds & ~holds.T).any(0)
