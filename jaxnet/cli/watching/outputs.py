"""Where a run's verdicts and events go."""

import sys
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxnet.alerts.command import run_on_alarm
from jaxnet.alerts.outbox import Outbox
from jaxnet.cli.console import tell
from jaxnet.core.baselines.convert import as_baseline
from jaxnet.core.clock import parse_width
from jaxnet.core.results import Event, Verdict
from jaxnet.monitoring.monitor import Monitor
from jaxnet.monitoring.progress import CLOCK_CHANGED
from jaxnet.monitoring.stored.input_state import InputState
from jaxnet.report import text
from jaxnet.report.incidents import Merger
from jaxnet.report.tables import to_json

# A live feed's report covers so many of its latest bins: five weeks of five minutes, in about 10 MB. A judgement.
_REPORTED_BINS = 10_000


class Destinations(NamedTuple):
    """The flags that say where results go."""

    json: bool
    events: bool
    report: Path | None
    on_alarm: str | None
    on_incident: Sequence[str]
    webhook: Sequence[str]
    alertmanager: Sequence[str]
    metrics: str | None

    @property
    def sends_events(self) -> bool:
        return bool(self.on_incident or self.webhook or self.alertmanager)


class Outputs:
    """`merger` has counted the run's bins and alarms."""

    def __init__(self, to: Destinations, inputs: InputState, *, name: str, is_live: bool) -> None:
        self.merger = Merger()
        self._to = to
        self._is_live = is_live
        self._is_text = not (to.json or to.events)
        self._open = inputs.told.open
        self._verdicts: deque[Verdict] = deque(maxlen=_REPORTED_BINS if is_live else None)
        self._metrics = None
        if to.metrics is not None:
            from jaxnet.alerts.metrics import Metrics

            self._metrics = Metrics(to.metrics)
        self.outbox = Outbox(
            commands=to.on_incident,
            webhooks=to.webhook,
            alertmanagers=to.alertmanager,
            name=name,
            bin=parse_width(inputs.bin) if inputs.bin else None,
            memory=inputs.outbox,
            open_incidents=list(self._open.values()),
            tell=tell,
        )
        self.refresh()

    def verdict(self, verdict: Verdict, events: list[Event]) -> None:
        """`events` are those of the verdict's that are to be told now."""
        if self._to.json:
            _print_whole(to_json(verdict))
        if CLOCK_CHANGED in verdict.notes:
            tell(f"Note: {CLOCK_CHANGED}")
        self.events(events)
        for ended in self.merger.add(verdict):
            if self._is_text:
                _print_whole(text.incident(ended))
        if self._to.report:
            while self._verdicts and self._verdicts[-1].index >= verdict.index:
                self._verdicts.pop()  # they are being judged again
            self._verdicts.append(verdict)
        if self._to.on_alarm and verdict.anomalous:
            run_on_alarm(self._to.on_alarm, verdict, tell)
        self.refresh(replace(verdict, events=tuple(events)))

    def events(self, events: list[Event]) -> None:
        for event in events:
            self.outbox.post(event)
            if self._to.events:
                _print_whole(to_json(event))
            elif self._is_text and self._is_live and event.event != "closed":
                _print_whole(text.event(event))

    def refresh(self, verdict: Verdict | None = None) -> None:
        if self._metrics is not None:
            open_incidents = list(self._open.values())
            self._metrics.update(verdict, open_incidents=open_incidents, undelivered=self.outbox.undelivered)

    def summarise(self, monitor: Monitor, notes: list[str]) -> None:
        still_open = self.merger.close()
        if self._is_text:
            for incident in still_open:
                _print_whole(text.incident(incident))
            _print_whole(self.merger.headline())
        else:
            tell(self.merger.headline())
        if self._to.report:
            # Matplotlib is slow to load.
            from jaxnet.report.html import write_report

            if len(self._verdicts) == self._verdicts.maxlen:
                notes = [*notes, f"This page covers only the feed's latest {_REPORTED_BINS:,} bins."]
            usual = monitor.learned if monitor.baseline is None else as_baseline(monitor.baseline)
            write_report(list(self._verdicts), self._to.report, baseline=usual, notes=notes)

    def close(self) -> None:
        self.outbox.close()
        if self._metrics is not None:
            self._metrics.close()


def _print_whole(line: str) -> None:
    """In one write. Unbuffered, `print` makes two, and a kill between them would join this line to the next run's."""
    sys.stdout.write(f"{line}\n")
    sys.stdout.flush()
