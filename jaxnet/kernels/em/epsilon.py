"""The empirical Bayes step for one pair's prior weight ε (Theorem 1 of Hou, Yılmaz and Hero).

With a = εΛ0 + 1 and means over the pair's expected counts N in every view and bin, ε maximises

    f(ε) = mean lnΓ(N + a) - lnΓ(a) + a ln(ε / (1 + ε)) - mean N · ln(1 + ε).

Both solvers work in ln ε and are written for one pair, to be run under `vmap`.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.special import divide, log_gamma_rise, log_shifted, polygamma_rises

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt

# The range of ln ε, set by judgement. At 1e-26 the prior has no say in a rate, and at 1e10 the data has next to none.
LOG_BOUNDS = (-60.0, 23.0)
# Far from the root Newton overshoots, so a step in ln ε is cut to this length. Set by judgement.
_MAX_STEP = 1.5
# Enough of the longest steps to cross the whole range.
_MOST_NEWTON_STEPS = 60
# Newton converges quadratically, so a last step of this size leaves an error near 1e-8.
_LAST_STEP = 1e-4

# The rest bound the work of L-BFGS, and are set by judgement. In one dimension, one past step is history enough.
_LBFGS_SETTINGS = {
    "maxiter": 8,
    "tol": 1e-7,
    "history_size": 1,
    "linesearch": "backtracking",
    "condition": "armijo",
    "maxls": 8,
    "decrease_factor": 0.3,
    "stop_if_linesearch_fails": True,
}
_MOST_SEARCHES = 30
_LAST_SEARCH = 1e-2  # in ln ε; so short a search ended well inside its stretch
_LEAST_PROGRESS = 0.3  # of the plain gradient step, for a search to be preferred to it

# An array, or a record of arrays.
_Values = TypeVar("_Values")


class WeightedPoints(NamedTuple):
    """Each meter's readings as weighted points, cut into time blocks. Weights add up to the known bins."""

    points: Float[AnyArray, "block meter point"]
    weights: Float[AnyArray, "block meter point"]
    used: Int[Array, ""] | None = None  # how many of the blocks hold any weight, where the device decides that


class Moments(NamedTuple):
    """Of each meter's known readings."""

    bins: Float[Array, "*meter"]
    mean: Float[Array, "*meter"]
    variance: Float[Array, "*meter"]

    @classmethod
    def of(cls, readings: WeightedPoints) -> "Moments":
        bins = jnp.sum(readings.weights, (0, 2))
        mean = divide((readings.weights * readings.points).sum((0, 2)), bins)
        squares = (readings.points - mean[None, :, None]) ** 2
        return cls(bins=bins, mean=mean, variance=divide((readings.weights * squares).sum((0, 2)), bins))


class PairCounts(NamedTuple):
    """One pair's expected counts N, as shares of its meters' readings."""

    baseline: Float[Array, ""]
    mean: Float[Array, ""]  # of N
    meters: Int[Array, " view"]
    shares: Float[Array, " view"]  # N is a reading times this
    weights: Float[Array, " view"]  # routing weight over exposure
    wanted: Bool[Array, ""]  # if not, the solvers return their start


class _Slope(NamedTuple):
    value: Array
    derivative: Array


def unsolved(baseline: AnyArray, mean: Array) -> Array:
    """ε where no solver is needed: 1 / mean N off the baseline's support, and ∞ where f keeps rising."""
    return jnp.where((baseline == 0) & (mean > 0), divide(1.0, mean), jnp.inf)


def first_guess(previous: Array, baseline: Array, excess: Array) -> Array:
    """The last step's ε or, failing that, the one that matches the counts' excess variance."""
    return jnp.where(jnp.isfinite(previous) & (previous > 0), previous, divide(baseline + 1, excess))


def log_start(guess: Array) -> Array:
    return jnp.clip(jnp.log(guess), *LOG_BOUNDS)


def _average(function: Callable[[Array], _Values], pair: PairCounts, readings: WeightedPoints) -> _Values:
    """The mean of function(N), one time block at a time, so that memory does not grow with T."""
    points, weights = jnp.asarray(readings.points), jnp.asarray(readings.weights)

    def block_sum(block: Array | int) -> _Values:
        counts = pair.shares[:, None] * points[block][pair.meters]
        mass = weights[block][pair.meters] * pair.weights[:, None]
        return jax.tree.map(lambda values: (mass * values).sum(), function(counts))

    def add_block(block: Array | int, total: _Values) -> _Values:
        return jax.tree.map(jnp.add, total, block_sum(block))

    if len(points) == 1:
        return block_sum(0)
    return jax.lax.fori_loop(1, len(points) if readings.used is None else readings.used, add_block, block_sum(0))


def objective(epsilon: Array, pair: PairCounts, readings: WeightedPoints) -> Array:
    """f(ε), as at the top of this module."""
    a = epsilon * pair.baseline + 1
    rise = _average(lambda n: log_gamma_rise(a, n), pair, readings)
    return rise + pair.mean * (log_shifted(a) - jnp.log1p(epsilon)) - a * jnp.log1p(1 / epsilon)


def _slope(log_epsilon: Array, pair: PairCounts, readings: WeightedPoints) -> _Slope:
    """ε(1 + ε) f'(ε), which has the root of f' and stays of order one, and its derivative in ln ε."""
    epsilon = jnp.exp(log_epsilon)
    rate = pair.baseline
    a = epsilon * rate + 1
    digamma, trigamma = _average(lambda n: polygamma_rises(a, n), pair, readings)
    bracket = digamma - jnp.log1p(1 / epsilon)
    value = rate * epsilon * (1 + epsilon) * bracket + a - pair.mean * epsilon
    derivative = rate * ((1 + 2 * epsilon) * bracket + rate * epsilon * (1 + epsilon) * trigamma + 2) - pair.mean
    return _Slope(value, epsilon * derivative)


def newton(start: Array, pair: PairCounts, readings: WeightedPoints) -> Array:
    def update(log_epsilon: Array) -> Array:
        value, derivative = _slope(log_epsilon, pair, readings)
        step = jnp.where(derivative < 0, -value / derivative, jnp.sign(value) * _MAX_STEP)
        step = jnp.where(pair.wanted, jnp.clip(step, -_MAX_STEP, _MAX_STEP), 0.0)
        return jnp.clip(log_epsilon + step, *LOG_BOUNDS)

    return _fixed_point(update, start, most_steps=_MOST_NEWTON_STEPS, last_step=_LAST_STEP)


def lbfgs(start: Array, pair: PairCounts, readings: WeightedPoints) -> Array:
    # f flattens like 1 / ε, which stalls a line search. So each search covers a bounded stretch of ln ε,
    # on a loss scaled to order one there, and the next begins where it ended.
    def search(centre: Array) -> Array:
        slope, derivative = _slope(centre, pair, readings)
        size = jnp.maximum(jnp.abs(slope), jnp.abs(derivative)) + 1e-300  # never 0
        scale = jnp.where(pair.wanted, (1 + jnp.exp(centre)) / size, 0.0)

        def loss(position: Array) -> tuple[Array, Array]:
            offset = jnp.tanh(position)
            log_epsilon = centre + offset
            epsilon = jnp.exp(log_epsilon)
            value = objective(epsilon, pair, readings)
            gradient = _slope(log_epsilon, pair, readings).value / (1 + epsilon) * (1 - offset**2)
            return -scale * value, -scale * gradient

        solver = jaxopt.LBFGS(loss, value_and_grad=True, implicit_diff=False, unroll=False, **_LBFGS_SETTINGS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            position = _run(solver, jnp.zeros_like(centre))
        # Where the loss is concave, L-BFGS can turn uphill. Then take the plain gradient step.
        downhill = jnp.where(pair.wanted, slope / size, 0.0)
        offset = jnp.where(jnp.tanh(position) / downhill > _LEAST_PROGRESS, jnp.tanh(position), downhill)
        return jnp.clip(centre + offset, *LOG_BOUNDS)

    return _fixed_point(search, start, most_steps=_MOST_SEARCHES, last_step=_LAST_SEARCH)


def _fixed_point(update: Callable[[Array], Array], start: Array, *, most_steps: int, last_step: float) -> Array:
    solver = jaxopt.FixedPointIteration(update, maxiter=most_steps, tol=last_step, implicit_diff=False, unroll=False)
    return _run(solver, start)


def _run(solver: jaxopt.FixedPointIteration | jaxopt.LBFGS, start: Array) -> Array:
    """The solver's loop. Its own `run` unrolls the first update, which doubles the code to compile."""

    def unfinished(step: jaxopt.OptStep) -> Array:
        return (step.state.iter_num < solver.maxiter) & (step.state.error > solver.tol)

    first = jaxopt.OptStep(start, solver.init_state(start))
    return jax.lax.while_loop(unfinished, lambda step: solver.update(step.params, step.state), first).params


SOLVERS = {"newton": newton, "lbfgs": lbfgs}
