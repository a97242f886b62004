"""The value that L-BFGS searches on. A fit would hide a fault in it, since the gradient step is its fallback."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxnet.kernels.em.epsilon import PairCounts, WeightedPoints, objective

COUNTS = np.array([0.0, 3, 7, 12, 4, 30])
BASELINE = 2.5


@pytest.mark.parametrize("epsilon", [1e-3, 0.4, 5.0, 1e3])
def test_the_objective_is_the_negative_binomial_log_likelihood(epsilon):
    with jax.enable_x64(True):
        pair = PairCounts(
            baseline=jnp.array(BASELINE),
            mean=jnp.array(COUNTS.mean()),
            meters=jnp.array([0]),
            shares=jnp.array([1.0]),
            weights=jnp.array([1 / len(COUNTS)]),
            wanted=jnp.array(True),
        )
        readings = WeightedPoints(jnp.array(COUNTS[None, None]), jnp.ones((1, 1, len(COUNTS))))
        found = float(objective(jnp.array(epsilon), pair, readings))
    likelihood = stats.nbinom.logpmf(COUNTS, epsilon * BASELINE + 1, epsilon / (1 + epsilon))
    # The objective leaves out ln N!, which does not depend on ε.
    assert found == pytest.approx((likelihood + special.gammaln(COUNTS + 1)).mean(), rel=1e-9)
