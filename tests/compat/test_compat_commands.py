"""Scripts written against release e4b5c69: the JSON, files and exit statuses of its commands."""

import json
from pathlib import Path
from types import NoneType

import numpy as np
import pandas as pd
import pytest
from format_1_traffic import FOLDER, NODES
from small_network import RATES

import jaxnet

SUSPECT = {
    "kind": str,
    "source": str,
    "destination": str,
    "expected": float,
    "estimated": float,
    "p_value": float,
    "interval": list,
    "change": str,
    "alternatives": list,
    "settled_by": NoneType,
}
DETECTION = {
    "anomalous": bool,
    "p_value": float,
    "alpha": float,
    "test": str,
    "psi": float,
    "divergence": float,
    "paper_anomalous": bool,
    "paper_p_value": float,
    "method": str,
    "iterations": int,
    "converged": bool,
    "suspects": list,
    "notes": list,
}
VERDICT = {
    "time": str,
    "anomalous": bool,
    "p_value": float,
    "observed": float,
    "expected": float,
    "suspects": list,
    "notes": list,
}
ADVISED_PAIR = {"source": str, "destination": str, "baseline": float, "detectable": float, "detectable_after": float}
BOTNET_COLUMNS = ["protocol", "traffic", "method", "alarm", "p_value", "seconds", "converged", "file"]

DETECT = ["detect", FOLDER / "steady.csv", "--baseline", "baseline.csv", "--observe", "0"]
CLEAN = [*DETECT, "--to", "2024-01-05"]
SURGE = [*DETECT, "--from", "2024-01-05"]
MONITOR = ["monitor", FOLDER / "daily.csv", "--to", "2024-03-03", "--alpha", "0.0001"]


@pytest.fixture(autouse=True)
def baseline_file(tmp_path):
    pd.DataFrame(RATES, NODES, NODES).to_csv(tmp_path / "baseline.csv")


def strict_json(text):
    return json.loads(text, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


def check_fields(found, types):
    """The release's fields come first, in its order and with its types."""
    assert [(name, type(value)) for name, value in found.items()][: len(types)] == list(types.items())


def header(path):
    return Path(path).read_text().splitlines()[0].split(",")


def test_version_and_help(cli):
    assert cli("--version").out == f"jaxnet {jaxnet.__version__}\n"
    assert cli("--help").status == 0


def test_detect_prints_one_object_and_writes_rates(cli):
    done = cli(*SURGE, "--json", "--rates", "rates.csv")
    assert done.status == 0
    assert done.out.count("\n") == 1
    result = strict_json(done.out)
    check_fields(result, DETECTION)
    assert [result[name] for name in ("anomalous", "alpha", "test", "method")] == [True, 0.05, "score", "mre-hp"]
    suspect = result["suspects"][0]
    check_fields(suspect, SUSPECT)
    assert [suspect[name] for name in ("kind", "source", "destination", "change")] == ["pair", "web", "mail", "rose"]
    assert list(map(type, suspect["interval"])) == [float, float]

    assert header("rates.csv")[:4] == ["source", "destination", "rate", "bin"]
    rates = pd.read_csv("rates.csv", index_col=["source", "destination"])
    assert rates["rate"]["web", "mail"] == pytest.approx(180, rel=0.2)
    assert set(rates["bin"]) == {"1d"}


def test_an_exchange_lists_its_alternatives(cli):
    totals = {f"out:{node}": sent for node, sent in zip(NODES, RATES.sum(axis=1) + [200, 200, 0, 0], strict=True)}
    totals |= {f"in:{node}": taken for node, taken in zip(NODES, RATES.sum(axis=0) + [0, 0, 200, 200], strict=True)}
    pd.DataFrame(totals, index=pd.date_range("2024-01-01", periods=4)).to_csv("totals.csv", index_label="time")
    suspect = strict_json(cli("detect", "totals.csv", "--baseline", "baseline.csv", "--json").out)["suspects"][0]
    exchanged = [["api", "mail"], ["api", "web"], ["db", "mail"], ["db", "web"]]
    assert suspect["settled_by"] in exchanged
    assert [pair in exchanged for pair in suspect["alternatives"][0]] == [True, True]


def test_the_flags_of_the_fit_reach_it(cli):
    flags = "--method map --epsilon 2 --backend reference --solver lbfgs --start cvxpy --tol 0 --max-iter 3"
    done = cli(*SURGE, *flags.split(), "--alpha", "0.01", "--device", "cpu", "--seed", "4", "--json")
    result = strict_json(done.out)
    assert [result[name] for name in ("method", "iterations", "converged", "alpha")] == ["map", 3, False, 0.01]
    assert (done.status, result["anomalous"], result["paper_anomalous"]) == (0, True, None)


def test_status_1_is_an_anomaly_when_asked_for(cli):
    assert cli(*SURGE, "--fail-on-anomaly").status == 1
    assert cli(*CLEAN, "--fail-on-anomaly", "--alpha", "0.01").status == 0
    assert cli(*MONITOR, "--fail-on-anomaly").status == 1
    assert cli(*MONITOR, "--fail-on-anomaly", "--to", "2024-02-10").status == 0


@pytest.mark.parametrize(
    "words",
    [
        ["unheard-of"],
        ["detect", FOLDER / "steady.csv"],
        ["counts", "--bin", "1h"],
        ["counts", "missing.csv", "--bin", "1h"],
        ["learn", FOLDER / "steady.csv", "--out", "too-short.npz"],
        [*SURGE, "--unheard-of"],
        [*SURGE, "--alpha", "2"],
        [*SURGE, "--method", "unheard-of"],
        [*SURGE, "--rates", "baseline.csv"],
        [*MONITOR, "--state", "baseline.csv"],
        ["advise", "--baseline", "baseline.csv", "--budget", "-1"],
        ["study", "simulation", "--out", "study", "--trials", "1"],
        ["study", "ctu13", "missing.binetflow"],
        ["study", "taxi", "."],
    ],
    ids=lambda words: " ".join(Path(word).name for word in words),
)
def test_status_2_is_bad_usage_or_input(cli, words):
    done = cli(*words)
    assert (done.status, done.out) == (2, "")
    assert "Error" in done.err


def test_status_3_is_no_verdict(cli):
    flags = "--test chi2 --method mlem --backend reference --tol 0 --max-iter 1 --fail-on-anomaly --json"
    done = cli(*SURGE, *flags.split())
    result = strict_json(done.out)
    assert (done.status, result["anomalous"], result["p_value"]) == (3, None, None)


def test_monitor_prints_a_line_for_each_bin_and_passes_on_alarms(cli):
    done = cli(*MONITOR, "--json", "--on-alarm", "cat >> alarms.jsonl", "--device", "cpu")
    verdicts = list(map(strict_json, done.out.splitlines()))
    assert (done.status, len(verdicts)) == (0, 62)
    assert [verdicts[0][name] for name in ("time", "anomalous", "p_value")] == ["2024-01-01T00:00:00", None, None]
    assert set(verdicts[0]) >= set(VERDICT)
    check_fields(verdicts[-1], VERDICT)
    check_fields(verdicts[-1]["suspects"][0], SUSPECT)
    assert strict_json(Path("alarms.jsonl").read_text()) == verdicts[-1]


@pytest.mark.parametrize(("grace", "kept"), [(0, 2), (1, 3)])
def test_a_live_feed_waits_for_late_rows(cli, grace, kept):
    feed = b"time,source,destination,count\n2024-01-01,api,db,1\n2024-01-02,api,db,2\n2024-01-01,api,db,5\n"
    done = cli("monitor", "-", "--bin", "1d", "--grace", grace, "--json", stdin=feed)
    assert len(done.out.splitlines()) == 2
    assert f"Rows: 3 read, {kept} kept" in done.err


def test_learn_takes_a_season_and_periods_to_ignore(cli):
    Path("ignore.txt").write_text("2024-01-10 # a holiday\n2024-01-20,2024-01-23\n")
    history = FOLDER / "daily.csv"
    done = cli("learn", history, "--to", "2024-02-01", "--season", "none", "--ignore", "ignore.txt", "--out", "b.npz")
    assert (done.status, done.out) == (0, "")
    periods = ["2024-01-10", ("2024-01-20", "2024-01-23")]
    wanted = jaxnet.learn(jaxnet.read(history, until="2024-02-01"), "none", ignore=periods)
    learned = jaxnet.Baseline.load("b.npz")
    assert learned.season == "none"
    np.testing.assert_allclose(learned.rates, wanted.rates)


def test_advise_prints_one_object_and_writes_a_table(cli):
    Path("meters.csv").write_text("meter,source,destination\ntap,web,api\n")
    flags = "--baseline baseline.csv --budget 1 --bins 50 --meters meters.csv --alpha 0.01 --out advice.csv --json"
    advice = strict_json(cli("advise", *flags.split()).out)
    check_fields(advice, {"pairs": list, "bins": int, "detectable": list})
    check_fields(advice["pairs"][0], {"source": str, "destination": str})
    check_fields(advice["detectable"][0], ADVISED_PAIR)
    assert (advice["pairs"][0]["source"], advice["pairs"][0]["destination"], advice["bins"]) == ("mail", "web", 50)
    assert header("advice.csv")[:5] == list(ADVISED_PAIR)
    written = pd.read_csv("advice.csv")
    pd.testing.assert_frame_equal(written, pd.DataFrame(advice["detectable"])[list(ADVISED_PAIR)], check_dtype=False)


@pytest.mark.slow
def test_the_botnet_study_writes_its_table(cli):
    hosts = [f"192.0.2.{number}" for number in (1, 2, 3, 4)]
    flows = ["StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State,sTos,dTos,TotPkts,TotBytes,SrcBytes,Label"]
    row = "2024/01/01 {:02}:00:00.000000,1.0,tcp,{},1,->,{},80,CON,0,0,1,1,1,flow=From-{}"
    for hour in range(4):
        for (source, destination), rate in np.ndenumerate(RATES):
            flows += [row.format(hour, hosts[source], hosts[destination], "Normal")] * int(rate / 10)
        flows += [row.format(hour, hosts[0], "198.51.100.1", "Botnet")] * 50
    Path("flows.binetflow").write_text("\n".join(flows) + "\n")
    flags = "--out study --bin 1h --comparators none --seed 1 --device cpu"
    assert cli("study", "ctu13", "flows.binetflow", *flags.split()).status == 0
    table = pd.read_csv("study/ctu13.csv")
    assert list(table.columns[:8]) == BOTNET_COLUMNS
    scores = table[(table["method"] == "score") & (table["protocol"] == "in-sample")]
    assert dict(zip(scores["traffic"], scores["alarm"], strict=True)) == {"without botnet": False, "with botnet": True}
