"""The special functions and the quadrature over time, against exact answers."""

from functools import partial

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from jaxnet.estimation.em.quadrature import time_blocks
from jaxnet.kernels.special import log_gamma_rise, log_shifted, polygamma_rises


@given(st.floats(1, 1e4), st.floats(0, 1e4))
def test_special_functions_match_scipy(a, n):
    with jax.enable_x64(True):
        x, y = jax.numpy.asarray(a), jax.numpy.asarray(n)
        found = [*polygamma_rises(x, y), log_gamma_rise(x, y) + n * log_shifted(x)]
    exact = [f(a + n) - f(a) for f in (special.digamma, partial(special.polygamma, 1), special.gammaln)]
    np.testing.assert_allclose(np.array(found), exact, rtol=1e-9, atol=1e-9)


@given(st.integers(0, 1000), st.integers(1, 300))
def test_quadrature_keeps_the_moments(seed, bins):
    rng = np.random.default_rng(seed)
    readings = np.where(rng.random((bins, 4)) < 0.1, np.nan, rng.poisson([0.1, 2, 50, 1e5], (bins, 4)))
    points, weights = time_blocks(readings, True)
    for power in range(4):
        exact = np.nansum(readings**power * ~np.isnan(readings), axis=0)
        np.testing.assert_allclose((weights * points**power).sum((0, 2)), exact, rtol=1e-8, atol=1e-8)
