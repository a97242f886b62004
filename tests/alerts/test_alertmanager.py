"""Alerts as a stand-in sees them, and then in the real Alertmanager."""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hand_made_events import ODD_NAME, event, run
from servers import eventually

from jaxnet.alerts import alertmanager as module
from jaxnet.core.results import Suspect

LABELS = {
    "alertname": "JaxnetIncident",
    "monitor": "core",
    "incident": "a",
    "kind": "traffic",
    "source": "web",
    "destination": "db",
}


@pytest.fixture
def no_wait(monkeypatch):
    monkeypatch.setattr(module, "SHORTEST_FIRING_SECONDS", 0)


def alerts(server):
    return [alert for body in server.accepted() for alert in body]


def time_left(alert):
    return datetime.fromisoformat(alert["endsAt"]) - datetime.now(UTC)


@pytest.mark.parametrize("prefix", ["", "/am"])
@pytest.mark.parametrize("ending", ["", "/", "/api/v2/alerts", "/api/v2/alerts/"])
def test_the_url_may_have_a_prefix_and_the_apis_path(outbox, hook, prefix, ending):
    server = hook()
    run(outbox(alertmanagers=[server.url + prefix + ending]), event())
    assert server.requests[0].path == f"{prefix}/api/v2/alerts"


def test_labels_last_through_changes_repeats_runs_and_a_new_alertmanager(outbox, hook, no_wait):
    first, added = hook(), hook()
    later = {"source": "mail", "kind": "no-data"}
    memory = run(outbox(alertmanagers=[first.url]), event(), event("changed", **later))
    box = outbox(memory, alertmanagers=[first.url, added.url], name="renamed", open_incidents=[event(**later)])
    memory = run(box, event(**later), event("closed", **later))
    for server in (first, added):
        assert all(alert["labels"] == LABELS for alert in alerts(server))
        assert time_left(alerts(server)[0]) > timedelta(0) > time_left(alerts(server)[-1])
    assert alerts(first)[-1]["annotations"]["summary"].startswith("No data: mail -> db")
    assert alerts(first)[-1]["annotations"]["reason"] == "ended"
    assert "alerts" not in memory


def test_an_alert_is_sent_again_until_it_closes(outbox, hook, no_wait, monkeypatch):
    monkeypatch.setattr(module, "RESEND_SECONDS", 0.02)
    server = hook(200, 500)
    box = outbox(alertmanagers=[server.url], open_incidents=[event()])
    box.memory()
    eventually(lambda: len(alerts(server)) >= 3)
    assert not box.changed
    run(box, event("closed"))
    assert time_left(alerts(server)[-1]) < timedelta(0)


@pytest.mark.parametrize("width, hours", [(None, 3), (timedelta(minutes=5), 3), (timedelta(days=1), 72)])
def test_a_run_with_no_events_renews_an_alert_beyond_the_next_run(outbox, hook, width, hours):
    server = hook()
    box = outbox(alertmanagers=[server.url], open_incidents=[event()])
    eventually(server.accepted)
    box.bin = width
    box.close()
    assert time_left(alerts(server)[-1]) / timedelta(hours=1) == pytest.approx(hours, abs=0.02)


def test_an_incident_that_closed_in_a_run_without_the_flag_is_resolved(outbox, hook):
    server = hook()
    memory = run(outbox(alertmanagers=[server.url]), event())
    memory = run(outbox(memory, open_incidents=[event()]), event("closed"))
    run(outbox(memory, alertmanagers=[server.url]))
    _, resolved = alerts(server)
    assert resolved["labels"] == LABELS
    assert time_left(resolved) < timedelta(0)


def test_a_backlog_survives_a_400_and_takes_two_requests(outbox, hook, no_wait):
    server = hook(status=400)
    events = [event(what, str(number)) for number in range(50) for what in ("opened", "closed")]
    memory = run(outbox(alertmanagers=[server.url]), *events)
    server.status = 200
    run(outbox(memory, alertmanagers=[server.url]))
    assert [len(body) for body in server.accepted()] == [50, 50]


def test_any_event_fires_now_and_resolves_now_in_the_real_one(outbox, alertmanager, no_wait, notes):
    alertmanager.start()
    meter = Suspect("meter", "link/1", None, 5.0, math.nan, 0.0, (math.nan, math.nan), "unreported")
    events = [
        event(incident="old", source=ODD_NAME, destination=0),
        event(incident="ahead", time=datetime(2999, 1, 1, tzinfo=UTC), source="\udcff", destination=""),
        replace(event(incident="timeless", time=None), suspects=[]),
        replace(event(incident="meter", kind="no-data"), suspects=[meter], size=math.nan),
    ]
    box = outbox(alertmanagers=[alertmanager.url])
    for each in events:
        box.post(each)
    eventually(lambda: box.undelivered == 0)
    labels = {alert["labels"]["incident"]: alert["labels"] for alert in alertmanager.firing()}
    assert set(labels) == {each.incident for each in events}
    assert (labels["old"]["source"], labels["old"]["destination"]) == (ODD_NAME, "0")
    run(box, *(replace(each, event="closed", reason="ended") for each in events))
    assert alertmanager.firing() == []
    assert notes == []


@pytest.mark.slow
def test_an_incident_fires_in_the_real_one_after_it_was_down_and_after_it_restarts(outbox, alertmanager, monkeypatch):
    monkeypatch.setattr(module, "RESEND_SECONDS", 0.2)
    box = outbox(alertmanagers=[alertmanager.url])
    box.post(event())
    for _ in range(2):
        alertmanager.stop()
        alertmanager.start()
        (alert,) = eventually(alertmanager.firing)
        assert alert["labels"] == LABELS
    run(box, event("closed"))
    assert alertmanager.firing() == []


@pytest.mark.slow
def test_an_incident_fires_and_resolves_in_the_real_one_over_three_runs(outbox, alertmanager):
    urls = [alertmanager.url]
    memory = run(outbox(alertmanagers=urls), event())
    alertmanager.start()
    memory = run(outbox(memory, alertmanagers=urls, open_incidents=[event()]))
    assert [alert["labels"] for alert in alertmanager.firing()] == [LABELS]
    run(outbox(memory, alertmanagers=urls, open_incidents=[event()]), event("closed", kind="no-data"))
    assert alertmanager.firing() == []


@pytest.mark.slow
@pytest.mark.parametrize("was_down", [True, False])
def test_the_operator_hears_of_an_incident_that_is_already_over(outbox, alertmanager, hook, was_down):
    operator = hook()
    events = [event(), event("closed")]
    urls = [alertmanager.url]
    memory = run(outbox(alertmanagers=urls), *events) if was_down else {}
    alertmanager.start(notify=operator.url)
    run(outbox(memory, alertmanagers=urls), *([] if was_down else events))
    eventually(lambda: len(operator.accepted()) == 2)
    assert [page["status"] for page in operator.accepted()] == ["firing", "resolved"]
