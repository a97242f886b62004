"""Daily bins, and ledgers that forget in 40 of them, so that several lifetimes pass in a few hundred."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import jaxnet
from jaxnet.monitoring.tuning import TUNING

START = datetime(2024, 1, 1)
DAY = timedelta(days=1)
STEADY = 6


@pytest.fixture(autouse=True)
def short_memory(monkeypatch):
    monkeypatch.setattr(type(TUNING), "bins_to_forget", 40)
    monkeypatch.setitem(vars(TUNING), "absence_in_question", 70 * DAY)


def churn(bins, new_per_bin, form, *, flood=None, churn_until=None):
    """Some steady hosts, and visitors that each send to one of them in a single bin."""
    rng = np.random.default_rng(0)
    n_visitors = int(new_per_bin * (churn_until or bins))
    # The steady hosts' names sort last, and "late" comes after many visitors, so that positions do move.
    nodes = [*(f"a{at}" for at in range(n_visitors)), *(f"s{at}" for at in range(STEADY - 1)), "late"]
    steady = n_visitors + np.arange(STEADY)
    pairs = [(source, destination) for source in steady for destination in steady if source != destination]
    counts = np.zeros((bins, len(pairs) + n_visitors))
    counts[:, : len(pairs)] = rng.poisson(200, (bins, len(pairs)))
    counts[:10, [at for at, pair in enumerate(pairs) if steady[-1] in pair]] = 0
    if flood is not None:
        counts[flood, pairs.index((steady[-1], steady[1]))] += 3000
    visitors = np.arange(n_visitors)
    counts[(visitors / new_per_bin).astype(int), len(pairs) + visitors] = 1
    pairs += [(visitor, steady[visitor % (STEADY - 1)]) for visitor in visitors]
    egress, ingress = (counts @ np.eye(len(nodes))[ends] for ends in np.transpose(pairs))
    timing = {"nodes": nodes, "start": START, "bin": DAY}
    if form == "records":
        table = {"time": [], "source": [], "destination": [], "count": counts[counts > 0]}
        for index, pair in np.argwhere(counts):
            table["time"].append(START + int(index) * DAY)
            table["source"].append(nodes[pairs[pair][0]])
            table["destination"].append(nodes[pairs[pair][1]])
        return jaxnet.read(pd.DataFrame(table), "1d", count="count", max_nodes=10_000)
    if form == "totals with gaps":
        absent = (egress == 0) & (ingress == 0)
        egress[absent] = ingress[absent] = np.nan
    return jaxnet.Observations(egress, ingress, **timing)


def in_pieces(traffic, stops, path):
    monitor, verdicts = jaxnet.Monitor(), []
    for start, stop in zip([0, *stops], [*stops, traffic.n_bins], strict=True):
        verdicts += monitor.update(traffic[start:stop])
        monitor.save(path)
        monitor = jaxnet.Monitor.load(path)
    return verdicts


def findings(verdicts):
    return [(verdict.p_value, verdict.expected, verdict.suspects) for verdict in verdicts]


@pytest.mark.parametrize(
    ("form", "new_per_bin"),
    [
        pytest.param("records", 4, marks=pytest.mark.slow),
        ("totals with gaps", 4),
        pytest.param("totals with gaps", 0.25, marks=pytest.mark.slow),
        pytest.param("totals", 0.25, marks=pytest.mark.slow),
    ],
)
def test_visitors_are_forgotten_and_a_flood_is_still_named(form, new_per_bin, tmp_path):
    flood = 143  # in a bin that ends with a review
    traffic = churn(150, new_per_bin, form, flood=flood)
    monitor = jaxnet.Monitor()
    verdicts = monitor.update(traffic)
    assert not {"a0", f"a{int(30 * new_per_bin)}"} & set(monitor.nodes)
    first = verdicts[flood].suspects[0]
    assert (first.kind, first.source, first.destination) == ("pair", "late", "s1")
    trace = verdicts[flood].traces[0]
    if form != "records":
        assert trace.observed == tuple(traffic.egress[flood - 24 : flood + 1, traffic.nodes.index("late")])
    assert min(trace.observed) > 100 and verdicts[flood + 1].traces[0].observed[0] > 100
    assert findings(in_pieces(traffic, [47, 96, 121], tmp_path / "state.npz")) == findings(verdicts)


@pytest.mark.slow
def test_a_network_that_is_small_again_has_a_series_for_every_node():
    traffic = churn(200, 5, "records", flood=195, churn_until=40)
    monitor = jaxnet.Monitor()
    monitor.update(traffic[:40])
    assert len(monitor.nodes) > TUNING.core_nodes
    verdicts = monitor.update(traffic)
    watched = monitor.learned.model.watched
    assert watched.nodes.tolist() == list(range(STEADY)) and watched.n_core_nodes == STEADY
    assert (verdicts[-5].suspects[0].source, verdicts[-5].suspects[0].destination) == ("late", "s1")
    assert monitor.learned.usual_rates().values.max() < 300


@pytest.mark.slow
def test_a_network_near_the_edge_stays_large():
    monitor = jaxnet.Monitor()
    traffic = churn(125, 2.5, "totals with gaps")
    monitor.update(traffic[:60])
    assert min(len(monitor.nodes) for _ in monitor.stream(traffic)) == TUNING.core_nodes + 1


def totals(bins, n_nodes=5):
    return np.random.default_rng(1).poisson(100.0, (bins, n_nodes, n_nodes)) * (1.0 - np.eye(n_nodes))


def test_a_link_that_is_no_longer_read_goes_and_one_that_reads_0_stays(tmp_path):
    counts = totals(150, 6)
    counts[30:, 0] = counts[30:, :, 0] = 0
    counts[140, 3, 4] += 2000
    flows = np.column_stack([counts[:, 0, 1], np.zeros(150), counts[:, 3, 4], counts[:, 2, 5]])
    flows[30:, 0] = flows[:96, 3] = np.nan
    egress, ingress = counts.sum(2), counts.sum(1)
    egress[30:, 0] = ingress[30:, 0] = np.nan
    routes = [[(0, 1)], [(1, 2, 1e-9)], [(3, 4)], [(2, 5)]]
    meters = ["gone", "spare", "trunk", "new"]
    traffic = jaxnet.Observations(egress, ingress, flows, routes, start=START, bin=DAY, meters=meters)
    monitor = jaxnet.Monitor()
    verdicts = monitor.update(traffic)
    watched = monitor.learned.model.watched
    assert (monitor.nodes, watched.links) == ([1, 2, 3, 4, 5], ("spare", "trunk", "new"))
    assert watched.routes[:, :3].tolist() == [[0, 0, 1], [1, 2, 3], [2, 1, 4]]
    assert (verdicts[140].suspects[0].source, verdicts[140].suspects[0].destination) == (3, 4)
    assert findings(in_pieces(traffic, [72, 96, 120], tmp_path / "state.npz")) == findings(verdicts)


@pytest.mark.slow
def test_a_host_that_only_runs_a_monthly_job_is_kept(monkeypatch):
    monkeypatch.setattr(type(TUNING), "bins_to_forget", 5)
    monkeypatch.setitem(vars(TUNING), "small_network_absence", 5 * DAY)
    counts = totals(200)
    counts[:, 0] = counts[:, :, 0] = 0
    runs = [index for index in range(30, 200) if (START + index * DAY).day == 10]
    counts[runs, 0, 1] = 1500
    verdicts = jaxnet.Monitor(alpha=0.001).update(
        jaxnet.Observations(counts.sum(2), counts.sum(1), start=START, bin=DAY)
    )
    assert [verdicts[index].anomalous for index in runs] == [True] * 3 + [False] * 3


def test_idle_names_are_forgotten_unless_they_are_still_read():
    counts = totals(60)
    egress = np.column_stack([counts.sum(2), np.zeros((60, 2))])
    egress[5:, -1] = np.nan
    monitor = jaxnet.Monitor()
    monitor.update(jaxnet.Observations(egress, nodes=[*"abcde", "spare", "gone"]))
    assert monitor.learned.model.roster.idle == {"spare"}


@pytest.mark.slow
def test_a_busy_host_that_is_no_longer_read_leaves_a_large_network():
    egress, ingress = np.random.default_rng(2).poisson(50, (2, 100, 135)).astype(float)
    egress[30:, :3] = ingress[30:, :3] = np.nan
    monitor = jaxnet.Monitor(alpha=1e-6)
    monitor.update(jaxnet.Observations(egress, ingress))
    assert monitor.nodes == list(range(3, 135))
