"""A monitor that is left running: live feeds, schedulers, signals, and the receivers of its events."""

import json
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from logs import WIDTH, at, counts_lines, events_in, outline, parsed, record_lines, troubled_counts, verdicts_in
from servers import HOST, PATIENCE_SECONDS, alertmanager, eventually, free_port, hook, prometheus  # noqa: F401

import jaxnet
from jaxnet.io.joins import feed

COUNTS = troubled_counts()
SECOND = pd.Timedelta("1s")
STRICT = ["--alpha", "0.001"]


def write(counts, name="log.csv", **times):
    Path(name).write_text("".join(counts_lines(counts, **times)))
    return name


@contextmanager
def live(folder, *flags):
    """A monitor on a pipe, with `send(lines)` and `next_line()`."""
    words = [sys.executable, "-m", "jaxnet", "monitor", "-", *map(str, flags)]
    lines = queue.Queue()
    with subprocess.Popen(words, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        threading.Thread(target=lambda: [lines.put(line) for line in process.stdout], daemon=True).start()

        def send(text):
            process.stdin.write("".join(text))
            process.stdin.flush()

        process.send = send
        process.next_line = lambda: json.loads(lines.get(timeout=3 * PATIENCE_SECONDS))
        process.has_said_more = lambda: not lines.empty()
        try:
            yield process
        finally:
            process.kill()


def now():
    return pd.Timestamp.now("UTC").floor("s")


def test_a_live_feed_that_goes_quiet_closes_its_bins_by_the_clock(tmp_path):
    with live(tmp_path, "--bin", "1s", "--events", *STRICT) as monitor:
        start = now() - 38 * SECOND
        monitor.send(counts_lines(COUNTS[:38], start, SECOND))
        opened = monitor.next_line()
        assert (opened["kind"], opened["time"] + "+00:00") == ("no-data", at(38, start, SECOND))


def test_an_old_file_may_stall_in_its_pipe_and_sigterm_keeps_its_open_bin(cli, tmp_path):
    header, *rows = record_lines(COUNTS[:36])
    cut = len(rows) - 20
    Path("all.csv").write_text("".join([header, *rows]))
    whole = parsed(cli("monitor", "all.csv", "--bin", "5m", "--json").out)
    with live(tmp_path, "--bin", "5m", "--json", "--state", "state.npz") as monitor:
        monitor.send([header, *rows[:cut]])
        assert [monitor.next_line() for _ in range(35)] == whole[:35]

        second = cli("monitor", "all.csv", "--state", "state.npz")
        assert second.status == 2 and "another process" in second.err

        monitor.send_signal(signal.SIGTERM)
        assert monitor.wait(PATIENCE_SECONDS) == 0
        assert not monitor.has_said_more()
    rest = cli("monitor", "-", "--json", "--state", "state.npz", stdin="".join([header, *rows[cut:]]).encode())
    assert parsed(rest.out) == whole[35:]


@pytest.mark.slow
def test_the_clock_has_no_say_over_an_old_file(tmp_path):
    header, *rows = counts_lines(COUNTS[:3], width=SECOND)
    with live(tmp_path, "--bin", "1s", "--json") as monitor:
        monitor.send([header, *rows])
        assert [monitor.next_line()["time"] for _ in range(2)] == [at(bin_, width=SECOND) for bin_ in range(2)]
        time.sleep(5)
        assert not monitor.has_said_more()


def test_a_scheduled_run_with_no_new_rows_notices_the_silence(cli):
    start = now().floor("5min") - 50 * WIDTH
    flags = ["--state", "state.npz", "--events", *STRICT]
    assert cli("monitor", write(COUNTS[:38], start=start), *flags).out == ""
    Path("log.csv").write_text("")
    silent = cli("monitor", "log.csv", *flags)
    assert "No new rows" in silent.err
    assert outline(events_in(silent.out)) == [("opened", "no-data", at(38, start.tz_localize(None)))]
    assert cli("monitor", "log.csv", *flags).out == ""


def test_an_old_file_that_is_read_again_only_gets_a_note(cli):
    cli("monitor", write(COUNTS[:38]), "--state", "state.npz")
    again = cli("monitor", "log.csv", "--state", "state.npz", "--json")
    assert again.out == "" and "No new rows" in again.err


def test_an_outage_is_one_incident_over_runs_that_end_at_their_bins_edges(cli):
    write(COUNTS)
    out = ""
    for stop in (50, 63, 66, 69, 72, 90):
        write(COUNTS[:stop])
        out += cli("monitor", "log.csv", "--state", "state.npz", "--json", "--events", "--to", at(stop), *STRICT).out
        assert verdicts_in(out)[-1]["time"] == at(stop - 1)
    assert out == cli("monitor", "log.csv", "--json", "--events", *STRICT).out


def test_events_wait_in_the_state_for_a_receiver_that_is_down(cli, hook):  # noqa: F811
    receiver = hook(status=503)
    url = receiver.url.replace("//", "//me:hunter2@") + "/hook?token=sesame"
    flags = ["--state", "state.npz", "--events", "--webhook", url, "--on-incident", "cat >> events.jsonl", *STRICT]
    down = cli("monitor", write(COUNTS[:56]), *flags)
    assert down.status == 0 and receiver.accepted() == []
    stored = json.dumps(jaxnet.Monitor.load("state.npz").input_state.outbox)
    assert not any(secret in text for secret in ("hunter2", "sesame") for text in (down.err, stored))
    receiver.status = 200
    events = parsed(down.out + cli("monitor", write(COUNTS), *flags).out)
    assert len(events) == 4
    assert receiver.accepted() == parsed(Path("events.jsonl").read_text()) == events


def test_a_feed_forgets_the_names_that_nothing_uses(cli, monkeypatch):
    rows = [f"{at(bin_)},{source},hub\n" for bin_ in range(40) for source in ("steady", f"visitor{bin_}")]
    log = "".join(["time,source,destination\n", *rows]).encode()
    words = ["monitor", "-", "--bin", "5m", "--json", "--nodes", "steady,hub"]
    whole = cli(*words, stdin=log).out
    sizes = []
    tidy = feed.Feed.tidy
    monkeypatch.setattr(feed.Feed, "tidy", lambda self, *given: (tidy(self, *given), sizes.append(self._names_in_use)))
    monkeypatch.setattr(feed, "_SPARE_NAMES", 5)
    monkeypatch.setattr("jaxnet.io.sources.pipe._MOST_BYTES", 100)
    assert cli(*words, stdin=log).out == whole
    assert 0 < max(sizes) <= 15


def test_a_moved_daily_pattern_is_told_once(cli):
    hours = pd.date_range("2024-03-01", periods=30 * 24, freq="h")
    local = (hours.hour + (hours >= "2024-03-24")) % 24
    busy = 100 + 900 * ((local >= 8) & (local < 17))
    Path("log.csv").write_text(
        "time,source,destination,count\n" + "".join(f"{hour},a,b,{n}\n" for hour, n in zip(hours, busy, strict=True))
    )
    assert cli("monitor", "log.csv", "--season", "none", "--alpha", "1e-9").err.count("--tz") == 1


@pytest.mark.slow
def test_an_incident_fires_and_resolves_in_alertmanager_that_was_down_as_it_opened(cli, alertmanager):  # noqa: F811
    flags = ["--state", "core.npz", "--events", "--alertmanager", alertmanager.url, *STRICT]
    [opened] = parsed(cli("monitor", write(COUNTS[:45]), *flags).out)
    alertmanager.start()
    assert alertmanager.firing() == []
    cli("monitor", write(COUNTS[:46]), *flags)
    [labels] = [alert["labels"] for alert in alertmanager.firing()]
    assert (labels["incident"], labels["monitor"], labels["source"]) == (opened["incident"], "core", "h1")
    cli("monitor", write(COUNTS[:60]), *flags)
    eventually(lambda: alertmanager.firing() == [])


@pytest.mark.slow
def test_prometheus_scrapes_a_live_monitor(tmp_path, prometheus):  # noqa: F811
    port = free_port()
    prometheus.start(f"{HOST}:{port}")
    with live(tmp_path, "--bin", "5m", "--events", "--metrics", port, *STRICT) as monitor:
        monitor.send(counts_lines(COUNTS[:45]))
        assert monitor.next_line()["event"] == "opened"
        eventually(lambda: [value for _, value in prometheus.query("jaxnet_bins_total")] == [44], seconds=30)
        assert [value for _, value in prometheus.query('jaxnet_open_incidents{kind="traffic"}')] == [1]
        [(_, age)] = prometheus.query("time() - jaxnet_last_verdict_timestamp_seconds")
        assert 0 <= age < 60
