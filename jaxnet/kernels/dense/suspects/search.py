"""Add the best explanation, give each earlier one a second look, and repeat while the next is significant."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxnet.core.kinds import Kind
from jaxnet.kernels.constants import BREVITY_BONUS, LEAST_GAIN, MAX_SUSPECTS, MOST_STEPS, PAIR_BONUS
from jaxnet.kernels.dense.suspects.regression import (
    EMPTY,
    Layout,
    Regression,
    appended,
    length,
    next_couple,
    nothing_chosen,
    without_slot,
)
from jaxnet.kernels.dense.suspects.significance import Significance


class _Choosing(NamedTuple):
    chosen: Int[Array, " slot"]
    to_revise: Int[Array, ""]  # how many of the leading choices still await their second look
    steps: Int[Array, ""]
    is_complete: Bool[Array, ""]


class _Shortening(NamedTuple):
    chosen: Int[Array, " slot"]
    explained: Array
    couple: Int[Array, " 2"]  # the two slots to try next


def choose(regression: Regression, layout: Layout, significance: Significance) -> tuple[Array, Array]:
    """The significant explanations or, if there are none, the best; and whether they are significant."""
    bonus = jnp.asarray(PAIR_BONUS * (layout.kind == Kind.PAIR))

    def unfinished(state: _Choosing) -> Array:
        may_add = ~state.is_complete & (state.steps < MOST_STEPS) & (length(state.chosen) < MAX_SUSPECTS)
        return (state.to_revise > 0) | may_add

    def step(state: _Choosing) -> _Choosing:
        # A second look takes the first choice off, and puts the best in its place at the end of the list.
        revises = state.to_revise > 0
        others = jnp.where(revises, without_slot(state.chosen, 0), state.chosen)
        added = regression.given(regression.joint(others))
        best = _best(
            added.gains + bonus, (added.gains > LEAST_GAIN) & significance.passes(added.sizes, added.variances)
        )
        adds = ~revises & (best != EMPTY)
        return _Choosing(
            chosen=appended(others, best),
            to_revise=jnp.where(revises, state.to_revise - 1, adds * length(others)),
            steps=state.steps + adds,
            is_complete=~revises & ~adds,
        )

    first = _Choosing(nothing_chosen(), to_revise=jnp.int32(0), steps=jnp.int32(0), is_complete=jnp.bool_(False))
    chosen = _shortened(regression, bonus, jax.lax.while_loop(unfinished, step, first).chosen)
    gains = regression.alone().gains
    is_significant = length(chosen) > 0
    return jnp.where(is_significant, chosen, appended(chosen, _best(gains + bonus, gains > 0))), is_significant


def _best(merit: Array, allowed: Array) -> Array:
    return jnp.where(allowed.any(), jnp.argmax(jnp.where(allowed, merit, -jnp.inf)), EMPTY)


def _shortened(regression: Regression, bonus: Array, chosen: Array) -> Array:
    """With one explanation in place of two, for as long as one fits about as well."""
    first_couple = jnp.arange(2)

    def unfinished(state: _Shortening) -> Array:
        count = length(state.chosen)
        return (count > 2) & (count < MAX_SUSPECTS) & (state.couple[1] < count) & (state.explained > -jnp.inf)

    def try_couple(state: _Shortening) -> _Shortening:
        rest = without_slot(without_slot(state.chosen, state.couple[1]), state.couple[0])
        best = jnp.argmax(regression.given(regression.joint(rest)).gains + bonus)
        shorter = appended(rest, best)
        explained = regression.explained(regression.joint(shorter))
        fits = ~(rest == best).any() & (explained > state.explained - BREVITY_BONUS)
        onward = state._replace(couple=next_couple(state.couple, length(state.chosen)))
        again = _Shortening(shorter, explained, first_couple)
        return jax.tree.map(lambda new, old: jnp.where(fits, new, old), again, onward)

    first = _Shortening(chosen, regression.explained(regression.joint(chosen)), first_couple)
    return jax.lax.while_loop(unfinished, try_couple, first).chosen
