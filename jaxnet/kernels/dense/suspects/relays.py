"""Tell a rise on i -> j from i sending to a hidden node while j receives from one, by the totals' imbalance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxnet.core.kinds import Kind
from jaxnet.kernels.constants import FEWEST_RELAY_BINS, LEAST_HIDDEN_RATE, MAX_SUSPECTS, RELAYED_SHARE
from jaxnet.kernels.dense.noise import surplus
from jaxnet.kernels.dense.suspects.regression import EMPTY, Layout, Regression, appended, length, without_slot
from jaxnet.kernels.dense.suspects.significance import Significance
from jaxnet.kernels.dense.window import Meters
from jaxnet.kernels.special import divide


class _Splitting(NamedTuple):
    chosen: Int[Array, " slot"]
    hidden_rate: Float[Array, ""]
    relayed: Float[Array, " slot"]  # of the first choice's slots; 0 once a slot has been tried


def split_relays(
    meters: Meters, regression: Regression, layout: Layout, significance: Significance, chosen: Array
) -> Array:
    """The choice, with two lone meters in place of each pair that is better taken for a relay."""
    size = meters.network.size
    kind, source, destination = (jnp.asarray(column)[chosen] for column in layout)
    values, complete = surplus(meters)
    bins = complete.sum(dtype=float)
    centred = complete * (values - divide(values.sum(), bins))
    variance = divide(centred @ centred, bins)
    covariance = jnp.abs(divide(centred @ meters.totals.values, bins - 1))
    applies = (bins >= FEWEST_RELAY_BINS) & (variance > 0) & ((kind == Kind.METER) & (chosen != EMPTY)).any()

    rises = jnp.maximum(regression.joint(chosen).sizes, 0.0)
    ends = jnp.stack([source, size + destination], axis=1)
    first_lone = len(layout.kind) - 2 * size

    def try_next(state: _Splitting) -> _Splitting:
        slot = jnp.argmax(state.relayed)
        with_relay = state.hidden_rate + 2 * rises[slot]
        is_likelier = variance * (1 / state.hidden_rate - 1 / with_relay) > jnp.log(with_relay / state.hidden_rate)
        splits = is_likelier & (length(state.chosen) < MAX_SUSPECTS)

        def add_end(end: Array, so_far: Array) -> Array:
            lone = first_lone + ends[slot, end]
            is_independent = regression.given(regression.joint(so_far)).variances[lone] > 0
            return appended(so_far, jnp.where(is_independent, lone, EMPTY))

        split = jax.lax.fori_loop(0, 2, add_end, without_slot(state.chosen, jnp.argmax(state.chosen == chosen[slot])))
        return _Splitting(
            chosen=jnp.where(splits, split, state.chosen),
            hidden_rate=jnp.where(splits, with_relay, state.hidden_rate),
            relayed=state.relayed.at[slot].set(0.0),
        )

    first = _Splitting(
        chosen=chosen,
        hidden_rate=jnp.maximum(rises.sum(where=kind == Kind.METER), LEAST_HIDDEN_RATE),
        relayed=jnp.where(applies & (kind == Kind.PAIR), divide(covariance[ends].mean(1), rises), 0.0),
    )
    split = jax.lax.while_loop(lambda state: state.relayed.max() > RELAYED_SHARE, try_next, first).chosen
    return _pruned(regression, significance, split, slots=jnp.where(applies, length(split), 0))


def _pruned(regression: Regression, significance: Significance, chosen: Array, slots: Array) -> Array:
    """Without what is not significant beside the rest, from the last of `slots` back. One always stays."""

    def judge(done: Array, kept: Array) -> Array:
        slot = slots - 1 - done
        joint = regression.joint(kept)
        size = jnp.maximum(joint.sizes, -regression.expected[kept])[slot]
        stays = (length(kept) == 1) | significance.passes(size, joint.variances[slot])
        return jnp.where(stays, kept, without_slot(kept, slot))

    return jax.lax.fori_loop(0, slots, judge, chosen)
