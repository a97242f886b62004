"""`--alertmanager`: alerts fired, sent again and resolved through its v2 API.

An alert's times come from the wall clock. An event's own time may be old, ahead, without a zone or unknown.
"""

import json
import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from threading import Event
from time import monotonic, time

from jaxnet.alerts.endpoint import Endpoint
from jaxnet.alerts.open_alerts import OpenAlerts
from jaxnet.alerts.receiver import Letter, Receiver

# Prometheus's own default. Alertmanager forgets its alerts when it restarts.
RESEND_SECONDS = 60.0
# A scheduler may start the monitor only once a bin or once an hour. An alert outlives two runs that fail.
_LONGEST_SCHEDULE = timedelta(hours=1)
_RUNS_TO_LAPSE = 3
# Twice Alertmanager's default `group_wait`: it notifies at once of a new group whose alert is older than that. It also
# ignores an earlier end that is still ahead by its own clock, so this is how far that clock may be behind ours.
_BACKDATING_SECONDS = 60.0
# Nobody hears of an alert that resolves before Alertmanager has read it, which takes milliseconds. A judgement.
SHORTEST_FIRING_SECONDS = 2.0


class Alertmanager(Receiver):
    """No answer counts as a refusal: the alerts are always valid, so even a 400 means a wrong URL or proxy."""

    flag = "--alertmanager"
    # Prometheus 3's default. A backlog then waits out the shortest firing once, and not once for each incident.
    batch = 256

    def __init__(self, url: str, alerts: OpenAlerts, bin: Callable[[], timedelta | None]) -> None:
        self._endpoint = Endpoint(url, self.flag, suffix="/api/v2/alerts")
        super().__init__(url, self._endpoint.origin)
        self._alerts = alerts
        self._bin = bin
        self._first_fired: dict[str, float] = {}
        self._resend_at = -math.inf
        self._lifetime_sent = 0.0
        self._interrupted = Event()

    def deliver(self, letters: Sequence[Letter]) -> None:
        latest = {letter["incident"]: letter for letter in letters}
        # An incident that opened and closed while Alertmanager was down still fires, so that someone hears of it.
        started = {letter["incident"] for letter in letters if letter["event"] != "closed"}
        firing = {incident: letter for incident, letter in latest.items() if incident in started}
        self._fire(firing | {letter["incident"]: letter for letter in self._alerts.letters()})
        self._resolve([letter for letter in latest.values() if letter["event"] == "closed"])

    def interrupt(self) -> None:
        self._interrupted.set()
        self._endpoint.interrupt()

    def reminder_wait(self) -> float | None:
        if not self._alerts.letters():
            return None
        if self._lifetime() > self._lifetime_sent:
            return 0.0
        return max(0.0, self._resend_at - monotonic())

    def _lifetime(self) -> float:
        between_runs = max(self._bin() or _LONGEST_SCHEDULE, _LONGEST_SCHEDULE)
        return _RUNS_TO_LAPSE * between_runs.total_seconds()

    def _fire(self, letters: dict[str, Letter]) -> None:
        if not letters:
            return
        lifetime = self._lifetime()
        self._post(list(letters.values()), ends_in=lifetime)
        now = monotonic()
        self._lifetime_sent = lifetime
        self._resend_at = now + RESEND_SECONDS
        for incident in letters:
            self._first_fired.setdefault(incident, now)

    def _resolve(self, letters: list[Letter]) -> None:
        if not letters:
            return
        youngest = max(self._first_fired.get(letter["incident"], -math.inf) for letter in letters)
        self._interrupted.wait(max(0.0, youngest + SHORTEST_FIRING_SECONDS - monotonic()))
        self._post(letters, ends_in=-_BACKDATING_SECONDS)
        for letter in letters:
            self._first_fired.pop(letter["incident"], None)

    def _post(self, letters: list[Letter], ends_in: float) -> None:
        now = time()
        alerts = []
        for letter in letters:
            alert = json.loads(letter["body"])
            # The clock may have been set back since, and an alert that ends before it starts is invalid.
            since = min(alert.pop("since"), now)
            alerts.append(alert | {"startsAt": _stamp(since - _BACKDATING_SECONDS), "endsAt": _stamp(now + ends_in)})
        self._endpoint.post(json.dumps(alerts))


def _stamp(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time, UTC).isoformat(timespec="milliseconds")
