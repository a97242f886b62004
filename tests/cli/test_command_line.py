import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import counts_csv, surge_history

import jaxnet

HISTORY = counts_csv(surge_history())
COMMAND = [sys.executable, "-m", "jaxnet"]


@pytest.fixture
def history(cli):
    Path("history.csv").write_text(HISTORY)
    return "history.csv"


def test_help_imports_neither_jax_nor_cvxpy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxnet", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "monitor" in done.stdout and "typer" in imported and not imported & {"jax", "cvxpy"}


def test_the_demo_finds_what_it_planted_and_its_files_work(cli):
    done = cli("demo", "--out", "demo")
    assert "files -> a hidden node" in done.out and "build -> db  " in done.out and Path("demo/report.html").exists()
    done = cli(
        "detect",
        "demo/totals.csv",
        "--baseline",
        "demo/baseline.csv",
        "--json",
        "--fail-on-anomaly",
        "--rates",
        "rates.csv",
    )
    assert done.status == 1
    assert set(json.loads(done.out)) >= {
        "anomalous",
        "p_value",
        "alpha",
        "test",
        "method",
        "psi",
        "iterations",
        "converged",
        "suspects",
        "notes",
    }
    assert len(jaxnet.read_rates("rates.csv").nodes) == 10
    assert cli("detect", "demo/totals.csv", "--baseline", "rates.csv", "--test", "chi2", "--max-iter", 1).status == 3
    assert (
        len(
            json.loads(
                cli("advise", "--baseline", "demo/baseline.csv", "--budget", 3, "--json", "--out", "advice.csv").out
            )["pairs"]
        )
        == 3
    )


def test_learn_then_detect(cli, history):
    assert cli("learn", history, "--to", "2024-03-01", "--out", "baseline.npz").status == 0
    done = cli(
        "detect", history, "--baseline", "baseline.npz", "--from", "2024-03-11", "--to", "2024-03-12", "--observe", 0
    )
    assert done.out.startswith("Anomaly") and "n1 -> n4" in done.out and done.status == 0
    assert "--bin 1d" in cli("detect", history, "--baseline", "baseline.npz", "--bin", "2d").err
    cli("learn", history, "--to", "2024-01-04", "--out", "means.csv")
    np.testing.assert_allclose(jaxnet.read_rates("means.csv").rates.sum(), surge_history()[:3].sum() / 3)


def test_rates_for_an_hour_are_scaled_to_daily_data(cli):
    Path("rates.csv").write_text("source,destination,rate,bin\na,b,1,1h\nb,a,2,1h\n")
    days = "".join(f"2024-01-0{day},a,b,24\n2024-01-0{day},b,a,48\n" for day in (1, 2))
    Path("counts.csv").write_text("time,source,destination,count\n" + days)
    assert json.loads(cli("detect", "counts.csv", "--baseline", "rates.csv", "--json").out)["p_value"] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("counts history.csv --out history.csv", "also reads or writes"),
        ("counts absent.csv --bin 1h", "absent.csv: cannot be opened"),
        ("counts history.csv --bin often", "not a bin width"),
        ("counts history.csv --tz Mars/Olympus", "not a time zone"),
        ("totals history.csv --from 2030-01-01", "check --from and --to"),
        ("learn history.csv --to 2024-01-05 --out b.npz", "at least 14"),
        ("monitor history.csv --state history.csv", "also reads or writes"),
        ("monitor history.csv --alpha 5", "between 0 and 1"),
        ("detect history.csv --baseline history.csv", "source,destination,rate"),
    ],
)
def test_bad_usage_gets_a_message_and_loses_nothing(cli, history, words, message):
    done = cli(*words.split())
    assert done.status == 2 and message in done.err
    assert os.listdir() == [history] and Path(history).read_text() == HISTORY


def test_a_file_a_feed_and_a_resumed_run_give_the_same_verdicts(cli, history):
    whole = cli("monitor", history, "--bin", "1d", "--json").out
    assert len(whole.splitlines()) == 80
    assert cli("monitor", "-", "--bin", "1d", "--json", stdin=HISTORY.encode()).out == whole
    first = cli("monitor", history, "--bin", "1d", "--json", "--state", "state.npz", "--to", "2024-02-20").out
    assert first + cli("monitor", history, "--json", "--state", "state.npz").out == whole


def test_incidents_ignored_days_and_the_alarm_command(cli):
    Path("history.csv").write_text(HISTORY.replace("n4", "$(touch made)\x1b[2J"))
    done = cli(
        "monitor", "history.csv", "--on-alarm", "cat >> alarms.json", "--fail-on-anomaly", "--report", "report.html"
    )
    assert done.status == 1 and "Incident 2024-03-11" in done.out and "n1 -> $(touch made)\\x1b[2J" in done.out
    assert "2024-03-11T00:00:00" in [json.loads(line)["time"] for line in Path("alarms.json").read_text().splitlines()]
    assert not Path("made").exists()
    Path("ignore.csv").write_text("start,end\n2024-03-11 # a fair\n2024-02-01,2024-02-03\n")
    assert "2024-03-11" not in cli("monitor", "history.csv", "--ignore", "ignore.csv").out


@pytest.mark.parametrize("out", ["rates.csv", "learned.npz"])
def test_learning_tells_if_no_ignored_period_is_in_the_history(cli, out):
    Path("history.csv").write_text(HISTORY)
    for days, is_told in [("2014-03-11\n", True), ("2014-03-11\n2024-03-11\n", False)]:
        Path("ignore.csv").write_text(days)
        done = cli("learn", "history.csv", "--ignore", "ignore.csv", "--out", out)
        assert (done.status, "no period of --ignore" in done.err) == (0, is_told)


def test_a_feed_counts_late_and_stray_rows(cli):
    extra = "2024-01-02T00:00:00,n0,n1,5\n2088-01-01T00:00:00,n0,n1,5\n"
    done = cli(
        "monitor", "-", "--bin", "1d", "--json", stdin=HISTORY.replace("2024-02-01T", extra + "2024-02-01T", 1).encode()
    )
    assert len(done.out.splitlines()) == 80 and "1 late" in done.err and "1 stray time" in done.err


def test_a_feed_of_totals_or_counters_matches_its_file(cli, history):
    totals = cli("totals", history).out
    assert (
        cli("monitor", "-", "--bin", "1d", "--json", stdin=totals.encode()).out
        == cli("monitor", history, "--json", "--observe", 0).out
    )
    table = pd.read_csv(Path(cli("totals", history, "--out", "totals.csv") and "totals.csv"))
    table.assign(value=table.groupby("meter")["value"].cumsum()).to_csv("counters.csv", index=False)
    from_file = cli("monitor", "counters.csv", "--bin", "1d", "--cumulative", "--json").out
    assert len(from_file.splitlines()) == 79
    assert (
        cli("monitor", "-", "--bin", "1d", "--cumulative", "--json", stdin=Path("counters.csv").read_bytes()).out
        == from_file
    )


def test_a_live_verdict_is_flushed_as_its_bin_closes_and_a_kill_leaves_a_state(tmp_path):
    words = [*COMMAND, "monitor", "-", "--bin", "1d", "--json", "--state", tmp_path / "state.npz"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        for line in ("time,source,destination\n2024-01-01,a,b\n2024-01-02,a,b\n", "2024-01-03,b,a\n"):
            process.stdin.write(line)
            process.stdin.flush()
            closed = json.loads(process.stdout.readline())["time"]
        time.sleep(0.01)
        process.kill()
    assert closed == "2024-01-02T00:00:00"
    assert jaxnet.Monitor.load(tmp_path / "state.npz").nodes == ["a", "b"]


@pytest.mark.parametrize(("flags", "target"), [(["--max-nodes", 8], "far"), (["--nodes", "n0,n1,n2,n3,n4,n5"], "n0")])
def test_a_pooled_address_that_becomes_busy_is_named(cli, flags, target):
    rng = np.random.default_rng(0)
    days = np.datetime64("2024-01-01") + np.arange(60)
    quiet = [f"{day}T00:00:00,p{rng.integers(200)},n{rng.integers(6)},1\n" for day in days for _ in range(30)]
    Path("flows.csv").write_text(
        counts_csv(surge_history()[:60]) + "".join(quiet) + f"2024-02-25T00:00:00,p77,{target},1\n" * 400
    )
    verdict = json.loads(cli("monitor", "flows.csv", "--json", *flags).out.splitlines()[55])
    assert verdict["anomalous"] and verdict["suspects"][0]["source"] == "p77"


def test_a_learning_monitor_does_not_wait_for_jax(cli, tmp_path):
    cli("demo", "--out", tmp_path)
    words = ["-X", "importtime", "-m", "jaxnet", "monitor", tmp_path / "history.csv", "--bin", "1d"]
    imported = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True).stderr
    assert "jaxnet.monitoring.learner" in imported
    assert "jax._src" not in imported
