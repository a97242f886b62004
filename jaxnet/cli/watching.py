"""A monitor's run: resume its state, pass it the bins, and hand on each verdict."""

import subprocess
import sys
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from time import monotonic

from jaxnet.cli.console import tell
from jaxnet.cli.inputs import account_lines, load_baseline, loaded
from jaxnet.core.baselines.convert import as_baseline
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.clock import format_width, parse_width
from jaxnet.core.errors import InputError, check_alpha, check_meter_error
from jaxnet.core.results import Verdict
from jaxnet.core.window.observations import Observations
from jaxnet.detection.diagnostics import METER_ERROR_UNUSED
from jaxnet.io.account import Account
from jaxnet.io.feed import LATE, Feed
from jaxnet.io.files.periods import read_periods
from jaxnet.io.reading import DEFAULT_MAX_NODES, Reader, learned_max_nodes
from jaxnet.io.settings import Settings
from jaxnet.monitoring.forecast.series.patience import checked_period
from jaxnet.monitoring.monitor import Monitor
from jaxnet.monitoring.stored.monitor_state import InputState
from jaxnet.report import text
from jaxnet.report.incidents import Merger
from jaxnet.report.tables import to_json

# All are judgements: how much work a kill may undo, the most of a run's time that saving a large state may take, and
# how long an alarm's command may hold up the run.
_SAVE_EVERY_SECONDS = 2.0
_SAVING_SHARE = 0.1
_COMMAND_SECONDS = 60


def resume(
    state: Path | None,
    settings: Settings,
    *,
    baseline: Path | None,
    alpha: float | None,
    meter_error: float | None,
    season: str,
    accept_after: str | None,
    ignore: Path | None,
) -> Monitor:
    """The monitor in the state file, or a new one, with the flags that were given in place of its own settings."""
    monitor = Monitor.load(state) if state and state.exists() else Monitor(season=season)
    if season not in ("auto", monitor.season):
        raise _made_otherwise(state, f"--season {monitor.season}")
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
    if accept_after is not None:
        monitor.accept_after = checked_period(accept_after, "--accept-after")
    if monitor.meter_error and not monitor.holds_rates:
        tell(f"Note: {METER_ERROR_UNUSED}")
    if ignore:
        monitor.ignore = list(read_periods(ignore, settings))
    return monitor


def _made_otherwise(state: Path | None, flag: str) -> InputError:
    return InputError(f"{state}: was made with {flag}; keep that, or start a new state file")


class Watch:
    """One run of a monitor over DATA. `merger` has counted its bins and alarms."""

    def __init__(
        self, monitor: Monitor, *, state: Path | None, on_alarm: str | None, as_json: bool, report: Path | None
    ) -> None:
        self.merger = Merger()
        self._monitor = monitor
        self._state = state
        self._on_alarm = on_alarm
        self._as_json = as_json
        self._report = report
        self._verdicts: list[Verdict] = []  # kept only for a report
        self._account = Account()
        self._live = False
        self._save_at = monotonic() + _SAVE_EVERY_SECONDS

    def run(self, data: list[str], settings: Settings, grace: int) -> None:
        self._live = data == ["-"]
        inputs = self._monitor.input_state = self._input_state(settings)
        settings = replace(settings, bin=inputs.bin, tz=inputs.tz)
        # The pool runs ahead of the verdicts, so the state takes its memory only when they have caught up.
        pooling = deepcopy(inputs)
        windows = self._feed(settings, pooling, grace) if self._live else self._files(data, settings, pooling)
        bins_read = 0
        try:
            for window in windows:
                bins_read += window.n_bins
                self._judge(window)
                if self._live:
                    self._monitor.input_state = deepcopy(pooling)
                    self._save()
        except KeyboardInterrupt:
            self._finish(passed_over=0)
            raise
        self._monitor.input_state = pooling
        self._save()
        self._finish(passed_over=bins_read - self.merger.bins)

    def _usual_traffic(self) -> AnyBaseline | None:
        """The baseline that the monitor holds to, or what it has learned."""
        monitor = self._monitor
        return monitor.learned if monitor.baseline is None else as_baseline(monitor.baseline)

    def _input_state(self, settings: Settings) -> InputState:
        """How this run makes its bins. A resumed one keeps the state's width and zone, and refuses others."""
        before = self._monitor.input_state
        if before is None:
            return InputState(bin=self._width(settings), tz=settings.tz or None)
        width = self._width(replace(settings, bin=settings.bin or before.bin))
        if before.bin and width != before.bin:
            raise _made_otherwise(self._state, f"--bin {before.bin}")
        if settings.tz and settings.tz != before.tz:
            raise _made_otherwise(self._state, f"--tz {before.tz}" if before.tz else "no --tz")
        return replace(before, bin=width)

    def _width(self, settings: Settings) -> str | None:
        """That of the settings or else of the baseline, in a form that can be compared."""
        if settings.bin:
            return format_width(parse_width(settings.bin))
        usual = self._usual_traffic()
        return format_width(usual.bin) if usual is not None and usual.bin else None

    def _default_max_nodes(self) -> int:
        return DEFAULT_MAX_NODES if self._monitor.holds_rates else learned_max_nodes(self._monitor.nodes)

    def _files(self, data: list[str], settings: Settings, pooling: InputState) -> Iterator[Observations]:
        with loaded(
            data,
            settings,
            default_max_nodes=self._default_max_nodes(),
            known=self._monitor.nodes,
            causal=True,
            memory=pooling.pool_memory,
            closed=self._monitor.baseline is not None,
        ) as reader:
            windows = reader.windows()
        self._account = reader.account
        yield from windows

    def _feed(self, settings: Settings, pooling: InputState, grace: int) -> Iterator[Observations]:
        reader = Reader(
            settings,
            default_max_nodes=self._default_max_nodes(),
            known=self._monitor.nodes,
            causal=True,
            memory=pooling.pool_memory,
            closed=self._monitor.baseline is not None,
            live=True,
        )
        self._account = reader.account
        told = 0
        for window in Feed(reader, grace).windows("-"):
            yield window
            late = reader.account.dropped[LATE]
            if late > told:
                tell(f"Note: {late - told} late row(s) came after their bin had closed; --grace waits longer.")
                told = late

    def _judge(self, window: Observations) -> None:
        for verdict in self._monitor.stream(window):
            # A verdict is handed on before it is saved, so a kill may repeat one but never loses one.
            self._hand_on(verdict)
            alerted = self._on_alarm and verdict.anomalous
            if alerted or monotonic() > self._save_at:
                self._save()

    def _hand_on(self, verdict: Verdict) -> None:
        ended = self.merger.add(verdict)
        if self._as_json:
            print(to_json(verdict), flush=True)
        else:
            if ended:
                print(text.incident(ended), flush=True)
            opens_incident = verdict.anomalous and self.merger.open and self.merger.open.bins == 1
            if self._live and opens_incident:
                print(verdict, flush=True)
        if self._report:
            self._verdicts.append(verdict)
        if self._on_alarm and verdict.anomalous:
            _alert(self._on_alarm, verdict)

    def _save(self) -> None:
        began = monotonic()
        if self._state:
            self._monitor.save(self._state)
        self._save_at = monotonic() + max(_SAVE_EVERY_SECONDS, (monotonic() - began) / _SAVING_SHARE)

    def _finish(self, passed_over: int) -> None:
        if self._live:
            tell(*account_lines(self._account))
        if passed_over:
            tell(f"{passed_over} bin(s) were already seen, and were passed over.")
        if self._as_json:
            tell(self.merger.headline())
        else:
            ended = self.merger.close()
            if ended:
                print(text.incident(ended))
            print(self.merger.headline(), flush=True)
        if self._report:
            # Matplotlib is slow to load.
            from jaxnet.report.html import write_report

            notes = [self._account.summary(), *self._account.warnings]
            write_report(self._verdicts, self._report, baseline=self._usual_traffic(), notes=notes)


def _alert(command: str, verdict: Verdict) -> None:
    """The command runs as typed. Data reaches it only on standard input, and its output stays out of ours."""
    line = to_json(verdict).encode() + b"\n"
    try:
        done = subprocess.run(command, shell=True, input=line, stdout=sys.stderr, timeout=_COMMAND_SECONDS)
    except subprocess.TimeoutExpired:
        tell(f"Note: the --on-alarm command was stopped after {_COMMAND_SECONDS} s.")
        return
    if done.returncode:
        tell(f"Note: the --on-alarm command ended with status {done.returncode}.")
