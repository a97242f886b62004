"""Events on their way to every receiver, and what a run must remember of them."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from datetime import timedelta
from time import monotonic
from typing import Any

from jaxnet.alerts.alertmanager import Alertmanager
from jaxnet.alerts.command import Command
from jaxnet.alerts.courier import Courier
from jaxnet.alerts.handover import hand_over, stored_queue
from jaxnet.alerts.open_alerts import OpenAlerts
from jaxnet.alerts.receiver import Receiver, json_letter
from jaxnet.alerts.webhook import Webhook
from jaxnet.core.results import Event

# Even while deliveries succeed. It leaves time to save within the 90 s that systemd gives a service to stop.
LONGEST_CLOSING_SECONDS = 60.0


class Outbox:
    """Delivers each event to each receiver at least once and in order, from a thread for each receiver.

    Args:
        commands: the shell commands of `--on-incident`.
        webhooks: the URLs of `--webhook`.
        alertmanagers: the URLs of `--alertmanager`.
        name: the monitor's name, for a label.
        bin: the bins' width, if it is known yet. A firing alert must last from one bin to the next.
        memory: what `memory()` returned in the last run, or {}.
        open_incidents: an `opened` event for each incident that is open. Any other alert is resolved.
        tell: takes each note. It is called from several threads.
    """

    def __init__(
        self,
        *,
        commands: Sequence[str],
        webhooks: Sequence[str],
        alertmanagers: Sequence[str],
        name: str,
        bin: timedelta | None,
        memory: dict[str, Any],
        open_incidents: Sequence[Event],
        tell: Callable[[str], None],
    ) -> None:
        self._bin = bin
        self._tell = tell
        self._closed = False
        self._last_taken = deepcopy(memory)
        self._alerts = OpenAlerts(name, self._last_taken.get("alerts", []))
        self._has_alertmanager = bool(alertmanagers)
        receivers: list[Receiver] = [
            *(Command(command, position) for position, command in enumerate(dict.fromkeys(commands), start=1)),
            *(Webhook(url) for url in dict.fromkeys(webhooks)),
            *(Alertmanager(url, self._alerts, lambda: self._bin) for url in dict.fromkeys(alertmanagers)),
        ]
        queues, self._absent = hand_over(self._last_taken.get("queues", []), receivers, tell)

        last_firing = self._alerts.letters()
        if self._has_alertmanager:
            self._alerts.keep_to(open_incidents)
        self._couriers: list[Courier] = []
        for receiver, waiting in queues.items():
            closes = self._alerts.missing_closes(last_firing + waiting) if isinstance(receiver, Alertmanager) else []
            self._couriers.append(Courier(receiver, waiting + closes, tell))

    @property
    def bin(self) -> timedelta | None:
        return self._bin

    @bin.setter
    def bin(self, width: timedelta | None) -> None:
        self._bin = width
        for courier in self._couriers:
            courier.wake()

    @property
    def undelivered(self) -> int:
        """The events that wait, counted once for each of this run's receivers."""
        return sum(len(courier) for courier in self._couriers)

    @property
    def changed(self) -> bool:
        """Whether `memory()` would differ from the last one taken, or at first from the one that was given."""
        return self._snapshot() != self._last_taken

    def post(self, event: Event) -> None:
        """Queue the event for every receiver, without waiting for any."""
        if not self._couriers:
            return
        line = json_letter(event)
        alert = self._alerts.record(event) if self._has_alertmanager else line
        for courier in self._couriers:
            courier.add(alert if isinstance(courier.receiver, Alertmanager) else line)

    def memory(self) -> dict[str, Any]:
        """What the next run needs, as strict JSON with no secret in it."""
        snapshot = self._last_taken = self._snapshot()
        return deepcopy(snapshot)

    def close(self) -> None:
        """Deliver what can be delivered soon, and stop. What is left is in `memory()`."""
        if self._closed:
            return
        self._closed = True
        deadline = monotonic() + LONGEST_CLOSING_SECONDS
        try:
            for courier in self._couriers:
                courier.begin_closing()
            for courier in self._couriers:
                courier.wait(deadline)
        finally:
            for courier in self._couriers:
                courier.stop()
        for courier in self._couriers:
            if len(courier):
                self._tell(f"Note: {len(courier)} event(s) have not been delivered to {courier.receiver}.")

    def _snapshot(self) -> dict[str, Any]:
        queues = [stored_queue(courier.receiver, courier.waiting()) for courier in self._couriers]
        parts = {"queues": queues + self._absent, "alerts": self._alerts.letters()}
        return {name: part for name, part in parts.items() if part}
