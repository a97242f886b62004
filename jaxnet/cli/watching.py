"""A monitor's run: resume its state, pass it the bins, and hand on each verdict."""

import subprocess
import sys
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

from jaxnet.cli.console import tell
from jaxnet.cli.inputs import account_lines, load_baseline, loaded
from jaxnet.core.clock import format_width, parse_width
from jaxnet.core.errors import InputError, check_alpha, check_meter_error
from jaxnet.core.results import Verdict
from jaxnet.core.window.observations import Observations
from jaxnet.detection.assessment import METER_ERROR_UNUSED
from jaxnet.io.feed import LATE, Feed
from jaxnet.io.files.side_files import read_periods
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Account, Settings
from jaxnet.monitoring.monitor import Monitor
from jaxnet.report import text
from jaxnet.report.incidents import Merger
from jaxnet.report.tables import to_json

_SAVE_EVERY_SECONDS = 2.0
_COMMAND_SECONDS = 60


def resume(
    state: Path | None,
    baseline: Path | None,
    alpha: float | None,
    meter_error: float | None,
    season: str,
    ignore: Path | None,
    settings: Settings,
) -> Monitor:
    monitor = Monitor.load(state) if state and state.exists() else Monitor(season=season)
    if season not in ("auto", monitor.season):
        raise InputError(f"{state}: was made with --season {monitor.season}; keep that, or start a new state file")
    if baseline:
        if monitor.baseline is None and monitor.learned:
            raise InputError(f"{state}: has learned by itself, which --baseline would discard; use another state file")
        monitor.baseline = load_baseline(baseline, settings)
    if alpha is not None:
        check_alpha(alpha)
        monitor.alpha = alpha
    if meter_error is not None:
        check_meter_error(meter_error)
        monitor.meter_error = meter_error
    if monitor.meter_error and not monitor._holds_rates:
        tell(f"Note: {METER_ERROR_UNUSED}")
    if ignore:
        monitor.ignore = read_periods(ignore, settings)
    return monitor


class Watch:
    def __init__(
        self, monitor: Monitor, state: Path | None, on_alarm: str | None, as_json: bool, report: Path | None
    ) -> None:
        self.monitor, self.state, self.on_alarm, self.as_json, self.report = monitor, state, on_alarm, as_json, report
        self.merger, self.verdicts, self.account = Merger(), list[Verdict](), Account()
        self.memory = deepcopy(monitor._extra.get("pool", {}))
        self.live = False

    def run(self, data: list[str], settings: Settings, grace: int) -> None:
        self.live, saved, passed = data == ["-"], monotonic(), 0
        try:
            for window in self._windows(data, self._as_before(settings), grace):
                passed += window.n_bins
                for verdict in self.monitor.stream(window):
                    self._hand_on(verdict)
                    # A verdict is handed on before it is saved, so a kill may repeat one but never loses one.
                    if (self.on_alarm and verdict.anomalous) or monotonic() - saved > _SAVE_EVERY_SECONDS:
                        self._save()
                        saved = monotonic()
                self.monitor._extra["pool"] = deepcopy(self.memory)
                self._save()
        except KeyboardInterrupt:
            self._finish(self.merger.bins)
            raise
        self._finish(passed)

    def _usual(self) -> Any:
        """The baseline that the monitor holds to, or what it has learned."""
        return self.monitor.learned if self.monitor.baseline is None else self.monitor.baseline

    def _as_before(self, settings: Settings) -> Settings:
        """The state's bins and zone, which a resumed run must keep."""
        extra = self.monitor._extra
        width = settings.bin or extra.get("bin") or getattr(self._usual(), "bin", None)
        given: dict[str, Any] = {
            "bin": width and format_width(parse_width(width)),
            "tz": settings.tz or extra.get("tz"),
        }
        for name, value in given.items():
            if extra.get(name, value) != value and (name == "tz" or extra[name]):
                was = f"--{name} {extra[name]}" if extra[name] else f"no --{name}"
                raise InputError(f"{self.state}: was made with {was}; keep that, or start a new state file")
        extra.update(given)
        return replace(settings, **given)

    def _windows(self, data: list[str], settings: Settings, grace: int) -> Iterator[Observations]:
        pooling: dict[str, Any] = {
            "known": self.monitor.nodes,
            "causal": True,
            "memory": self.memory,
            "closed": self.monitor.baseline is not None,
        }
        if not self.live:
            with loaded(data, settings, **pooling) as reader:
                observations, self.account = reader.observations(), reader.account
            yield observations
            return
        reader = Reader(settings, live=True, **pooling)
        self.account, late = reader.account, 0
        for window in Feed(reader, grace).windows("-"):
            yield window
            if self.account.dropped[LATE] > late:
                tell(
                    f"Note: {self.account.dropped[LATE] - late} late row(s) came "
                    "after their bin had closed; --grace waits longer."
                )
                late = self.account.dropped[LATE]

    def _hand_on(self, verdict: Verdict) -> None:
        ended = self.merger.add(verdict)
        if self.as_json:
            print(to_json(verdict), flush=True)
        elif ended:
            print(text.incident(ended), flush=True)
        if self.live and not self.as_json and verdict.anomalous and self.merger.open and self.merger.open.bins == 1:
            print(verdict, flush=True)
        if self.report:
            self.verdicts.append(verdict)
        if self.on_alarm and verdict.anomalous:
            self._alert(self.on_alarm, verdict)

    def _alert(self, command: str, verdict: Verdict) -> None:
        """The command runs as typed. Data reaches it only on standard input, and its output stays out of ours."""
        try:
            done = subprocess.run(
                command,
                shell=True,
                input=to_json(verdict).encode() + b"\n",
                stdout=sys.stderr,
                timeout=_COMMAND_SECONDS,
            )
            if done.returncode:
                tell(f"Note: the --on-alarm command ended with status {done.returncode}.")
        except subprocess.TimeoutExpired:
            tell(f"Note: the --on-alarm command was stopped after {_COMMAND_SECONDS} s.")

    def _save(self) -> None:
        if self.state:
            self.monitor.save(self.state)

    def _finish(self, passed: int) -> None:
        if self.live:
            tell(*account_lines(self.account))
        if passed > self.merger.bins:
            tell(f"{passed - self.merger.bins} bin(s) were already seen, and were passed over.")
        if self.as_json:
            tell(self.merger.headline())
        else:
            ended = self.merger.close()
            print(*([text.incident(ended)] if ended else []), self.merger.headline(), sep="\n", flush=True)
        if self.report:
            from jaxnet.report.html import write_report

            notes = [self.account.summary(), *self.account.warnings]
            write_report(self.verdicts, self.report, baseline=self._usual(), notes=notes)
