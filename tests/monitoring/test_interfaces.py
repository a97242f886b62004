"""Interfaces and links with no routing matrix: a suspect names the meter, and no node is hidden."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxnet

TIMES = pd.date_range("2024-03-04", periods=60, freq="5min")


def _interfaces(n_interfaces: int = 5) -> pd.DataFrame:
    """What r1/eth2 sends rises by half in the last five bins."""
    random = np.random.default_rng(0)
    parts = []
    for number in range(n_interfaces):
        sent, received = (random.uniform(1e6, [[9e6], [4e6]]) * random.normal(1, 0.02, (2, len(TIMES)))).round()
        sent[-5:] *= 1.5 if number == 2 else 1
        parts.append(pd.DataFrame({"time": TIMES, "host": "r1", "port": f"eth{number}", "out": sent, "in": received}))
    return pd.concat(parts)


@pytest.fixture(params=["by node", "converted", "links"])
def expected(request, cli):
    """Writes data.csv in one shape, and gives the suspect that it should have."""
    table = _interfaces()
    if request.param == "links":
        table.pivot(index="time", columns="port", values="out").to_csv("data.csv")
        return ("meter", "eth2", None)
    table.to_csv("data.csv", index=False)
    if request.param == "converted":
        Path("data.csv").write_text(cli("totals", "data.csv").out)
    return ("node", "r1/eth2", None)


def _named(verdict):
    return [(suspect["kind"], suspect["source"], suspect["destination"]) for suspect in verdict["suspects"]]


def test_a_monitor_names_the_meter(cli, expected):
    verdicts = list(map(json.loads, cli("monitor", "data.csv", "--json", "--report", "run.html").out.splitlines()))
    assert [_named(verdict)[0] for verdict in verdicts[-5:]] == [expected] * 5
    assert not {kind for verdict in verdicts for kind, _, _ in _named(verdict)} & {"hidden", "pair"}
    assert ".npz" in cli("learn", "data.csv", "--out", "rates.csv").err


@pytest.mark.slow
def test_detect_names_the_meter(cli, expected):
    cli("learn", "data.csv", "--to", TIMES[-5], "--out", "usual.npz")
    found = cli("detect", "data.csv", "--from", TIMES[-5], "--baseline", "usual.npz", "--json", "--report", "d.html")
    assert _named(json.loads(found.out))[0] == expected
    assert "hidden" not in found.out


def test_one_link_alone_can_be_watched():
    loads = np.random.default_rng(0).poisson(1000, len(TIMES))
    loads[-1] = 3000
    last = jaxnet.Monitor().update(jaxnet.read(pd.DataFrame({"time": TIMES, "meter": "wan", "value": loads})))[-1]
    assert last.anomalous
    assert (last.suspects[0].kind, last.suspects[0].source) == ("meter", "wan")


def test_a_steady_interface_that_stops_is_flagged_while_the_monitor_still_learns():
    table = _interfaces()
    table.loc[(table.port == "eth1") & (table.time >= TIMES[12]), "in"] = 0
    verdicts = jaxnet.Monitor().update(jaxnet.read(table)[:14])
    assert [verdict.anomalous for verdict in verdicts] == [None] * 12 + [True] * 2
    assert [(suspect.destination, suspect.change) for suspect in verdicts[12].suspects] == [("r1/eth1", "vanished")]


def test_a_whole_networks_totals_in_rows_by_node_still_show_the_pair():
    counts = np.random.default_rng(0).poisson(200 * (1 - np.eye(5)), (len(TIMES), 5, 5))
    counts[-1, 1, 3] += 500
    table = pd.DataFrame(
        {
            "time": TIMES.repeat(5),
            "node": list("abcde") * len(TIMES),
            "sent": counts.sum(2).ravel(),
            "received": counts.sum(1).ravel(),
        }
    )
    suspect = jaxnet.Monitor().update(jaxnet.read(table))[-1].suspects[0]
    assert (suspect.kind, suspect.source, suspect.destination) == ("pair", "b", "d")


@pytest.mark.parametrize("run", ["S-200202_2155_evtmix-1", "S-200122_1729_iflap_ifdown"])
def test_a_real_shutdown_is_named_within_30_seconds(cli, data, run):
    counters = pd.read_parquet(data / "cisco_fabric/counters.parquet", filters=[("run", "==", run)])
    counters.to_csv("run.csv", index=False)
    events = pd.read_csv(data / "cisco_fabric/events.csv", parse_dates=["time"]).set_index("run")
    shutdown = events.time[run].tz_localize(None)
    flags = "--node device,interface --egress bytes_sent --ingress bytes_received --cumulative --bin 15s --json"
    falls = [
        suspect["source"] or suspect["destination"]
        for verdict in map(json.loads, cli("monitor", "run.csv", *flags.split()).out.splitlines())
        if 0 < (pd.Timestamp(verdict["time"]).tz_localize(None) - shutdown).total_seconds() + 15 <= 30
        for suspect in verdict["suspects"]
        if suspect["change"] in ("fell", "vanished") and suspect["kind"] == "node"
    ]
    assert f"leaf4/{events.interface[run]}" in falls
