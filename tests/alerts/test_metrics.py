"""`--metrics`."""

import math
import shutil
import subprocess
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest
from hand_made_events import event
from servers import HOST, eventually, fetch, free_port

from jaxnet.alerts.metrics import Metrics
from jaxnet.core.errors import InputError
from jaxnet.core.results import Verdict

ALARM = Verdict(datetime(2014, 3, 1), True, 0.001, observed=90.0, expected=10.0, events=(event(), event("closed", "b")))


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def metrics(port):
    with closing(Metrics(str(port))) as served:
        yield served


def scrape(port):
    lines = fetch(f"http://{HOST}:{port}/metrics").splitlines()
    samples = [line.removeprefix("jaxnet_").split() for line in lines if not line.startswith("#")]
    return {name: float(value) for name, value in samples}


def test_the_metrics_follow_the_verdicts_and_leave_out_what_is_unknown(metrics, port):
    assert not [name for name in scrape(port) if name.startswith("last_")]
    metrics.update(ALARM, open_incidents=[], undelivered=0)
    metrics.update(None, open_incidents=[event(kind="no-data")], undelivered=2)
    now = pytest.approx(time.time(), abs=60)
    assert scrape(port) == {
        "bins_total": 1,
        "alarms_total": 1,
        'incidents_total{kind="traffic"}': 1,
        'incidents_total{kind="no-data"}': 0,
        'open_incidents{kind="traffic"}': 0,
        'open_incidents{kind="no-data"}': 1,
        "undelivered_events": 2,
        "start_time_seconds": now,
        "last_verdict_timestamp_seconds": now,
        "last_bin_timestamp_seconds": datetime(2014, 3, 1, tzinfo=UTC).timestamp(),
        "last_p_value": 0.001,
        "last_observed_traffic": 90,
        "last_expected_traffic": 10,
    }
    metrics.update(Verdict(None, None, None, observed=math.nan), open_incidents=[], undelivered=0)
    assert [name for name in scrape(port) if name.startswith("last_")] == ["last_verdict_timestamp_seconds"]


@pytest.mark.parametrize("address", ["", "http", "0", "65536", "-1", "::1:9464", "[::1]", "a:b", "http://a:1"])
def test_a_bad_address_names_the_flag(address):
    with pytest.raises(InputError, match="--metrics"):
        Metrics(address)


def test_a_busy_port_names_the_flag_and_is_free_after_closing(port):
    with closing(Metrics(str(port))), pytest.raises(InputError, match="--metrics.*in use"):
        Metrics(f"{HOST}:{port}")
    Metrics(f"{HOST}:{port}").close()


@pytest.mark.slow
def test_the_real_prometheus_scrapes_them(metrics, port, prometheus):
    metrics.update(ALARM, open_incidents=[event()], undelivered=0)
    prometheus.start(f"{HOST}:{port}")
    ((labels, _),) = eventually(lambda: prometheus.query("jaxnet_open_incidents == 1"))
    assert labels["kind"] == "traffic"
    ((_, age),) = prometheus.query("time() - (jaxnet_last_verdict_timestamp_seconds or jaxnet_start_time_seconds)")
    assert 0 < age < 120


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool: install Debian's prometheus")
def test_the_names_follow_prometheuss_rules(metrics, port):
    metrics.update(ALARM, open_incidents=[], undelivered=0)
    subprocess.run(
        ["promtool", "check", "metrics"], input=fetch(f"http://{HOST}:{port}/metrics"), text=True, check=True
    )
