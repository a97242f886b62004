"""Reading from Debian's Prometheus, with counters of the tests' own making."""

import json

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scraped import BINS, GAP, LONG_BINS, QUERIES, RESET, SURGE, at, period, samples, totals_in, true_totals

import jaxnet


def one_meter(cli, url, query, *flags):
    done = cli("totals", "--prometheus", url, "--egress", query, "--node", "router", *flags)
    return totals_in(done)["out:r1"].to_numpy(), done.err


def test_one_command_goes_from_the_server_to_a_named_surge(cli, past):
    done = cli("monitor", "--prometheus", past, *QUERIES, *period(), "--alpha", "0.0001", "--json")
    verdicts = [json.loads(line) for line in done.out.splitlines()]
    assert [verdict["time"] for verdict in verdicts] == [at(bin_) for bin_ in range(BINS)]
    [alarm] = [verdict for verdict in verdicts if verdict["anomalous"]]
    assert alarm["time"] == at(SURGE)
    assert (alarm["suspects"][0]["source"], alarm["suspects"][0]["destination"]) == ("r2", "r4")


@pytest.mark.parametrize(
    "form", ["{}", '{}{{job="snmp", router!="}}rate("}}', "sum by (router) ({})", "sum({}) by (job, router)"]
)
def test_counters_are_exact_and_a_reset_or_a_gap_is_unknown(cli, past, form):
    queries = ["--egress", form.format("sent_total"), "--ingress", form.format("received_total"), "--node", "router"]
    done = cli("totals", "--prometheus", past, *queries, *period())
    assert_frame_equal(totals_in(done), true_totals())
    assert "6 reading(s) are unknown" in done.err


@pytest.mark.slow
def test_learn_then_detect(cli, past):
    assert cli("learn", "--prometheus", past, *QUERIES, *period(0, 90), "--out", "usual.npz").status == 0
    window = period(SURGE, SURGE + 1)[2:]  # the baseline gives the bin
    done = cli("detect", "--prometheus", past, *QUERIES, *window, "--cumulative", "--baseline", "usual.npz", "--json")
    first = json.loads(done.out)["suspects"][0]
    assert (first["source"], first["destination"]) == ("r2", "r4")


def test_python_reads_the_same(past):
    queries = {"egress": "sent_total", "ingress": "received_total", "node": "job,router"}
    observations = jaxnet.read(prometheus=f"{past}/api/v1/", bin="5m", since=at(-500), until=at(BINS), **queries)
    assert list(observations.nodes) == ["snmp/r1", "snmp/r2", "snmp/r3", "snmp/r4"]
    assert observations.start.isoformat() == at(0)
    np.testing.assert_array_equal(observations.egress, true_totals().filter(like="out:"))


@pytest.mark.parametrize("query", ["long_total", "rate(long_total[30s])", "long_total + 0"])
def test_a_range_past_the_limit_of_points_is_read_whole(cli, past, query, monkeypatch):
    monkeypatch.setattr("jaxnet.io.prometheus.fetching._FIRST_REACH", 10**12)
    traffic, _ = one_meter(cli, past, query, "--bin", "15s", "--from", at(0), "--to", at(LONG_BINS // 20))
    np.testing.assert_allclose(traffic, np.full(LONG_BINS, 30))


@pytest.mark.parametrize(
    "query", ["rate({}[5m])", "sum by (router) (rate({}[1m]))", "increase({}[5m])", "increase({}[1m])", "irate({}[1m])"]
)
def test_rates_and_increases_become_the_traffic_of_a_bin(cli, past, query):
    traffic, notes = one_meter(cli, past, query.format("long_total"), *period(1, 10))
    np.testing.assert_allclose(traffic, np.full(9, 600))
    assert "was read as" in notes


def test_a_rate_with_no_samples_is_unknown(cli, past):
    flags = ["--egress", "rate(sent_total[1m])", "--node", "router"]
    traffic = totals_in(cli("totals", "--prometheus", past, *flags, *period()))["out:r3"]
    assert list(np.flatnonzero(traffic.isna())) == list(GAP)


def test_a_stale_sample_that_the_server_repeats_is_not_zero_traffic(cli, past):
    flags = ["--egress", "sent_total * 8", "--node", "router", "--bin", "1m", "--from", at(RESET + 5), "--to", at(70)]
    done = cli("totals", "--prometheus", past, *flags)
    traffic = totals_in(done)["out:r3"]
    assert traffic.isna().sum() == 7
    assert traffic.dropna().between(8 * 500, 8 * 700).all()
    assert "is safer" in done.err


def test_scrapes_off_the_edges_are_shared_by_time(cli, past):
    traffic, _ = one_meter(cli, past, "offbeat_total", "--bin", "1m", "--from", at(0), "--to", at(20))
    np.testing.assert_allclose(traffic, np.full(100, 600))


def test_a_node_with_a_missing_series_is_unknown_and_not_low(cli, past):
    traffic, notes = one_meter(cli, past, "port_total", *period())
    np.testing.assert_array_equal(traffic, [900] * 10 + [np.nan] * 50 + [900] * 60)
    assert "differ only in port" in notes


def test_a_bad_sample_and_a_false_zero_make_no_spike(cli, past):
    traffic, notes = one_meter(cli, past, "broken_total", *period(0, 8))
    assert set(traffic[~np.isnan(traffic)]) == {5}
    assert np.isnan(traffic[1:3]).all()
    assert "40 read, 39 kept, 1 dropped (1 bad number)" in notes


@pytest.mark.parametrize("query", ["autumn_total", "rate(autumn_total[1h])"])
def test_a_day_of_25_hours(cli, past, query):
    days = ["--bin", "1d", "--tz", "Europe/Berlin", "--from", "2023-10-28", "--to", "2023-10-31"]
    np.testing.assert_allclose(one_meter(cli, past, query, *days)[0], np.array([24, 25, 24]) * 3600)


def test_a_gauge_is_refused_with_advice_that_works(cli, past):
    done = cli("totals", "--prometheus", past, "--egress", "load", "--node", "router", *period())
    assert done.status == 2
    assert "avg_over_time(load[5m])" in done.err
    np.testing.assert_allclose(one_meter(cli, past, "avg_over_time(load[5m])", *period())[0], 10.4 * 300, rtol=0.02)


@pytest.mark.parametrize("command", ["totals", "monitor"])
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--egress", "sent_total{router=}", "--node", "router"], "--egress: HTTP status 400"),
        (["--egress", "snet_total", "--node", "router"], "no series matches --egress"),
        (["--egress", "sent_total", "--node", "host"], "the labels are job, router. Try --node router"),
        (["--egress", "sent_total"], "Try --node router"),
        (["--egress", "sum(rate(sent_total[5m]))", "--node", "router"], "sum by (LABEL)"),
        (["--egress", "rate(sent_total[5m])", "--node", "router", "--cumulative"], "leave out --cumulative"),
        (["--egress", "rate(sent_total[$__interval])", "--node", "router"], "variable"),
        (["--egress", "sent_total + on(job) sent_total", "--node", "router"], "HTTP status 422"),
        (["--node", "router"], "needs --egress"),
        (["log.csv", *QUERIES], "takes the place of DATA"),
    ],
)
@pytest.mark.slow
def test_a_wrong_query_or_label_is_explained(cli, past, command, flags, message):
    done = cli(command, "--prometheus", past, *flags, *period())
    assert done.status == 2
    assert message in done.err


@pytest.mark.slow
def test_a_server_with_a_low_limit_of_samples_is_asked_for_less_at_a_time(cli, prometheus):
    few = {name: series for name, series in samples().items() if "snmp" in name}
    prometheus.start_with(few, "--query.max-samples=100")
    assert_frame_equal(totals_in(cli("totals", "--prometheus", prometheus.url, *QUERIES, *period())), true_totals())
