"""Silence is an incident where traffic was due, and nothing where it never is."""

import numpy as np
import pandas as pd
import pytest
from incidents import events_of, spans
from situations import START, bursty_records, observed, usual_rates

import jaxnet


def totals(counts, bin="5m"):
    return jaxnet.Observations(counts.sum(2), counts.sum(1), start=START, bin=bin)


def clean(bins, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(usual_rates(rng, bins, 5)[:, :4, :4]).astype(float)


def kinds(events):
    return [(event.event, event.kind) for event in events]


def test_an_outage_that_begins_and_ends_inside_bins_is_one_incident():
    rng = np.random.default_rng(0)
    rates = usual_rates(rng, 80, 5)
    rates[[49, 60]] *= 0.3
    rates[50:60] = 0
    events = events_of(jaxnet.Monitor(alpha=0.001).update(observed(rng.poisson(rates), "5m", records=True)))
    assert kinds(events) == [("opened", "traffic"), ("changed", "no-data"), ("closed", "no-data")]
    assert spans(events) == [(49, 60)]


def test_a_long_outage_is_never_normal_and_teaches_nothing():
    counts = clean(130)
    counts[50:110] = 0
    verdicts = jaxnet.Monitor(alpha=0.001, accept_after=5).update(observed(counts, "1d", records=False))
    assert all(verdict.anomalous for verdict in verdicts[50:110])
    assert verdicts[110].expected == pytest.approx(counts[:50].sum() / 50, rel=0.15)
    assert spans(events_of(verdicts), pd.Timedelta("1D")) == [(50, 110)]


def test_unknown_readings_get_no_verdict_but_open_an_incident():
    counts = clean(80)
    counts[[35, 40, 41]] = np.nan
    counts[50:65] = np.nan
    verdicts = jaxnet.Monitor(alpha=0.001).update(totals(counts))
    assert {verdict.anomalous for verdict in verdicts[50:65]} == {None}
    assert kinds(events_of(verdicts)) == [("opened", "no-data"), ("closed", "no-data")]
    assert spans(events_of(verdicts)) == [(50, 65)]


def test_a_meter_that_stops_reporting_is_named():
    traffic = totals(clean(80))
    traffic.egress[50:65, 2] = np.nan
    opened, closed = events_of(jaxnet.Monitor(alpha=0.001).update(traffic))
    [suspect] = opened.suspects
    assert (opened.kind, suspect.source, suspect.destination, suspect.change) == ("no-data", 2, None, "unreported")
    assert spans([opened, closed]) == [(50, 65)]


def test_a_meter_that_is_gone_for_good_is_given_up():
    traffic = totals(clean(150), "1d")
    traffic.ingress[40:, 1] = np.nan
    events = [event for event in events_of(jaxnet.Monitor(alpha=1e-4).update(traffic)) if event.kind == "no-data"]
    assert [(event.event, event.reason) for event in events] == [("opened", None), ("closed", "new-normal")]


def test_readings_that_go_missing_at_random_open_nothing():
    traffic = totals(clean(300))
    for table in (traffic.egress, traffic.ingress):
        table[np.random.default_rng(1).random(table.shape) < 0.15] = np.nan
    assert "no-data" not in [event.kind for event in events_of(jaxnet.Monitor(alpha=0.001).update(traffic))]


def office(bin, days, opens=0, closes=24):
    times = pd.date_range(START, START + pd.Timedelta(days=days), freq=bin, inclusive="left")
    counts = clean(len(times))
    counts[(times.day_of_week >= 5) | (times.hour < opens) | (times.hour >= closes)] = 0
    return times, counts


@pytest.mark.parametrize(("bin", "days", "hours"), [("1D", 70, (0, 24)), ("1h", 22, (8, 18)), ("2h", 22, (0, 24))])
@pytest.mark.parametrize("empty", [0.0, np.nan])
def test_closed_hours_raise_nothing_but_an_outage_in_open_hours_does(bin, days, hours, empty):
    times, counts = office(bin, days, *hours)
    open_bins = np.flatnonzero(counts.any((1, 2)))
    lost = open_bins[-5:]
    counts[lost] = 0
    counts[~counts.any((1, 2))] = empty
    verdicts = jaxnet.Monitor(alpha=0.001).update(totals(counts, bin))
    silences = [event for event in events_of(verdicts) if event.kind == "no-data"]
    assert [(event.event, event.time) for event in silences] == [("opened", times[lost[0]])]
    closed_or_reopening = np.setdiff1d(np.arange(lost[0]), open_bins[1:][np.diff(open_bins) == 1])
    assert not any(verdicts[index].anomalous for index in closed_or_reopening)


@pytest.mark.slow
def test_short_bins_take_one_night_to_learn_that_it_is_closed():
    times, counts = office("10min", 17, 8, 18)
    first = int(counts.any((1, 2)).argmax())
    verdicts = jaxnet.Monitor(incidents="1/month").update(observed(counts, "10m", records=True)[first:])
    opened = [(event.kind, event.time) for event in events_of(verdicts) if event.event == "opened"]
    assert opened == [("no-data", START + pd.Timedelta(hours=18))]


def test_an_outage_is_noticed_where_the_volume_is_too_uneven_for_one_empty_bin_to_be():
    records = bursty_records(0, 130, steady=2)
    records = records[records["source"] >= 2]
    hour = (records["time"] - START) // pd.Timedelta("1h")
    verdicts = jaxnet.Monitor(alpha=0.001).update(jaxnet.read(records[(hour < 100) | (hour >= 112)], "1h"))
    silences = [event for event in events_of(verdicts) if event.kind == "no-data"]
    assert spans(silences, pd.Timedelta("1h")) == [(hour[hour < 100].max() + 1, hour[hour >= 112].min())]
