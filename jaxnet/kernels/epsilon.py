"""The empirical Bayes step for one pair's prior weight ε (Theorem 1 of Hou, Yılmaz and Hero).

With a = εΛ0 + 1 and means over the pair's expected counts N in every view and bin, ε maximises

    f(ε) = mean lnΓ(N + a) - lnΓ(a) + a ln(ε / (1 + ε)) - mean N · ln(1 + ε).

Both solvers work in ln ε and are written for one pair, to be run under `vmap`.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.records import AnyArray
from jaxnet.kernels.special import log_gamma_rise, log_shifted, polygamma_rises

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import jaxopt

LOG_BOUNDS = (-60.0, 23.0)
_MAX_STEP = 1.5
# Newton converges quadratically, so a last step of this size leaves an error near 1e-8.
_LAST_STEP = 1e-4


class Readings(NamedTuple):
    """Each meter's readings as weighted points, cut into time blocks. Weights add up to the known bins."""

    points: Float[AnyArray, "block meter point"]
    weights: Float[AnyArray, "block meter point"]


class Pair(NamedTuple):
    baseline: Float[Array, ""]
    mean: Float[Array, ""]  # of N
    meters: Int[Array, " view"]
    shares: Float[Array, " view"]  # N is a reading times this
    weights: Float[Array, " view"]  # routing weight over exposure
    wanted: Bool[Array, ""]


def _average(function: Callable[[Array], Any], pair: Pair, readings: Readings) -> Any:
    """The mean of function(N), one time block at a time, so that memory does not grow with T."""

    def block_sum(block: Readings) -> Any:
        counts = block.points[pair.meters] * pair.shares[:, None]
        weights = block.weights[pair.meters] * pair.weights[:, None]
        return jax.tree.map(lambda values: (weights * values).sum(), function(counts))

    first = block_sum(jax.tree.map(lambda x: x[0], readings))
    if len(readings.points) == 1:
        return first
    rest = jax.tree.map(lambda x: x[1:], readings)
    return jax.lax.scan(lambda total, block: (jax.tree.map(jnp.add, total, block_sum(block)), None), first, rest)[0]


def _slope(log_epsilon: Array, pair: Pair, readings: Readings) -> tuple[Array, Array]:
    """ε(1 + ε) f'(ε), which has the root of f' and stays of order one, and its derivative in ln ε."""
    epsilon, rate = jnp.exp(log_epsilon), pair.baseline
    a = epsilon * rate + 1
    digamma, trigamma = _average(lambda n: polygamma_rises(a, n), pair, readings)
    bracket = digamma - jnp.log1p(1 / epsilon)
    value = rate * epsilon * (1 + epsilon) * bracket + a - pair.mean * epsilon
    derivative = rate * ((1 + 2 * epsilon) * bracket + rate * epsilon * (1 + epsilon) * trigamma + 2) - pair.mean
    return value, epsilon * derivative


def newton(start: Array, pair: Pair, readings: Readings) -> Array:
    def update(log_epsilon: Array) -> Array:
        value, derivative = _slope(log_epsilon, pair, readings)
        step = jnp.where(derivative < 0, -value / derivative, jnp.sign(value) * _MAX_STEP)
        step = jnp.where(pair.wanted, jnp.clip(step, -_MAX_STEP, _MAX_STEP), 0.0)
        return jnp.clip(log_epsilon + step, *LOG_BOUNDS)

    solver = jaxopt.FixedPointIteration(update, maxiter=60, tol=_LAST_STEP, implicit_diff=False, unroll=False)
    return _run(solver, start)


def lbfgs(start: Array, pair: Pair, readings: Readings) -> Array:
    # f flattens like 1 / ε, which stalls a line search. So each search covers a bounded stretch of ln ε,
    # on a loss scaled to order one there, and the next begins where it ended.
    def search(centre: Array) -> Array:
        slope, derivative = _slope(centre, pair, readings)
        size = jnp.maximum(jnp.abs(slope), jnp.abs(derivative)) + 1e-300
        scale = jnp.where(pair.wanted, (1 + jnp.exp(centre)) / size, 0.0)

        def loss(position: Array) -> tuple[Array, Array]:
            offset = jnp.tanh(position)
            log_epsilon = centre + offset
            epsilon = jnp.exp(log_epsilon)
            a = epsilon * pair.baseline + 1
            rise = _average(lambda n: log_gamma_rise(a, n), pair, readings)
            value = rise + pair.mean * (log_shifted(a) - jnp.log1p(epsilon)) - a * jnp.log1p(1 / epsilon)
            gradient = _slope(log_epsilon, pair, readings)[0] / (1 + epsilon) * (1 - offset**2)
            return -scale * value, -scale * gradient

        solver = jaxopt.LBFGS(
            loss,
            value_and_grad=True,
            maxiter=8,
            tol=1e-7,
            history_size=1,
            linesearch="backtracking",
            condition="armijo",
            maxls=8,
            decrease_factor=0.3,
            stop_if_linesearch_fails=True,
            implicit_diff=False,
            unroll=False,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            position = _run(solver, jnp.zeros_like(centre))
        # Where the loss is concave, L-BFGS can turn uphill. Then take the plain gradient step.
        downhill = jnp.where(pair.wanted, slope / size, 0.0)
        offset = jnp.where(jnp.tanh(position) / downhill > 0.3, jnp.tanh(position), downhill)
        return jnp.clip(centre + offset, *LOG_BOUNDS)

    restarts = jaxopt.FixedPointIteration(search, maxiter=30, tol=1e-2, implicit_diff=False, unroll=False)
    return _run(restarts, start)


def _run(solver: Any, start: Array) -> Array:
    """The solver's loop. Its own `run` unrolls the first update, which doubles the code to compile."""
    state = solver.init_state(start)

    def unfinished(step: Any) -> Array:
        return (step.state.iter_num < solver.maxiter) & (step.state.error > solver.tol)

    return jax.lax.while_loop(unfinished, lambda step: solver.update(*step), jaxopt.OptStep(start, state)).params


SOLVERS = {"newton": newton, "lbfgs": lbfgs}
