"""What theory promises of the EM, against slow oracles that use only SciPy and the lists written out here.

The model takes each meter's reading in each bin for a sum of independent Poisson counts, one for each of its pairs.
The fits are those of the public call, so the way from a window to a kernel's task is tested with the kernel.
"""

from collections import defaultdict
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxnet

pytestmark = pytest.mark.parametrize("backend", ["jax", "reference"])

NODES, BINS = 4, 8
PAIRS = list(permutations(range(NODES), 2))
# No pair has the rate of its reverse. One rises, one falls, one is new, and the observed one rises too.
BASELINE = np.array([[0, 3.0, 0.5, 1.0], [1.5, 0, 6.0, 0], [2.0, 0.7, 0, 4.0], [0, 2.5, 1.2, 0]])
RATES = np.array([[0, 9.0, 0.5, 1.0], [1.5, 0, 1.0, 2.0], [6.0, 0.7, 0, 4.0], [0, 2.5, 1.2, 0]])
OBSERVED = (2, 0)
# With their two ends, these put pairs in 2, 2.5, 3 or 4 meters. The observed pair has one: its own.
ROUTES = [{(0, 1): 1.0, (1, 2): 1.0, OBSERVED: 1.0}, {(0, 1): 1.0, (3, 2): 0.5, (1, 3): 0.5}]
EPSILON = np.arange(1.0, NODES**2 + 1).reshape(NODES, NODES)


class Sample(NamedTuple):
    """One known reading, and the weight of each pair that it sums."""

    reading: int
    weights: dict[tuple[int, int], float]


class Share(NamedTuple):
    """What one pair is expected to have put into one sample."""

    events: float
    weight: float


def simulate():
    """A window with gaps, and the samples that it holds."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(RATES, (BINS, NODES, NODES))
    egresses = [{pair: 1.0 for pair in PAIRS if pair[0] == node} for node in range(NODES)]
    ingresses = [{pair: 1.0 for pair in PAIRS if pair[1] == node} for node in range(NODES)]
    meters = [*egresses, *ingresses, *ROUTES, {OBSERVED: 1.0}]
    columns = [sum(rng.binomial(counts[:, i, j], weight) for (i, j), weight in meter.items()) for meter in meters]
    readings = np.column_stack(columns).astype(float)
    readings[:3, 0] = readings[4, 5] = readings[6:, 9] = readings[2, 10] = np.nan
    egress, ingress, flows, observed = np.split(readings, [NODES, 2 * NODES, 2 * NODES + len(ROUTES)], axis=1)
    routes = [[(*pair, weight) for pair, weight in route.items()] for route in ROUTES]
    window = jaxnet.Observations(egress, ingress, flows, routes, pairs=[OBSERVED], pair_counts=observed)

    samples = []
    for *totals, observed_count in readings:
        samples.append(Sample(observed_count, {OBSERVED: 1.0}))
        for total, meter in zip(totals, meters, strict=False):
            rest = total - observed_count if OBSERVED in meter else total
            samples.append(Sample(rest, {pair: weight for pair, weight in meter.items() if pair != OBSERVED}))
    return window, [Sample(int(reading), weights) for reading, weights in samples if not np.isnan(reading)]


WINDOW, SAMPLES = simulate()


def after(steps, method, backend, accelerate=False):
    epsilon = EPSILON if method == "map" else None
    return jaxnet.estimate(
        WINDOW, BASELINE, method, backend, tol=0.0, max_iter=steps, epsilon=epsilon, accelerate=accelerate
    )


def enumerated_shares(rates):
    """For each pair, its conditional mean in each of its samples, from every way in which the reading can be split."""
    shares = defaultdict(list)
    for reading, weights in SAMPLES:
        means = [weight * rates[pair] for pair, weight in weights.items()]
        splits = np.indices([reading + 1] * len(means)).reshape(len(means), -1).T
        splits = splits[splits.sum(axis=1) == reading]
        chances = special.softmax(stats.poisson.logpmf(splits, means).sum(axis=1))
        for (pair, weight), count in zip(weights.items(), chances @ splits, strict=True):
            shares[pair].append(Share(count, weight))
    return shares


def log_prior(rate, baseline, epsilon):
    """Of the Gamma law whose mode is the baseline."""
    return stats.gamma.logpdf(rate, epsilon * baseline + 1, scale=1 / epsilon)


def best_rate(shares, baseline, epsilon):
    """The numerical maximiser of one pair's expected log posterior."""
    counts, weights = np.array(shares).T

    def loss(log_rate):
        rate = np.exp(log_rate)
        return -(counts * np.log(weights * rate) - weights * rate).sum() - log_prior(rate, baseline, epsilon)

    return np.exp(optimize.minimize_scalar(loss, bounds=(-20, 5), method="bounded", options={"xatol": 1e-9}).x)


def log_marginal_likelihood(shares, baseline, epsilons):
    """A Poisson count with a Gamma rate is negative binomial. A sample of weight w counts as w of a whole one."""
    shape = epsilons * baseline + 1
    success = epsilons / (1 + epsilons)
    total = 0.0
    for count, weight in shares:
        whole = count / weight
        log_choices = special.gammaln(whole + shape) - special.gammaln(shape) - special.gammaln(whole + 1)
        total += weight * (log_choices + shape * np.log(success) + whole * np.log1p(-success))
    return total


def objective(rates, method):
    """The log likelihood of the samples, and for MAP-EM the log prior with it."""
    loads = [sum(weight * rates[pair] for pair, weight in sample.weights.items()) for sample in SAMPLES]
    likelihood = stats.poisson.logpmf([sample.reading for sample in SAMPLES], loads).sum()
    if method == "mlem":
        return likelihood
    pairs = tuple(np.transpose(PAIRS))
    return likelihood + log_prior(rates[pairs], BASELINE[pairs], EPSILON[pairs]).sum()


def test_the_e_step_gives_the_conditional_expectation(backend):
    # With no prior, the next rate is the expected count over the exposure, so it shows the E-step.
    shares = enumerated_shares(after(1, "mlem", backend).rates)
    updated = after(2, "mlem", backend).rates
    for pair in PAIRS:
        count, exposure = np.sum(shares[pair], axis=0)
        assert updated[pair] * exposure == pytest.approx(count, rel=1e-9), pair


@pytest.mark.parametrize("method", ["map", "rand-hp"])
def test_the_m_step_maximises_the_expected_log_posterior(method, backend):
    shares = enumerated_shares(after(1, method, backend).rates)
    updated = after(2, method, backend)
    for pair in PAIRS:
        epsilon = EPSILON[pair] if method == "map" else updated.epsilon[pair]
        best = BASELINE[pair] if np.isinf(epsilon) else best_rate(shares[pair], BASELINE[pair], epsilon)
        assert updated.rates[pair] == pytest.approx(best, rel=1e-5), pair


def test_epsilon_maximises_the_marginal_likelihood(backend):
    shares = enumerated_shares(after(1, "rand-hp", backend).rates)
    found = after(2, "rand-hp", backend).epsilon
    grid, spacing = np.linspace(-6, 7, 6501, retstep=True)
    for pair in PAIRS:
        best = grid[log_marginal_likelihood(shares[pair], BASELINE[pair], np.exp(grid)).argmax()]
        if best == grid[-1]:
            assert np.isinf(found[pair]), pair
        else:
            assert np.log(found[pair]) == pytest.approx(best, abs=spacing), pair
    # The window has each case: no maximum, one to solve for, and the closed form off the baseline.
    assert np.isinf(found[BASELINE > 0]).any()
    assert np.isfinite(found[BASELINE > 0]).sum() >= 3
    assert np.isfinite(found[1, 3])


@pytest.mark.parametrize("method", ["mlem", "map"])
def test_the_objective_never_falls(method, backend):
    # Nothing promises this under momentum, or where each step brings a new ε and so a new objective.
    gains = np.diff([objective(after(steps, method, backend).rates, method) for steps in range(1, 31)])
    assert gains.min() > -1e-10
    assert gains.sum() > 0.1


@pytest.mark.parametrize("accelerate", [False, True])
def test_map_em_ends_at_the_maximum_of_its_objective(accelerate, backend):
    pairs = tuple(np.transpose(PAIRS))

    def loss(values):
        rates = np.zeros((NODES, NODES))
        rates[pairs] = values
        return -objective(rates, "map")

    bounds = [(1e-9, None)] * len(PAIRS)
    best = optimize.minimize(loss, RATES[pairs] + 0.1, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-13})
    np.testing.assert_allclose(after(1000, "map", backend, accelerate).rates[pairs], best.x, atol=1e-3)
