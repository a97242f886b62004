"""The joint estimator: rates from the meters' means and their covariances.

Since Cov(egress i, ingress j) = Λ_ij, the covariances identify pairs that the means cannot. The kernel
maximises the Gaussian likelihood with mean AΛ and covariance C = A diag(Λ) Aᵀ + background by Fisher
scoring, under a sparse prior on Λ - Λ0 whose variances are reweighted after each step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from jaxnet.kernels.records import AnyArray

_DAMPING = 0.7


class Task(NamedTuple):
    design: Float[AnyArray, "meter pair"]  # A, on the candidate pairs and the meters that they touch
    residual: Float[AnyArray, " meter"]  # mean reading less the baseline's load
    scatter: Float[AnyArray, "meter meter"]  # covariance of the readings about their mean
    background: Float[AnyArray, "meter meter"]  # covariance that the candidates do not cause
    baseline: Float[AnyArray, " pair"]
    start: Float[AnyArray, " pair"]
    bins: Float[AnyArray, ""]
    scatter_weight: Float[AnyArray, ""]  # its degrees of freedom; 0 where covariances are not to be trusted
    tol: Float[AnyArray, ""]
    max_iter: Int[AnyArray, ""]


class State(NamedTuple):
    rates: Float[Array, " pair"]
    prior_variance: Float[Array, " pair"]
    standard_errors: Float[Array, " pair"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


def _inverse_root(matrix: Array) -> Array:
    return solve_triangular(jnp.linalg.cholesky(matrix), jnp.eye(len(matrix)), lower=True)


def _score(task: Task, rates: Array) -> tuple[Array, Array]:
    """The likelihood's gradient and expected information."""
    root = _inverse_root((task.design * rates[None, :]) @ task.design.T + task.background)
    white = root @ task.design
    solved, gram = root.T @ white, white.T @ white
    misfit = task.residual - task.design @ (rates - task.baseline)
    spread = (solved * (task.scatter @ solved)).sum(0) - jnp.diag(gram)
    gradient = task.bins * (misfit @ solved) + task.scatter_weight / 2 * spread
    return gradient, task.bins * gram + task.scatter_weight / 2 * gram**2


def fit(task: Task) -> State:
    seen = task.design.any(0)

    def mean(values: Array) -> Array:
        return jnp.where(seen, values, 0.0).sum() / jnp.maximum(seen.sum(), 1)

    def step(state: State) -> State:
        gradient, information = _score(task, state.rates)
        deviation = jnp.sqrt(state.prior_variance)
        scaled = deviation[:, None] * information * deviation[None, :]
        # With huge counts the data outweighs the prior beyond what a factorisation can resolve.
        root = _inverse_root(scaled + jnp.diag(1 + 1e-11 * jnp.diag(scaled)))
        remaining = (root**2).sum(0)  # posterior over prior variance
        pull = deviation * (gradient + information @ (state.rates - task.baseline))
        change = deviation * ((root @ pull) @ root)
        rates = state.rates + _DAMPING * (jnp.maximum(task.baseline + change, 0.0) - state.rates)
        size = jnp.sqrt((rates - task.baseline) ** 2 + state.prior_variance * remaining)
        # A pair's own prior would make its interval too narrow just where it did change, so leave it out.
        errors = jnp.sqrt(state.prior_variance * remaining / jnp.maximum(1 - remaining, 1e-14))
        converged = (jnp.abs(rates - state.rates) < task.tol * jnp.maximum(1.0, rates)).all()
        return State(rates, 0.8 * size * mean(size), errors, state.iterations + 1, converged)

    def unfinished(state: State) -> Array:
        return ~state.converged & (state.iterations < task.max_iter) & jnp.isfinite(state.rates.sum())

    change = (task.start - task.baseline) ** 2
    variance = change + mean(change + task.baseline / task.bins) + 1e-12
    first = State(jnp.asarray(task.start), variance, variance, jnp.int32(0), jnp.bool_(False))
    return jax.lax.while_loop(unfinished, step, first)
