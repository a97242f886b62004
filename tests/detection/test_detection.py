"""The verdict on a small network: its power, its notes, and the paper's statistic ψ."""

import numpy as np
import pytest
from helpers import split, within_binomial

import jaxnet
from jaxnet.detection.assessment import assess
from jaxnet.studies import comparators
from jaxnet.studies.simulation import paper_case


def alarms(cases):
    return sum(assess(case.observations, case.baseline, 0.05, 0, explain=False).p_value <= 0.05 for case in cases)


@pytest.mark.parametrize("scenario", ["rates", "hidden", "vanish"])
def test_the_default_test_finds_the_papers_anomalies(scenario):
    assert within_binomial(alarms(paper_case(seed, scenario) for seed in range(60)), 60, 0.99, 1.0)


def test_what_the_baseline_rules_out_is_named():
    hidden = paper_case(0, "hidden")
    result = jaxnet.detect(hidden.observations, hidden.baseline)
    assert result.p_value == 0 and "egress and ingress differ" in result.notes[0]
    counts = np.tile([[0, 3, 0], [2, 0, 0], [1, 0, 0]], (5, 1, 1))
    result = jaxnet.detect(
        jaxnet.Observations(counts.sum(2), counts.sum(1), nodes="abc"), [[0, 3, 0], [2, 0, 0], [0, 0, 0]]
    )
    assert result.p_value == 0 and "where the baseline is 0" in result.notes[0]
    assert (result.suspects[0].source, result.suspects[0].destination, result.suspects[0].change) == (
        "c",
        "a",
        "appeared",
    )


def test_over_dispersion_is_flagged_and_poisson_counts_are_not():
    rng, case = np.random.default_rng(0), paper_case(0)
    counts = rng.poisson(case.baseline * rng.gamma(2, 0.5, (100, 1, 1)))
    assert any(
        "too small to trust" in note
        for note in jaxnet.detect(jaxnet.Observations(counts.sum(2), counts.sum(1)), case.baseline).notes
    )
    assert not any("trust" in note for note in jaxnet.detect(case.observations, case.baseline).notes)


def test_psi_is_the_likelihood_ratio_when_every_pair_is_seen():
    case = paper_case(3, observed=1.0)
    result = jaxnet.detect(case.observations, case.baseline, test="chi2", method="mlem")
    assert result.psi == pytest.approx(comparators.oracle(case).score)
    assert (result.p_value, result.divergence) == (result.paper_p_value, result.psi / 100)


def test_an_unconverged_fit_gives_no_verdict_under_psi_only():
    case = paper_case(1, "rates")
    results = {
        test: jaxnet.detect(case.observations, case.baseline, test=test, max_iter=2)
        for test in ("score", "chi2", "bootstrap")
    }
    assert [result.anomalous for result in results.values()] == [True, None, None]
    assert all(any("did not converge" in note for note in result.notes) for result in results.values())


def test_an_absent_gpu_is_a_clear_error():
    import jax

    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    with pytest.raises(jaxnet.InputError, match="no GPU"):
        jaxnet.detect(*paper_case(0)[:2], device="gpu")


def test_the_bootstrap_finds_raised_rates():
    cases = [paper_case(seed, "rates", 30, 0.2, nodes=5, size=3) for seed in range(10)]
    results = jaxnet.detect_many(*split(cases), 0.1, "bootstrap", draws=19, method="mre")
    assert sum(bool(result.anomalous) for result in results) >= 8
