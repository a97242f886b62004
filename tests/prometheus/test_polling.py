"""A monitor that keeps asking a server."""

import json
import os
import signal
import subprocess
import sys
import time
from email.utils import formatdate
from itertools import count

import pytest
from scraped import BINS, QUERIES, START, SURGE, at, period
from servers import eventually, fetch

from jaxnet.io.joins import polling
from jaxnet.io.prometheus.client import Client

pytestmark = pytest.mark.slow

FLAGS = ["--alpha", "0.0001", "--json", "--events"]
DOWN = (503, "Service Unavailable", {})


def lines_of(done, key):
    assert done.status == 0, done.err
    return [line for line in map(json.loads, done.out.splitlines()) if key in line]


def last_verdicts(*runs):
    return {line["time"]: line["p_value"] for done in runs for line in lines_of(done, "anomalous")}


class Present:
    """Stands for the clock, and moves on whenever the monitor waits. No later sample may be asked for."""

    def __init__(self, bin_):
        self.bin = bin_
        self.down = range(0)

    def now(self):
        return START + 300 * self.bin

    def wait(self, seconds):
        self.bin += 0.45
        yield polling.Plan()

    def answer(self, request):
        assert float(request.fields["time"]) <= self.now()
        return DOWN if int(self.bin) in self.down else None


@pytest.fixture
def present(monkeypatch):
    clock = Present(70)
    monkeypatch.setattr(Client, "now", lambda client: clock.now())
    monkeypatch.setattr(polling, "_idle", clock.wait)
    return clock


@pytest.fixture(scope="module")
def runs_made():
    return {}


@pytest.fixture
def in_one_run(cli, past, runs_made):
    if past not in runs_made:
        runs_made[past] = cli("monitor", "--prometheus", past, *QUERIES, *period(), *FLAGS)
    return runs_made[past]


def test_polling_gives_the_verdicts_of_reading_it_all_afterwards(cli, past, gateway, in_one_run, present):
    server = gateway(past, present.answer)
    done = cli("monitor", "--prometheus", server.url, *QUERIES, *period(), *FLAGS)
    assert done.out == in_one_run.out
    assert len(server.requests) > 2 * (BINS - 70)
    assert present.bin < BINS + 1


def test_a_state_resumes_with_its_queries_and_refuses_others(cli, past, in_one_run):
    flags = ["--prometheus", past, "--state", "state.npz", *FLAGS]
    first = cli("monitor", *flags, *QUERIES, *period(0, SURGE + 1))
    second = cli("monitor", *flags, "--to", at(BINS))
    assert first.out + second.out == in_one_run.out
    refused = cli("monitor", *flags, "--egress", "rate(sent_total[5m])", "--to", at(BINS))
    assert refused.status == 2
    assert "was made with --egress sent_total" in refused.err


def test_a_resumed_run_knows_that_a_node_lacks_a_series(cli, past):
    flags = ["--prometheus", past, "--egress", "port_total", "--node", "router", *FLAGS]
    runs = [cli("monitor", *flags, "--state", "state.npz", *period(0, stop)) for stop in (30, 70)]
    assert runs[0].out + runs[1].out == cli("monitor", *flags, *period(0, 70)).out


def test_an_outage_is_no_data_and_its_bins_are_judged_once_they_can_be_read(cli, past, gateway, in_one_run, present):
    present.down = range(85, SURGE + 5)
    done = cli("monitor", "--prometheus", gateway(past, present.answer).url, *QUERIES, *period(), *FLAGS)
    opened = [(event["kind"], event["time"]) for event in lines_of(done, "event") if event["event"] == "opened"]
    assert [kind for kind, _ in opened] == ["no-data", "traffic"]
    assert opened[1][1] == at(SURGE)
    assert [event["event"] for event in lines_of(done, "event")].count("closed") == 2
    assert last_verdicts(done) == last_verdicts(in_one_run)
    assert not any(verdict["observed"] == 0 for verdict in lines_of(done, "anomalous"))
    assert (done.err.count("HTTP status 503"), done.err.count("answers again")) == (1, 1)


def test_a_run_that_starts_while_the_server_is_down_loses_nothing(cli, past, gateway, in_one_run):
    flags = [*QUERIES, "--state", "state.npz", *FLAGS]
    down = gateway(answer=lambda request: DOWN).url
    runs = [
        cli("monitor", "--prometheus", url, *flags, *period(0, stop))
        for url, stop in [(past, 70), (down, 80), (down, 110), (past, BINS)]
    ]
    assert [event["kind"] for event in lines_of(runs[1], "event")] == ["no-data"]
    assert last_verdicts(*runs) == last_verdicts(in_one_run)


def test_sigterm_ends_a_run_whose_server_hangs(cli, past, gateway, in_one_run):
    def answer(request):
        if float(request.fields["time"]) < START + 300 * 80:
            return None
        os.kill(os.getpid(), signal.SIGTERM)
        return "hang"

    flags = [*QUERIES, *period(), "--state", "state.npz", *FLAGS]
    stopped = cli("monitor", "--prometheus", gateway(past, answer).url, *flags)
    assert 0 < len(lines_of(stopped, "anomalous")) < 80
    assert "unknown" not in stopped.err
    assert stopped.out + cli("monitor", "--prometheus", past, *flags).out == in_one_run.out


def test_bins_that_have_not_ended_by_the_servers_clock_are_not_read(cli, past, gateway):
    def answer(request):
        return 200, fetch(past + request.target), {"Date": formatdate(START + 300 * 50 + 150, usegmt=True)}

    done = cli("totals", "--prometheus", gateway(past, answer).url, *QUERIES, *period())
    assert done.out.splitlines()[-1].startswith(at(49))


def test_a_live_server_that_scrapes_and_then_dies(prometheus, gateway, tmp_path):
    began = time.time()
    scrapes = count()

    def exporter(request):
        total = int(1000 * (time.time() - began)) + next(scrapes) % 7
        lines = [f'{name}{{router="{node}"}} {total}\n' for name in ("sent_total", "received_total") for node in "ab"]
        return 200, "".join(lines), {}

    target = gateway(answer=exporter).address
    prometheus.start(target)
    eventually(lambda: prometheus.query("sent_total"))
    words = ["monitor", "--prometheus", prometheus.url, *QUERIES, "--bin", "1s", "--state", "state.npz", *FLAGS]
    out = tmp_path / "out"
    with open(out, "w") as stream:
        monitor = subprocess.Popen([sys.executable, "-m", "jaxnet", *words], cwd=tmp_path, stdout=stream)
    try:
        eventually(lambda: out.read_text().count('"anomalous": false') >= 3, seconds=90)
        prometheus.stop()
        eventually(lambda: '"no-data"' in out.read_text())
        prometheus.start(target)
        eventually(lambda: '"closed"' in out.read_text().partition('"no-data"')[2], seconds=60)
        monitor.terminate()
        assert monitor.wait(30) == 0
    finally:
        monitor.kill()
