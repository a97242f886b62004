"""How often clean windows raise an alarm.

A level of 0.2 shows a doubled rate in a fifth of the trials that 0.05 needs, so the usual level is a slow test.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from helpers import split
from imperfect_meters import PAIRS, inexact, metered
from levels import assert_level

import jaxnet
from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.detection.assessment import assess
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import window_precision
from jaxnet.detection.resampling import Sampler
from jaxnet.estimation.trials import Trial
from jaxnet.studies.simulation import paper_baseline, paper_case, simulate, with_gaps

at_each_level = pytest.mark.parametrize(
    ("level", "trials"), [(0.2, 160), pytest.param(0.05, 850, marks=pytest.mark.slow)]
)


class Clean(NamedTuple):
    observations: jaxnet.Observations
    baseline: BaselineLike
    meter_error: float = 0.0


def some_pairs_observed(seed):
    return Clean(*paper_case(seed, observed=0.2)[:2])


def one_bin(seed):
    return Clean(*paper_case(seed, bins=1)[:2])


def gaps(seed):
    return Clean(*with_gaps(paper_case(seed, observed=0.2), 0.05, [seed, 1])[:2])


def large_rates(seed):
    rng = np.random.default_rng(seed)
    rates = 1e9 * paper_baseline(rng)
    return Clean(simulate(rng, rates, rates, 10).observations, rates)


def short_history(seed):
    rng = np.random.default_rng(seed)
    rates = rng.lognormal(-4, 3, (10, 10)) * PAIRS
    history, window = rng.poisson(rates, (2, 30, 10, 10))
    return Clean(metered(window, records=seed % 2), jaxnet.Rates.from_history(metered(history, records=True)))


def meter_errors(seed, lasting=True):
    rng = np.random.default_rng(seed)
    baseline = paper_baseline(rng) * 10.0 ** (seed % 4)
    window = simulate(rng, baseline, baseline, 100, 0.2).observations
    return Clean(inexact(window, 0.01, rng, lasting), baseline, meter_error=0.01)


def p_values(draw, level, trials):
    found = []
    for seed in range(trials):
        window, baseline, meter_error = draw(seed)
        # A seed for each, since shared draws would shift every p-value alike.
        found.append(assess(window, baseline, level, seed, explain=False, meter_error=meter_error).p_value)
    return np.array(found)


@at_each_level
@pytest.mark.parametrize("draw", [some_pairs_observed, one_bin, gaps, large_rates, short_history, meter_errors])
def test_the_score_test_meets_its_level(draw, level, trials):
    found = p_values(draw, level, trials)
    assert found.min() > 0
    assert_level((found <= level).sum(), trials, level)


@at_each_level
def test_meter_errors_that_vary_stay_below_the_level(level, trials):
    # The test takes the errors to last, which is the worst case, so here it has far fewer alarms than its level.
    found = p_values(partial(meter_errors, lasting=False), level, trials)
    assert found.min() > 0
    assert_level((found <= level).sum(), trials, level, least=0.0)


def clean_windows_with_a_suspect(alpha, trials):
    found = (assess(*paper_case(seed)[:2], alpha, seed).suspects for seed in range(trials))
    return sum(any(suspect.p_value <= alpha for suspect in suspects) for suspects in found)


def test_clean_windows_name_a_suspect_at_the_measured_rate():
    # Bonferroni's bound is so conservative that twice the real rate would still be under alpha. At an alpha of 0.5,
    # seeds 50,000 to 50,399 gave 0.19, with a standard error of 0.02.
    assert_level(clean_windows_with_a_suspect(0.5, 160), 160, 0.2, least=0.15)


@pytest.mark.slow
def test_clean_windows_name_a_suspect_less_often_than_the_usual_level():
    assert_level(clean_windows_with_a_suspect(0.05, 850), 850, 0.05, least=0.0)


@at_each_level
def test_the_bootstrap_repairs_the_level_of_psi(level, trials):
    cases = [paper_case(seed, "clean", 30, 0.2, nodes=5) for seed in range(trials)]
    # The level is exact with any number of draws that can reach it, and each costs a fit.
    draws = round(1 / level) - 1
    results = jaxnet.detect_many(*split(cases), level, "bootstrap", range(trials), draws=draws, method="mre")
    assert_level(sum(bool(result.anomalous) for result in results), trials, level)


def test_draws_with_gaps_have_the_covariance_that_the_test_assumes():
    case = with_gaps(paper_case(0, bins=20, observed=0.2), 0.2, 1)
    noise = Noise(Trial(case.observations, case.baseline, 0).problem())
    precision, variance = window_precision(noise)
    draws = Sampler(noise, 0).residuals(20_000)[precision.meters] / np.sqrt(variance[precision.meters, None])
    root = np.sqrt(variance[precision.meters])
    np.testing.assert_allclose(np.cov(draws), np.linalg.inv(precision.block) / root / root[:, None], atol=0.05)


def test_the_bounds_refuse_a_doubled_rate_no_alarms_and_too_few_trials():
    assert_level(32, 160, 0.2)
    for alarms in (0, 64):
        with pytest.raises(AssertionError, match=f"{alarms} alarms"):
            assert_level(alarms, 160, 0.2)
    with pytest.raises(ValueError, match="twice the level"):
        assert_level(3, 60, 0.05)
