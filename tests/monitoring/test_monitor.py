import numpy as np
import pandas as pd
import pytest
from helpers import daily, surge_history
from levels import assert_level, most_alarms

import jaxnet
from jaxnet.studies.seasonal import seasonal_counts


def p_values(verdicts):
    return np.array([verdict.p_value for verdict in verdicts], float)


def watch(observations, **settings):
    return p_values(jaxnet.Monitor(**settings).update(observations))


def test_clean_seasonal_traffic_is_flagged_at_about_alpha():
    found = np.concatenate([watch(daily(seasonal_counts(seed, 328)))[28:] for seed in range(50, 54)])
    assert_level((found <= 0.05).sum(), 1200, 0.05, least=0.03)
    assert_level((found <= 0.2).sum(), 1200, 0.2, least=0.12)
    assert (found <= 0.001).sum() <= most_alarms(1200, 0.001)


@pytest.mark.parametrize("pairs", [False, True])
def test_a_surge_is_flagged_and_named(pairs):
    verdicts = jaxnet.Monitor().update(daily(surge_history(), pairs))
    first = verdicts[70].suspects[0]
    assert verdicts[0].anomalous is None and verdicts[28].anomalous is not None and verdicts[70].anomalous
    assert (first.kind, first.source, first.destination) == ("pair", 1, 4)
    assert first.estimated - first.expected == pytest.approx(300, rel=0.3)


def test_verdicts_rest_on_earlier_bins_alone():
    counts = np.pad(surge_history(), ((0, 0), (0, 1), (0, 1)))
    counts[60:, 6, 0] = 40
    np.testing.assert_allclose(watch(daily(counts, True))[:60], watch(daily(counts[:60, :6, :6], True)), rtol=1e-9)


@pytest.mark.parametrize("unit", [1500.0, 0.001])
def test_the_verdict_does_not_depend_on_the_unit(unit):
    np.testing.assert_allclose(watch(daily(surge_history() * unit)), watch(daily(surge_history())), rtol=1e-4)


@pytest.mark.parametrize(("where", "factor"), [(np.s_[:, :], 2.5), (np.s_[2, :], 5)])
def test_a_lasting_shift_alarms_for_two_weeks_and_leaves_the_monitor_keen(where, factor):
    counts = seasonal_counts(3, 260, level=100)
    counts[(slice(120, None), *where)] *= factor
    counts[190, 1, 4] += 2500
    alarms = watch(daily(counts)) <= 0.05
    assert alarms[120:132].all() and alarms[190]
    assert np.convolve(alarms[140:], np.ones(4)).max() < 4


def test_odd_meters_cause_no_run_of_alarms():
    counts = np.pad(seasonal_counts(4, 200), ((0, 0), (0, 4), (0, 4)))
    counts[:, 10, 11] = 50  # constant; node 13 stays silent
    counts[90:, 12, 0] = np.random.default_rng(0).poisson(10, 110)  # comes
    counts[130:, 12, 0] = 0  # goes
    tables = [
        np.where(np.random.default_rng(side).random((200, 14)) < 0.05, np.nan, counts.sum(side)) for side in (2, 1)
    ]
    for table in tables:
        table[60] = np.nan
    found = watch(jaxnet.Observations(*tables, start="2024-01-01", bin="1d"))
    assert np.isnan(found[60])
    assert np.convolve(found <= 0.05, np.ones(4)).max() < 4
    assert_level((found <= 0.2).sum() - 3, 168, 0.2, least=0.0)


def test_a_clock_change_causes_no_alarms():
    times = pd.date_range("2024-10-14", periods=24 * 27, freq="h", tz="America/New_York")
    shape = np.where((times.hour >= 8) & (times.hour < 18), 50.0, 3.0)
    counts = np.random.default_rng(0).poisson(shape[:, None, None] * (1 - np.eye(4)))
    found = watch(jaxnet.Observations(counts.sum(2), counts.sum(1), start=times[0], bin="1h"))[times >= "2024-11-03"]
    assert found.min() > 1e-4
    assert_level((found <= 0.2).sum(), len(found), 0.2, least=0.0)


def test_ignored_days_are_neither_flagged_nor_learned():
    wild = surge_history()
    wild[70] *= 50
    found = watch(daily(wild), ignore=["2024-03-11"])
    assert np.isnan(found[70])
    np.testing.assert_array_equal(found, watch(daily(surge_history()), ignore=[("2024-03-11", "2024-03-12")]))


def test_a_short_history_says_how_much_is_needed():
    with pytest.raises(jaxnet.InputError, match="5 bins.*at least 14"):
        jaxnet.learn(daily(surge_history()[:5]))


def test_anomalies_in_the_history_hardly_move_the_baseline():
    counts = seasonal_counts(6, 90)
    spoiled = counts.copy()
    spoiled[[2, 40, 85]] *= 8
    spoiled[[9, 60], 1, 2] += 3000
    clean, robust = (jaxnet.learn(daily(history, True)).rates for history in (counts, spoiled))
    assert np.linalg.norm(robust - clean) < 0.05 * np.linalg.norm(clean)


@pytest.mark.slow
def test_windows_of_any_length_keep_the_level_and_use_the_season():
    found = []
    for seed in range(70, 90):
        history = daily(seasonal_counts(seed, 150, persistence=0.5))
        baseline = jaxnet.learn(history[:98])
        found += [
            baseline.learned_noise.assess(history[start : start + length], 0.05, "auto").p_value
            for start, length in ((98, 1), (100, 1), (103, 1), (104, 2), (106, 3), (109, 7), (116, 7), (123, 27))
        ]
    assert_level((np.array(found) <= 0.2).sum(), 160, 0.2, least=0.08)
    monday, sunday = (jaxnet.estimate(history[day : day + 1], baseline).baseline.sum() for day in (98, 104))
    assert sunday < 0.7 * monday and baseline.season == "weekly"


def test_records_serve_for_totals_and_a_stray_flow_is_no_alarm():
    counts = np.pad(surge_history(), ((0, 0), (0, 1), (0, 1)))
    baseline = jaxnet.learn(daily(counts[:60, :6, :6], True))
    counts[61, 6, 0] = 1
    assert jaxnet.detect(daily(counts, True, exhaustive=True)[61:62], baseline).p_value > 0.01
    result = jaxnet.detect(daily(counts)[70:71], baseline, method="joint")
    assert result.anomalous and np.argmax(result.estimate.rates - result.estimate.baseline) == 1 * 7 + 4
    assert len(jaxnet.advise(baseline, 3).pairs) == 3
