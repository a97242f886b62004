"""One incident for each trouble, with the right start and end."""

import numpy as np
import pytest
from incidents import TROUBLES, during, events_of, spans, swinging_counts
from situations import observed, usual_rates

import jaxnet
from jaxnet.monitoring.incidents.budget import PastOpenings, interval_of


def watched(change, bins=110, records=True, seed=0, **settings):
    rng = np.random.default_rng(seed)
    rates = usual_rates(rng, bins, 5)
    change(rates)
    return jaxnet.Monitor(**{"alpha": 0.001} | settings).update(observed(rng.poisson(rates), "5m", records))


def attack(*periods, pair=(1, 2), size=300):
    def change(rates):
        for start, stop in periods:
            rates[start:stop, *pair] += size

    return change


def ends(suspect):
    return suspect.source, suspect.destination


@pytest.mark.parametrize("records", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_each_trouble_is_one_incident(trouble, records):
    bins, found = during(trouble, 0, records, incidents="1/week")
    assert found == [(bins.start, bins.stop)]


def test_verdicts_carry_the_id_of_the_open_incident():
    verdicts = watched(attack((50, 60)), bins=75)
    opened, closed = events_of(verdicts)
    assert (opened.event, closed.event, closed.reason, opened.reason) == ("opened", "closed", "ended", None)
    assert [verdict.incident for verdict in verdicts[49:61]] == [None] + 11 * [opened.incident]
    assert verdicts[-1].incident is None
    assert closed.size == pytest.approx(3000, rel=0.1)


def test_an_attack_that_pauses_does_not_flap():
    pulses = [(start, start + 2) for start in range(40, 75, 6)]
    assert spans(events_of(watched(attack(*pulses)))) == [(40, 72)]


def test_trouble_that_relapses_must_stay_away_for_longer():
    pulses = [(start, start + 1) for start in range(35, 90, 10)]
    assert spans(events_of(watched(attack(*pulses), bins=115))) == [(35, 36), (45, 86)]


@pytest.mark.parametrize("records", [True, False])
def test_a_second_anomaly_is_not_hidden_by_the_first(records):
    def change(rates):
        attack((40, 80), size=3000)(rates)
        attack((55, 60), pair=(5, 6), size=100)(rates)

    events = events_of(watched(change, bins=95, records=records))
    assert spans(events) == [(40, 80), (55, 60)]
    assert [ends(event.suspects[0]) for event in events if event.event == "opened"] == [(1, 2), (5, 6)]


@pytest.mark.parametrize("records", [True, False])
def test_a_dead_host_does_not_hide_another(records):
    def change(rates):
        for host, bins in ((3, slice(60, 85)), (5, slice(70, 78))):
            rates[bins, host, :] = rates[bins, :, host] = 0

    assert spans(events_of(watched(change, bins=95, records=records))) == [(60, 85), (70, 78)]


def test_a_flood_does_not_take_over_a_rise_of_the_whole_network():
    def change(rates):
        rates[60:85] *= 2
        attack((70, 75), pair=(5, 6), size=100)(rates)

    assert spans(events_of(watched(change, bins=95))) == [(60, 85), (70, 75)]


@pytest.mark.slow
def test_a_new_normal_raises_no_alarm_elsewhere():
    rates = np.full((420, 4, 4), 4.0) * (1 - np.eye(4))
    rates[100:, 1, 2] += 60
    counts = np.random.default_rng(0).poisson(rates)
    verdicts = jaxnet.Monitor(incidents="1/week").update(observed(counts, "5m", records=True))
    assert spans(events_of(verdicts)) == [(100, 388)]


def test_an_attack_that_spreads_or_grows_changes_its_incident():
    def change(rates):
        attack((40, 60), size=100)(rates)
        attack((45, 60), pair=(1, 5), size=100)(rates)
        attack((52, 60), size=2000)(rates)

    verdicts = watched(change, bins=70)
    changes = [(verdict.index, event) for verdict in verdicts for event in verdict.events if event.event == "changed"]
    assert [index for index, _ in changes] == [45, 52]
    assert {(1, 5), (1, None)} & set(map(ends, changes[0][1].suspects))
    assert spans(events_of(verdicts)) == [(40, 60)]


def test_a_change_that_is_accepted_closes_as_the_new_normal():
    events = events_of(watched(attack((40, 200)), bins=85, accept_after=20))
    assert [(event.event, event.reason) for event in events] == [("opened", None), ("closed", "new-normal")]


def test_an_open_incident_is_kept_in_the_state(tmp_path):
    rng = np.random.default_rng(0)
    rates = usual_rates(rng, 65, 5)
    attack((40, 50))(rates)
    traffic = observed(rng.poisson(rates), "5m", records=False)
    monitor = jaxnet.Monitor(incidents="1/week")
    verdicts = monitor.update(traffic[:45])
    monitor.save(tmp_path / "state.npz")
    resumed = jaxnet.Monitor.load(tmp_path / "state.npz")
    assert resumed.open_incidents == monitor.open_incidents != []
    assert verdicts + resumed.update(traffic) == verdicts + monitor.update(traffic)


def test_a_budget_is_no_quota():
    def change(rates):
        for number, start in enumerate(range(35, 130, 12)):
            attack((start, start + 2), pair=(number, (number + 3) % 8))(rates)

    assert len(spans(events_of(watched(change, bins=130, alpha=0.05, incidents="1/month")))) == 8


@pytest.mark.slow
def test_clean_traffic_that_swings_gets_no_p_value_too_small_for_a_budget_to_stop():
    counts = swinging_counts(np.random.default_rng(2), 3 * 2016, 288, persistence=0.95)
    verdicts = jaxnet.Monitor().update(observed(counts, "5m", records=False))
    # Of 6,048 exact p-values, one is this small in 0.6% of runs.
    assert min(verdict.p_value for verdict in verdicts if verdict.p_value is not None) > 1e-6


def test_a_budget_holds_to_rates_too():
    rng = np.random.default_rng(0)
    rates = usual_rates(rng, 20, 5)
    attack((5, 10))(rates)
    monitor = jaxnet.Monitor(rates[0], incidents="1/month")
    assert spans(events_of(monitor.update(observed(rng.poisson(rates), "5m", records=False)))) == [(5, 10)]


@pytest.mark.parametrize(("run_length", "power"), [(1, 1), (10, 1), (1, 2), (5, 0.7)])
def test_the_threshold_meets_the_budget_when_p_values_come_in_runs_or_are_off(run_length, power):
    rng = np.random.default_rng(0)
    interval = interval_of("1/week")
    width = interval / 168
    p_values = np.repeat(rng.random(100 * 168 // run_length) ** power, run_length)
    past = PastOpenings.none()
    alarms = []
    for index, p_value in enumerate(p_values):
        if p_value <= past.threshold(interval, width):
            alarms.append(index)
        past.learn(p_value, patience=3, interval=interval, width=width)
    # 100 are due, with a standard error of 10. Squared p-values add 17 that are too small for any budget to stop.
    assert 65 <= np.count_nonzero(np.diff(alarms) > 3) + 1 <= 150


@pytest.mark.parametrize("budget", ["weekly", "0/week", "1/year", 3, "-1/day"])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(jaxnet.InputError, match="1/week"):
        jaxnet.Monitor(incidents=budget)


def test_a_budget_needs_the_width_of_bins_and_excludes_alpha():
    with pytest.raises(jaxnet.InputError, match="need bin"):
        jaxnet.Monitor(incidents="1/day").update(jaxnet.Observations(np.ones((3, 2)), np.ones((3, 2))))
    with pytest.raises(jaxnet.InputError, match="give one"):
        jaxnet.Monitor(alpha=0.01, incidents="1/day")
