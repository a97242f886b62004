"""The estimator that also uses the meters' covariance."""

import numpy as np
from helpers import split, within_binomial

import jaxnet
from jaxnet.studies.simulation import paper_baseline, paper_case, simulate, with_gaps


def test_the_joint_estimator_beats_mre_and_its_intervals_cover():
    cases = [paper_case(seed, "rates", 1000) for seed in range(32)]
    fits = {method: jaxnet.estimate_many(*split(cases), method) for method in ("joint", "mre")}
    errors = {
        method: sum(np.square(f.rates - c.rates).sum() for f, c in zip(found, cases, strict=True))
        for method, found in fits.items()
    }
    assert errors["joint"] < 0.17 * errors["mre"]
    covered = np.concatenate(
        [
            (np.abs(f.rates - c.rates) <= 1.96 * f.standard_errors)[c.rates != c.baseline]
            for f, c in zip(fits["joint"], cases, strict=True)
        ]
    )
    assert within_binomial(covered.sum(), len(covered), 0.92, 0.96)


def test_the_joint_estimator_handles_gaps_and_large_networks():
    rng = np.random.default_rng(0)
    baseline = paper_baseline(rng)
    rates = baseline.copy()
    rates[2, 7] += 5.0
    for case in (with_gaps(simulate(rng, baseline, rates, 300), 0.05, 1), paper_case(0, "clean", 300, nodes=24)):
        fit = jaxnet.estimate(case.observations, case.baseline, "joint")
        assert fit.converged and np.abs(fit.rates - case.rates).max() < 1.0


def test_the_joint_estimator_does_not_take_shared_fluctuation_for_traffic():
    rng, baseline = np.random.default_rng(0), 1000 * paper_case(0).baseline
    swings = rng.gamma(4, 0.25, (50, 1, 1))
    counts = rng.poisson(baseline * swings / swings.mean())
    fit = jaxnet.estimate(jaxnet.Observations(counts.sum(2), counts.sum(1)), baseline, "joint")
    assert np.linalg.norm(fit.rates - baseline) < 0.01 * np.linalg.norm(baseline)
