"""Incidents as Alertmanager's alerts: their labels and words, and which of them are open."""

import json
from collections.abc import Iterable, Sequence
from threading import Lock
from time import time
from typing import Any

from jaxnet.alerts.receiver import Letter
from jaxnet.core.results import Event
from jaxnet.report import wording

ALERT_NAME = "JaxnetIncident"
_TITLES = {"traffic": "Unusual traffic", "no-data": "No data"}


class OpenAlerts:
    """The latest letter of each open incident. All Alertmanagers share it, so that a cluster sees the same labels.

    A letter's body has the alert's `labels` and `annotations`, and `since`, the Unix time at which it was first posted.
    """

    def __init__(self, monitor: str, stored: Iterable[Letter]) -> None:
        self._monitor = monitor
        self._letters = {letter["incident"]: letter for letter in stored}
        self._lock = Lock()

    def letters(self) -> list[Letter]:
        with self._lock:
            return list(self._letters.values())

    def record(self, event: Event) -> Letter:
        """Take note of an event, and return its letter."""
        with self._lock:
            before = self._letters.pop(event.incident, None)
            # Other labels would be another alert, and would leave the first one firing.
            alert = json.loads(before["body"]) if before else self._new_alert(event)
            alert["annotations"] |= _annotations(event)
            letter = Letter(event=event.event, incident=event.incident, body=json.dumps(alert))
            if event.event != "closed":
                self._letters[event.incident] = letter
        return letter

    def keep_to(self, open_incidents: Sequence[Event]) -> None:
        """Catch up with incidents that opened or closed in runs that had no Alertmanager."""
        still_open = {event.incident for event in open_incidents}
        with self._lock:
            self._letters = {incident: letter for incident, letter in self._letters.items() if incident in still_open}
        for event in open_incidents:
            if event.incident not in self._letters:
                self.record(event)

    def missing_closes(self, letters: Iterable[Letter]) -> list[Letter]:
        """A close for each incident that these letters leave firing, though it is over."""
        latest = {letter["incident"]: letter for letter in letters}
        still_open = {letter["incident"] for letter in self.letters()}
        return [
            Letter(event="closed", incident=incident, body=letter["body"])
            for incident, letter in latest.items()
            if letter["event"] != "closed" and incident not in still_open
        ]

    def _new_alert(self, event: Event) -> dict[str, Any]:
        labels = {"alertname": ALERT_NAME, "monitor": self._monitor, "incident": event.incident, "kind": event.kind}
        if event.suspects:
            first = event.suspects[0]
            ends = {"source": first.source, "destination": first.destination}
            labels |= {end: str(node) for end, node in ends.items() if node is not None}
        return {"labels": labels, "annotations": {}, "since": time()}


def _annotations(event: Event) -> dict[str, str]:
    title = _TITLES[event.kind]
    findings = [wording.finding(suspect) for suspect in event.suspects]
    evidence = f"Size {wording.number(event.size)}, {wording.p_phrase(event.p_value)}."
    annotations = {
        "summary": f"{title}: {findings[0]}" if findings else title,
        "description": "\n".join([*findings, evidence]),
    }
    if event.time is not None:
        annotations[event.event] = event.time.isoformat()
    if event.reason is not None:
        annotations["reason"] = event.reason
    return annotations
