import numpy as np
import pytest
from helpers import split, within_binomial

import jaxnet
from jaxnet.detection.assessment import assess
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import window_precision
from jaxnet.detection.resampling import Sampler
from jaxnet.estimation.trials import Trial
from jaxnet.studies import COMPARATORS, comparators
from jaxnet.studies.simulation import CtuSize, ctu_case, paper_baseline, paper_case, simulate, with_gaps


def alarms(cases):
    return sum(assess(case.observations, case.baseline, 0.05, 0, explain=False).p_value <= 0.05 for case in cases)


def raised(seed, rises, bins=100, **more):
    rng = np.random.default_rng(seed)
    baseline = paper_baseline(rng)
    rates = baseline.copy()
    for pair, rise in rises.items():
        rates[pair] += rise
    return simulate(rng, baseline, rates, bins, **more)


def suspects(case):
    return assess(case.observations, case.baseline, 0.05, 0).suspects


def test_the_default_test_holds_its_level():
    assert within_binomial(alarms(paper_case(seed, observed=0.2) for seed in range(400)), 400, 0.05)
    assert within_binomial(alarms(paper_case(seed, bins=1) for seed in range(200)), 200, 0.0, 0.05)
    assert within_binomial(
        alarms(with_gaps(paper_case(seed, observed=0.2), 0.05, seed + 1) for seed in range(150)), 150, 0.0, 0.05
    )


@pytest.mark.parametrize("scenario", ["rates", "hidden", "vanish"])
def test_the_default_test_finds_the_papers_anomalies(scenario):
    assert within_binomial(alarms(paper_case(seed, scenario) for seed in range(60)), 60, 0.99, 1.0)


def test_draws_with_gaps_have_the_covariance_that_the_test_assumes():
    case = with_gaps(paper_case(0, bins=20, observed=0.2), 0.2, 1)
    noise = Noise(Trial(case.observations, case.baseline, 0).problem())
    precision, variance = window_precision(noise)
    draws = Sampler(noise, 0).residuals(20_000)[precision.meters] / np.sqrt(variance[precision.meters, None])
    root = np.sqrt(variance[precision.meters])
    np.testing.assert_allclose(np.cov(draws), np.linalg.inv(precision.block) / root / root[:, None], atol=0.05)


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


def test_large_rates_and_rounded_readings_raise_no_alarm():
    cases = [
        simulate(rng, rates, rates, 10)
        for seed in range(40)
        for rng in [np.random.default_rng(seed)]
        for rates in [1e9 * paper_baseline(rng)]
    ]
    assert within_binomial(alarms(cases), 40, 0.05)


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


def test_the_bootstrap_repairs_the_level_of_psi():
    def rejections(scenario, count):
        cases = [paper_case(seed, scenario, 30, 0.2, nodes=5, size=3) for seed in range(count)]
        return sum(
            bool(result.anomalous)
            for result in jaxnet.detect_many(*split(cases), 0.1, "bootstrap", draws=19, method="mre")
        )

    assert within_binomial(rejections("clean", 60), 60, 0.1)
    assert rejections("rates", 10) >= 8


def test_an_absent_gpu_is_a_clear_error():
    import jax

    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    with pytest.raises(jaxnet.InputError, match="no GPU"):
        jaxnet.detect(*paper_case(0)[:2], device="gpu")


def test_one_raised_pair_is_named_first_and_clean_windows_name_nothing():
    firsts = [found[0] for seed in range(100) if (found := suspects(raised(seed, {(2, 7): 1.5})))]
    assert within_binomial(sum((s.kind, s.source, s.destination) == ("pair", 2, 7) for s in firsts), 100, 0.97, 1.0)
    assert within_binomial(
        sum(s.interval[0] <= s.expected + 1.5 <= s.interval[1] for s in firsts), len(firsts), 0.9, 0.97
    )
    assert within_binomial(
        sum(any(s.p_value <= 0.05 for s in suspects(paper_case(seed))) for seed in range(100)), 100, 0.0, 0.05
    )


def test_equal_rises_are_listed_with_their_alternative():
    first, second = suspects(raised(0, {(1, 2): 4.0, (3, 4): 4.0}, meters=0))[:2]
    explanations = {
        frozenset({(first.source, first.destination), (second.source, second.destination)}),
        frozenset(first.alternatives[-1]),
    }
    assert explanations == {frozenset({(1, 2), (3, 4)}), frozenset({(1, 4), (3, 2)})}
    assert first.settled_by == (first.source, first.destination)


def test_a_hidden_relay_is_not_taken_for_a_pair():
    hidden = np.zeros((2, 10))
    hidden[0, 1], hidden[1, 6] = 3.0, 4.0
    assert {(s.kind, s.source, s.destination) for s in suspects(raised(0, {}, hidden=hidden))} == {
        ("hidden", 1, None),
        ("hidden", None, 6),
    }


def test_nodes_volume_and_vanished_pairs_are_named():
    rng = np.random.default_rng(5)
    baseline = 5 * paper_baseline(rng)
    i, j = divmod(int(baseline.argmax()), 10)
    silenced, lost = baseline * (np.arange(10) != 3)[:, None], baseline * (baseline < baseline.max())
    found = [suspects(simulate(rng, baseline, rates, 100))[0] for rates in (1.2 * baseline, silenced, lost)]
    assert [(s.kind, s.source, s.destination, s.change) for s in found] == [
        ("volume", None, None, "rose"),
        ("node", 3, None, "vanished"),
        ("pair", i, j, "vanished"),
    ]


def test_a_new_pair_is_named_in_a_large_sparse_network():
    rng, baseline = np.random.default_rng(0), ctu_case(0, CtuSize(20, 400, 1200, 0, 0), False).baseline
    i, j = np.flatnonzero(baseline.sum(1) > 1)[-1], np.flatnonzero(baseline.sum(0) > 1)[-5]
    rates = baseline.copy()
    rates[i, j] += 15
    first = suspects(simulate(rng, baseline, rates, 20, meters=10))[0]
    assert (first.source, first.destination) == (i, j)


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
    for case in (with_gaps(raised(0, {(2, 7): 5.0}, 300), 0.05, 1), paper_case(0, "clean", 300, nodes=24)):
        fit = jaxnet.estimate(case.observations, case.baseline, "joint")
        assert fit.converged and np.abs(fit.rates - case.rates).max() < 1.0


def test_the_joint_estimator_does_not_take_shared_fluctuation_for_traffic():
    rng, baseline = np.random.default_rng(0), 1000 * paper_case(0).baseline
    swings = rng.gamma(4, 0.25, (50, 1, 1))
    counts = rng.poisson(baseline * swings / swings.mean())
    fit = jaxnet.estimate(jaxnet.Observations(counts.sum(2), counts.sum(1)), baseline, "joint")
    assert np.linalg.norm(fit.rates - baseline) < 0.01 * np.linalg.norm(baseline)


def test_the_advised_detectable_change_is_detected():
    case = paper_case(0)
    advice = jaxnet.advise(case.baseline, 6)
    assert len(set(advice.pairs)) == 6 and np.nanmax(advice.detectable_after - advice.detectable) < 1e-6
    rates, rng = case.baseline.copy(), np.random.default_rng(0)
    rates[4, 5] += advice.detectable[4, 5]
    assert within_binomial(alarms(simulate(rng, case.baseline, rates, 100, meters=0) for _ in range(60)), 60, 0.75, 0.9)


@pytest.mark.parametrize("name", COMPARATORS)
def test_comparators_score_an_anomaly_above_a_clean_window(name):
    clean, anomalous = (
        COMPARATORS[name](paper_case(4, scenario, observed=0.5, size=4)) for scenario in ("clean", "rates")
    )
    assert anomalous.score > clean.score


def test_tomogravity_meets_the_totals():
    case = paper_case(0, "rates", observed=0.2)
    rates = comparators.tomogravity(case).rates
    np.testing.assert_allclose(rates.sum(1), case.observations.egress.mean(0), rtol=0.02)
    np.testing.assert_allclose(rates.ravel()[case.observations.cells], case.pair_means.ravel()[case.observations.cells])
