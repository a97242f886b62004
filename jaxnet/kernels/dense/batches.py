"""The programs that the ordinary calls run: fits, whole verdicts or bootstrap refits, for a batch of trials."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt64

from jaxnet.kernels.dense import score, simulation
from jaxnet.kernels.dense.fit import DenseFit, Estimator, Prior, fit
from jaxnet.kernels.dense.noise import PoissonNoise, poisson_noise, residuals
from jaxnet.kernels.dense.suspects.findings import Findings, find
from jaxnet.kernels.dense.window import DenseWindow, meters_of
from jaxnet.kernels.draws import Purpose, derived_seed
from jaxnet.kernels.em.loop import Stopping
from jaxnet.kernels.records import AnyArray

# The score test keeps this many numbers for each draw.
STATISTICS = 3

_Result = TypeVar("_Result")


class Batch(NamedTuple):
    """Every array has a leading axis of slots. The trials fill the first ones."""

    windows: DenseWindow
    priors: Prior
    stopping: Stopping
    seeds: UInt64[AnyArray, " slot"]
    is_used: Bool[AnyArray, " slot"]


class Testing(NamedTuple):
    """What a verdict needs besides."""

    batch: Batch
    least_square: Float[AnyArray, " slot"]  # the z² that makes a suspect
    # Trials with the same seed, baseline, meters and gaps form a group, whose clean windows are drawn once.
    group: Int[AnyArray, " slot"]
    leaders: Int[AnyArray, " slot"]  # a trial of each group


class Verdicts(NamedTuple):
    fits: DenseFit
    p_value: Float[AnyArray, " slot"]  # of the score test; NaN with no verdict, or with no draws
    is_ruled_out: Bool[AnyArray, " slot"]
    findings: Findings


class Refits(NamedTuple):
    """A batch of one trial, and the numbers of the first `n_draws` clean windows to draw like it."""

    batch: Batch
    draw: Int[AnyArray, " slot"]
    n_draws: Int[AnyArray, ""]


class _Examined(NamedTuple):
    fit: DenseFit
    noise: PoissonNoise
    statistics: Array
    is_ruled_out: Array
    findings: Findings


def fits(batch: Batch, *, estimator: Estimator, lanes: int) -> DenseFit:
    def one(slot: Array) -> DenseFit:
        trial = _at(batch, slot)
        return fit(meters_of(trial.windows), trial.priors, trial.stopping, estimator)

    return _each(one, batch, lanes)


def verdicts(testing: Testing, *, estimator: Estimator, draws: int, lanes: int) -> Verdicts:
    """With no `draws` the score test is left out, for a verdict by ψ."""
    batch = testing.batch

    def examine(slot: Array) -> _Examined:
        trial = _at(batch, slot)
        meters = meters_of(trial.windows)
        noise = poisson_noise(meters, jnp.asarray(trial.priors.baseline))
        found = residuals(meters, noise)
        return _Examined(
            fit=fit(meters, trial.priors, trial.stopping, estimator),
            noise=noise,
            statistics=score.statistics(noise, found),
            is_ruled_out=found.is_ruled_out,
            findings=find(meters, noise, found, testing.least_square[slot]),
        )

    examined = _each(examine, batch, lanes)
    ranked = _ranked(testing, examined, draws, lanes) if draws else jnp.full(len(batch.is_used), jnp.nan)
    p_value = score.settled(ranked, is_ruled_out=examined.is_ruled_out, has_readings=examined.fit.has_readings)
    return Verdicts(examined.fit, p_value, examined.is_ruled_out, examined.findings)


def p_values(batch: Batch, *, draws: int, lanes: int) -> Float[Array, " slot"]:
    """The score test alone."""

    def one(slot: Array) -> Array:
        trial = _at(batch, slot)
        return score.test(trial.windows, trial.priors.baseline, trial.seeds, draws=draws)

    return _each(one, batch, lanes)


def refitted_psi(refits: Refits, *, estimator: Estimator, lanes: int) -> Float[Array, " slot"]:
    """ψ of clean windows like the trial's own. NaN where a refit failed."""

    def one(slot: Array) -> Array:
        trial = _at(refits.batch, 0)
        seed = derived_seed(trial.seeds, Purpose.BOOTSTRAP, refits.draw[slot])
        window = simulation.window_like(trial.windows, seed, trial.priors.baseline)
        return jnp.asarray(fit(meters_of(window), trial.priors, trial.stopping, estimator).psi)

    return _first(one, count=refits.n_draws, room=len(refits.draw), lanes=lanes)


def _ranked(testing: Testing, examined: _Examined, draws: int, lanes: int) -> Array:
    def draw(group: Array) -> Array:
        leader = testing.leaders[group]
        return score.clean_statistics(_at(examined.noise, leader), testing.batch.seeds[leader], draws)

    def rank(slot: Array) -> Array:
        return score.p_value(examined.statistics[slot], clean[testing.group[slot]])

    clean = _first(draw, count=testing.group.max() + 1, room=len(testing.group), lanes=lanes)
    return _each(rank, testing.batch, lanes)


def _at(stacked: _Result, slot: Array | int) -> _Result:
    return jax.tree.map(lambda array: array[slot], stacked)


def _each(function: Callable[[Array], _Result], batch: Batch, lanes: int) -> _Result:
    return _first(function, count=batch.is_used.sum(), room=len(batch.is_used), lanes=lanes)


def _first(function: Callable[[Array], _Result], *, count: AnyArray, room: int, lanes: int) -> _Result:
    """function(0) to function(count - 1), stacked with `room` for more. `lanes` divides `room`.

    That many run side by side, until the slowest ends. A GPU gains by that, and a CPU does better with one.
    """

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def group(first: Array) -> _Result:
        if lanes == 1:
            return jax.tree.map(lambda value: value[None], function(first))
        return jax.vmap(function)(jnp.minimum(first + jnp.arange(lanes), count - 1))

    def store(index: Array, results: _Result) -> _Result:
        first = index * lanes
        return jax.tree.map(
            partial(jax.lax.dynamic_update_slice_in_dim, start_index=first, axis=0), results, group(first)
        )

    shapes = jax.eval_shape(group, jnp.int64(0))
    empty = jax.tree.map(lambda shape: jnp.zeros((room, *shape.shape[1:]), shape.dtype), shapes)
    return jax.lax.fori_loop(jnp.int64(0), -(-jnp.int64(count) // lanes), store, empty)
