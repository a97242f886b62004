import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxnet.estimation.trials import Trial
from jaxnet.kernels import draws, sparse_algebra
from jaxnet.runtime import elimination
from jaxnet.studies.simulation import CtuSize, ctu_case


@pytest.mark.parametrize("largest_core", [0, 10_000])
def test_sparse_solves_match_dense_ones(largest_core):
    problem = Trial(*ctu_case(0, CtuSize(2, 800, 4000, 0, 0), False)[:2], 0).problem()
    matrix, rng = problem.matrix(problem.baseline.cells), np.random.default_rng(0)
    system, theta = elimination.prepare(matrix, problem.end_sign, largest_core), rng.lognormal(0, 3, matrix.shape[1])
    diagonal, right = rng.lognormal(-4, 1, system.meters), rng.normal(size=(system.meters, 3))
    assert system.dense_core == bool(largest_core) and system.plan.multipliers.chunks > 3

    def solve(plan):
        factor = sparse_algebra.factorise(plan, jnp.asarray(theta), jnp.asarray(diagonal), 0.0, system.dense_core)
        return sparse_algebra.solve(plan, factor, jnp.asarray(right), 1e-12)

    with jax.enable_x64(True):
        solved = np.asarray(jax.jit(solve)(system.plan))
    used = slice(problem.n_meters)
    dense = ((matrix * theta) @ matrix.T).toarray() + np.diag(diagonal[used])
    np.testing.assert_allclose(solved[used], np.linalg.solve(dense, right[used]), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("mean", [0.0, 0.003, 1.0, 9.99, 10.0, 40.0, 1e4, 1e9])
def test_poisson_quantiles_match_scipys(mean):
    uniform = (np.arange(200_000, dtype=np.float32) + 0.5) / 200_000
    with jax.enable_x64(True):
        counts = np.asarray(jax.jit(draws.poisson_quantile)(uniform, np.full(len(uniform), mean)))
    values, frequency = np.unique(counts, return_counts=True)
    assert np.abs(frequency.cumsum() / len(counts) - stats.poisson.cdf(values, mean)).max() < 1e-4


@pytest.mark.parametrize("shape", [0.05, 0.5, 3.0, 1e6])
def test_gamma_factors_have_the_right_law(shape):
    with jax.enable_x64(True):
        first, second = (draws.uniforms(jnp.uint64(seed), 400, 100) for seed in (1, 2))
        factors = np.asarray(draws.gamma_factors(first, second, jnp.float32(shape)), float).ravel()
    levels = np.array([0.5, 0.9, 0.99])
    below = (factors[:, None] < stats.gamma.ppf(levels, shape, scale=1 / shape)).mean(axis=0)
    np.testing.assert_array_less(np.abs(below - levels), 4 * np.sqrt(levels * (1 - levels) / len(factors)))
