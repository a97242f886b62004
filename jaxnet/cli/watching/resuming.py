"""Open a monitor's state, and give it this run's settings."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxnet.cli.console import tell
from jaxnet.cli.inputs import load_baseline
from jaxnet.cli.watching.kept_flags import made_otherwise, with_kept_flags
from jaxnet.core.baselines.convert import as_baseline
from jaxnet.core.clock import format_width, parse_width, parse_zone
from jaxnet.core.errors import InputError, check_alpha, check_meter_error
from jaxnet.detection.diagnostics import METER_ERROR_UNUSED
from jaxnet.io.account import Account
from jaxnet.io.binning.clock import Clock
from jaxnet.io.files.periods import read_periods
from jaxnet.io.joins.carry import Carry
from jaxnet.io.settings import Settings
from jaxnet.monitoring.forecast.series.patience import checked_period
from jaxnet.monitoring.incidents.budget import interval_of
from jaxnet.monitoring.monitor import Monitor
from jaxnet.monitoring.stored.input_state import InputState, Told


class Judging(NamedTuple):
    """The flags that say how bins are judged. Each that is None leaves the state's own setting."""

    baseline: Path | None
    alpha: float | None
    incidents: str | None
    meter_error: float | None
    season: str
    accept_after: str | None
    ignore: Path | None
    rewind: str | None


def resume(state: Path | None, settings: Settings, judging: Judging, given: set[str]) -> tuple[Monitor, Settings]:
    """The monitor in the state file, or a new one, and how its data is to be read. `given` names the flags typed."""
    monitor = Monitor.load(state) if state and state.exists() else Monitor(season=judging.season)
    if judging.season not in ("auto", monitor.season):
        raise made_otherwise(state, f"--season {monitor.season}")
    is_first_run = monitor.input_state is None
    inputs = monitor.input_state = monitor.input_state or InputState(bin=None, tz=settings.tz or None)
    if settings.tz and settings.tz != inputs.tz:
        raise made_otherwise(state, f"--tz {inputs.tz}" if inputs.tz else "no --tz")
    settings, inputs.flags = with_kept_flags(replace(settings, tz=inputs.tz), inputs.flags, given, state)
    _set_judging(monitor, judging, settings, state)
    inputs.bin = _width(monitor, settings, state, kept=None if is_first_run else inputs.bin)
    if inputs.told.until != monitor.progress.seen_until:
        _catch_up(monitor, inputs)
    if judging.rewind is not None:
        _rewind(monitor, inputs, judging.rewind)
    return monitor, replace(settings, bin=inputs.bin)


def _set_judging(monitor: Monitor, judging: Judging, settings: Settings, state: Path | None) -> None:
    if judging.baseline:
        if monitor.baseline is None and monitor.learned:
            raise InputError(f"{state}: has learned by itself, which --baseline would discard; use another state file")
        monitor.baseline = load_baseline(judging.baseline, settings)
    if judging.alpha is not None:
        if judging.incidents is not None:
            raise InputError("--alpha and --incidents both set the threshold; give one of them")
        check_alpha(judging.alpha)
        monitor.alpha = judging.alpha
        monitor.incidents = None
    if judging.incidents is not None:
        interval_of(judging.incidents, "--incidents")
        monitor.incidents = judging.incidents
    if judging.meter_error is not None:
        check_meter_error(judging.meter_error)
        monitor.meter_error = judging.meter_error
    if judging.accept_after is not None:
        monitor.accept_after = checked_period(judging.accept_after, "--accept-after")
    if monitor.meter_error and not monitor.holds_rates:
        tell(f"Note: {METER_ERROR_UNUSED}")
    if judging.ignore:
        monitor.ignore = list(read_periods(judging.ignore, settings))


def _width(monitor: Monitor, settings: Settings, state: Path | None, kept: str | None) -> str | None:
    """That of the flags, the state or else the baseline, in a form that can be compared."""
    if settings.bin:
        width = format_width(parse_width(settings.bin))
        if kept and width != kept:
            raise made_otherwise(state, f"--bin {kept}")
        return width
    model = monitor.progress.model
    learned = None if model is None or not model.ready else model.width
    usual = learned if monitor.baseline is None else as_baseline(monitor.baseline).bin
    return kept or (format_width(usual) if usual else None)


def _catch_up(monitor: Monitor, inputs: InputState) -> None:
    """Python or an earlier release has judged the latest bins. They are settled, and their incidents are known."""
    until = monitor.progress.seen_until
    inputs.checkpoint = None
    inputs.told = Told(until=until, furthest=until, open=inputs.told.open)


def _rewind(monitor: Monitor, inputs: InputState, time: str) -> None:
    """The incidents that were told as open are closed when the run has judged its bins."""
    width = parse_width(inputs.bin or "1s")
    clock = Clock(width, parse_zone(inputs.tz), Account())
    first = clock.bins(clock.place(time))
    try:
        monitor.rewind(clock.start(first))
    except InputError as error:
        raise InputError(f"--rewind: {error}") from None
    inputs.carry = Carry()
    inputs.pool_memory.pop("bin", None)
    _catch_up(monitor, inputs)
    tell(f"Note: the state now goes on from {clock.start(first).isoformat()}; leave out --rewind from the next run on.")
