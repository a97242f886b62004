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

# The share of a Fisher step that is taken. The prior moves after every step too, so this trades speed for steadiness.
# It worked on the paper's simulated networks, and is not tuned.
_DAMPING = 0.7
# Reweighting for a Laplace prior sets a pair's prior variance to its size of change times the mean size. This factor,
# of the same origin, makes the prior a little sparser.
_PRIOR_SHRINKAGE = 0.8
# The next three only guard against rounding. With huge counts the data outweighs the prior beyond what a factorisation
# can resolve, so the information's diagonal is raised by this share.
_RIDGE = 1e-11
# The least share of a pair's posterior precision that counts as the data's, so that its standard error is finite.
_LEAST_DATA_SHARE = 1e-14
# A prior variance of 0 would stay 0.
_LEAST_FIRST_VARIANCE = 1e-12


class JointTask(NamedTuple):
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


class JointState(NamedTuple):
    rates: Float[Array, " pair"]
    prior_variance: Float[Array, " pair"]
    standard_errors: Float[Array, " pair"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


def _inverse_root(matrix: Array) -> Array:
    return solve_triangular(jnp.linalg.cholesky(matrix), jnp.eye(len(matrix)), lower=True)


def _score(task: JointTask, rates: Array) -> tuple[Array, Array]:
    """The likelihood's gradient and expected information."""
    covariance = (rates[None, :] * task.design) @ task.design.T + task.background
    root = _inverse_root(covariance)
    white = root @ task.design
    solved = root.T @ white  # C⁻¹A
    gram = white.T @ white  # AᵀC⁻¹A
    misfit = task.residual - task.design @ (rates - task.baseline)
    spread = (solved * (task.scatter @ solved)).sum(0) - jnp.diag(gram)
    gradient = task.bins * (misfit @ solved) + task.scatter_weight / 2 * spread
    information = task.bins * gram + task.scatter_weight / 2 * gram**2
    return gradient, information


def fit(task: JointTask) -> JointState:
    seen = task.design.any(0)

    def mean(values: Array) -> Array:
        return jnp.where(seen, values, 0.0).sum() / jnp.maximum(seen.sum(), 1)

    def step(state: JointState) -> JointState:
        gradient, information = _score(task, state.rates)
        deviation = jnp.sqrt(state.prior_variance)
        scaled = deviation[:, None] * information * deviation[None, :]
        root = _inverse_root(scaled + jnp.diag(1 + _RIDGE * jnp.diag(scaled)))
        remaining = (root**2).sum(0)  # posterior over prior variance
        pull = deviation * (gradient + information @ (state.rates - task.baseline))
        change = deviation * ((root @ pull) @ root)
        rates = state.rates + _DAMPING * (jnp.maximum(task.baseline + change, 0.0) - state.rates)
        size = jnp.sqrt((rates - task.baseline) ** 2 + state.prior_variance * remaining)
        # A pair's own prior would make its interval too narrow just where it did change, so leave it out.
        errors = jnp.sqrt(state.prior_variance * remaining / jnp.maximum(1 - remaining, _LEAST_DATA_SHARE))
        converged = (jnp.abs(rates - state.rates) < task.tol * jnp.maximum(1.0, rates)).all()
        return JointState(
            rates=rates,
            prior_variance=_PRIOR_SHRINKAGE * size * mean(size),
            standard_errors=errors,
            iterations=state.iterations + 1,
            converged=converged,
        )

    def unfinished(state: JointState) -> Array:
        return ~state.converged & (state.iterations < task.max_iter) & jnp.isfinite(state.rates.sum())

    squared_change = (task.start - task.baseline) ** 2
    variance = squared_change + mean(squared_change + task.baseline / task.bins) + _LEAST_FIRST_VARIANCE
    first = JointState(
        rates=jnp.asarray(task.start),
        prior_variance=variance,
        standard_errors=variance,
        iterations=jnp.int32(0),
        converged=jnp.bool_(False),
    )
    return jax.lax.while_loop(unfinished, step, first)
