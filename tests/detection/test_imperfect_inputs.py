import json
from pathlib import Path

import numpy as np
import pytest
from helpers import counts_csv, within_binomial
from imperfect_meters import PAIRS, inexact, metered

import jaxnet
from jaxnet.detection.assessment import assess
from jaxnet.studies.simulation import paper_baseline, paper_case, simulate


def p_value(window, baseline, meter_error=0.0):
    return assess(window, baseline, 0.05, 0, explain=False, meter_error=meter_error).p_value


@pytest.mark.parametrize("observe", [0, 1])
def test_a_stray_flow_is_no_alarm_and_a_new_stream_is(cli, observe):
    counts = np.zeros((90, 4, 4))
    counts[:, 0, 1], counts[:, 2, 3] = np.random.default_rng(0).poisson(20, (2, 90))
    counts[70, 1, 2], counts[85:, 3, 0] = 1, 6
    Path("flows.csv").write_text(counts_csv(counts))
    cli("learn", "flows.csv", "--to", "2024-03-01", "--out", "rates.csv")
    words = ["detect", "flows.csv", "--baseline", "rates.csv", "--observe", observe, "--json"]
    stray = json.loads(cli(*words, "--from", "2024-03-01", "--to", "2024-03-21").out)
    assert stray["anomalous"] is False and not stray["suspects"]
    stream = json.loads(cli(*words, "--from", "2024-03-21").out)
    first = stream["suspects"][0]
    assert stream["anomalous"] and (first["source"], first["destination"]) == ("n3", "n0") and first["p_value"] > 0


def test_the_note_names_the_meter_error_and_real_anomalies_survive_it():
    rng = np.random.default_rng(0)
    clean, hidden = paper_case(0), paper_case(0, "hidden")
    window = inexact(clean.observations, 0.001, rng, False)
    assert "--meter-error" in jaxnet.detect(window, clean.baseline).notes[0]
    allowed = jaxnet.detect(window, clean.baseline, meter_error=0.001)
    assert not allowed.anomalous and not allowed.suspects
    found = jaxnet.detect(inexact(hidden.observations, 0.001, rng, False), hidden.baseline, meter_error=0.001)
    assert found.anomalous and found.p_value > 0 and "hidden" in {suspect.kind for suspect in found.suspects}
    with pytest.raises(jaxnet.InputError, match="meter_error"):
        jaxnet.detect(window, clean.baseline, meter_error=-1)


def test_only_what_the_baseline_rules_out_has_a_p_value_of_0():
    rng = np.random.default_rng(0)
    baseline, hidden = paper_baseline(rng), np.zeros((2, 10))
    rates = baseline.copy()
    rates[0, 1] += 1e4
    surge = jaxnet.detect(simulate(rng, baseline, rates, 100).observations, baseline)
    assert min(surge.p_value, surge.paper_p_value, *(suspect.p_value for suspect in surge.suspects)) > 0
    hidden[0, 4] = 5.0
    both = jaxnet.detect(simulate(rng, baseline, rates, 100, hidden=hidden).observations, baseline)
    assert {suspect.kind: suspect.p_value > 0 for suspect in both.suspects} == {"hidden": False, "pair": True}


def test_frames_in_any_order_give_the_verdict_of_the_arrays():
    import pandas as pd

    window, baseline = paper_case(0)[:2]
    names, order = list("abcdefghij"), list("jihgfedcba")
    egress, ingress = (pd.DataFrame(table, columns=names) for table in (window.egress, window.ingress))
    result = jaxnet.detect(jaxnet.Observations(egress, ingress[order]), pd.DataFrame(baseline, names, names).loc[order])
    assert result.estimate.nodes == names
    assert result.p_value == p_value(jaxnet.Observations(window.egress, window.ingress), baseline) > 0.05
    window, weights = jaxnet.Observations(egress, ingress), pd.DataFrame(50 * baseline + 1, names, names)
    fits = [jaxnet.estimate(window, baseline, "map", epsilon=each) for each in (weights.to_numpy(), weights.loc[order])]
    np.testing.assert_array_equal(fits[0].rates, fits[1].rates)


def test_rates_learned_from_totals_keep_their_power():
    rng, size, alarms = np.random.default_rng(0), 30, 0
    rates = rng.uniform(0.1, 0.5, (size, size)) * (rng.random((size, size)) < 0.1) * ~np.eye(size, dtype=bool)
    surge = rates.copy()
    surge[3, 7] += 1.5
    for _ in range(20):
        baseline = jaxnet.Rates.from_history(metered(rng.poisson(rates, (50, size, size)), False))
        alarms += p_value(metered(rng.poisson(surge, (20, size, size)), False), baseline) <= 0.05
    assert within_binomial(alarms, 20, 0.9, 1.0)


@pytest.mark.parametrize(("big", "extra", "connected"), [(1e9, 1.0, False), (1e9, 1.0, True), (1e6, 0.5, False)])
def test_a_big_pair_does_not_hide_unbalanced_totals(big, extra, connected):
    baseline = np.zeros((10, 10))
    baseline[:4, :4], baseline[4, 5], baseline[4, 0] = 3 * PAIRS[:4, :4], big, 3 * connected
    window = metered(np.random.default_rng(0).poisson(baseline, (100, 10, 10)), False)
    assert p_value(window, baseline) > 0.05
    window.egress[:30, 0] += extra
    assert p_value(window, baseline) == 0


def test_a_meters_unit_changes_neither_the_verdict_nor_the_joint_fit():
    counts = np.random.default_rng(0).poisson(30, (50, 1))
    for weight in (1.0, 1e-4):
        window = jaxnet.Observations(flows=weight * counts, routes=[[(0, 1, weight)]], nodes=range(10))
        assert p_value(window, np.zeros((10, 10))) == 0
        assert jaxnet.estimate(window, 10.0 * PAIRS, "joint").rates[0, 1] == pytest.approx(counts.mean(), abs=0.5)


def test_an_estimate_says_when_observed_pairs_exceed_their_totals():
    window = jaxnet.Observations([[7, 0]], [[0, 7]], pairs=[(0, 1)], pair_counts=[[10]])
    assert "totals must include the observed pairs" in jaxnet.estimate(window, np.ones((2, 2)), "mre").notes[0]
