"""Speed up the EM without moving its fixed points: momentum for pairs that creep, damping for pairs that swing.

A new pair loses only about 1 / exposure of a count in each step, so it creeps for hundreds. Nesterov's momentum,
restarted whenever a step opposes it (O'Donoghue and Candès, 2015), takes about the root of that. And where a pair's ε
is infinite at one rate and small at another, the plain iteration can swing between the two for ever; shorter steps
settle between them.

Each pair has its own momentum and damping. A large network has thousands of slow pairs, each on its own time scale,
and one step length for all of them, as in SQUAREM, suits few.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

# After k steps in one direction, the momentum is k / (k + this). Nesterov has 3; from 1 to 3 did equally well.
_FRICTION = 2.0
# A pair swings if its step turns back and keeps this share of its length. Its steps are then halved. The share is set
# by judgement: an overshoot that shrinks faster than this dies out in a few steps by itself.
_SWING = 0.5
# Once it stops swinging they lengthen by this factor, as in Rprop (Riedmiller and Braun, 1993).
_RECOVERY = 1.2
# The EM cannot bring a rate back from 0, so momentum changes a rate by at most this factor, set by judgement.
_REACH = 2.0


class Memory(NamedTuple):
    rates: Float[Array, "*pair"]  # after the last step, before momentum
    move: Float[Array, "*pair"]  # the last plain step
    run: Float[Array, "*pair"]  # steps since the last restart
    damping: Float[Array, "*pair"]


def init(rates: Array) -> Memory:
    zeros = jnp.zeros_like(rates)
    return Memory(rates=rates, move=zeros, run=zeros, damping=jnp.ones_like(rates))


def next_rates(memory: Memory, given: Array, updated: Array) -> tuple[Memory, Array]:
    """Where to take the next step from, after a plain step from `given` to `updated`."""
    move = updated - given
    swings = (move * memory.move < 0) & (jnp.abs(move) > _SWING * jnp.abs(memory.move))
    damping = jnp.where(swings, memory.damping / 2, jnp.minimum(1.0, _RECOVERY * memory.damping))
    rates = given + damping * move
    velocity = rates - memory.rates
    keeps_direction = (move * velocity > 0) & (memory.move != 0)
    run = jnp.where(keeps_direction, memory.run + 1, 0.0)
    momentum = jnp.where(damping < 1, 0.0, run / (run + _FRICTION))
    ahead = jnp.clip(rates + momentum * velocity, rates / _REACH, rates * _REACH)
    return Memory(rates=rates, move=move, run=run, damping=damping), ahead
