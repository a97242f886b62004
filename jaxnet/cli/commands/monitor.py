"""`jaxnet monitor`."""

import os
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer.models import OptionInfo

from jaxnet.cli.console import ANOMALY, tell
from jaxnet.cli.flags import Data, Device, FailOnAnomaly, Ignore, Json, KeptMeterError, Report, Season, reads_data
from jaxnet.core.errors import InputError

if TYPE_CHECKING:
    from jaxnet.io.settings import Settings

# Above this, too many bins are flagged for each to be worth a page. A judgement.
_QUIET_ALPHA = 0.01


def _alerting(text: str, metavar: str) -> OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Alerts", show_default=False)


@reads_data
def monitor(
    context: typer.Context,
    data: Data,
    settings: "Settings",
    baseline: Annotated[Path | None, typer.Option(help="Hold to this baseline instead of learning.")] = None,
    state: Annotated[Path | None, typer.Option(help="Resume from this file, and keep it up to date.")] = None,
    alpha: Annotated[float | None, typer.Option(help="The false-alarm rate: 0.05, or the state's.")] = None,
    incidents: Annotated[
        str | None,
        typer.Option(
            help="In place of --alpha: open about so many incidents on traffic like its own past, such as 1/week "
            "(or hour, day, month)."
        ),
    ] = None,
    meter_error: KeptMeterError = None,
    season: Season = "auto",
    ignore: Ignore = None,
    accept_after: Annotated[
        str | None,
        typer.Option(
            help="How long a change must last to become the new normal: a span such as 3d, or a number of bins. "
            "By default a day or 14 bins, whichever is longer, or the state's."
        ),
    ] = None,
    grace: Annotated[
        int, typer.Option(min=0, help="On a live feed or with --state, how many bins to wait for late rows.")
    ] = 0,
    rewind: Annotated[
        str | None, typer.Option(help="Go on from this earlier time, after a wrong clock has moved the state ahead.")
    ] = None,
    json: Json = False,
    events: Annotated[bool, typer.Option("--events", help="Print a JSON line for each change of an incident.")] = False,
    report: Report = None,
    on_incident: Annotated[
        list[str] | None, _alerting("Run this for each event, which it gets as JSON on standard input.", "COMMAND")
    ] = None,
    webhook: Annotated[list[str] | None, _alerting("Post each event here, as JSON.", "URL")] = None,
    alertmanager: Annotated[list[str] | None, _alerting("Fire an alert here while an incident is open.", "URL")] = None,
    metrics: Annotated[
        str | None, _alerting("Serve metrics for Prometheus; the host is 127.0.0.1 unless given.", "[HOST:]PORT")
    ] = None,
    on_alarm: Annotated[
        str | None,
        _alerting("Run this for each flagged bin, whose verdict it gets as JSON on standard input.", "COMMAND"),
    ] = None,
    fail_on_anomaly: FailOnAnomaly = False,
    device: Device = "auto",
) -> None:
    """Judge each bin in turn from earlier bins alone. Standard input is a live feed, and a server is polled."""
    from jaxnet.cli.watching.stopping import stop_requests

    with stop_requests() as stop:
        from jaxnet.cli.inputs import guard
        from jaxnet.cli.watching.outputs import Destinations
        from jaxnet.cli.watching.resuming import Judging, resume
        from jaxnet.cli.watching.run import Run
        from jaxnet.io.files import lock

        # A collector that has stopped may leave no file at all, and that outage must be noticed too.
        gone = data if state and state.exists() and all(map(_is_gone, data)) else []
        data = [os.devnull] if gone else data
        guard([state, report], data, settings, baseline, ignore)
        judging = Judging(
            baseline=baseline,
            alpha=alpha,
            incidents=incidents,
            meter_error=meter_error,
            season=season,
            accept_after=accept_after,
            ignore=ignore,
            rewind=rewind,
        )
        destinations = Destinations(
            json=json,
            events=events,
            report=report,
            on_alarm=on_alarm,
            on_incident=on_incident or [],
            webhook=webhook or [],
            alertmanager=alertmanager or [],
            metrics=metrics,
        )
        with _on(device), lock.held(state) if state else nullcontext():
            resumed, settings = resume(state, settings, judging, given=_typed(context))
            if destinations.sends_events and resumed.incidents is None and resumed.alpha > _QUIET_ALPHA:
                tell(f"Note: at --alpha {resumed.alpha:g}, chance opens many incidents; --incidents 1/week opens few.")
            run = Run(resumed, data, destinations, state=state, stop=stop)
            run.watch(settings, grace)
    if gone:
        raise InputError(f"{gone[0]}: no such file, or an empty folder; check the path, and whatever writes the logs")
    merger = run.outputs.merger
    raise typer.Exit(ANOMALY if fail_on_anomaly and merger.flagged else 0)


def _is_gone(name: str) -> bool:
    if os.path.isdir(name):
        return not os.listdir(name)
    return name != "-" and not os.path.exists(name)


def _typed(context: typer.Context) -> set[str]:
    sources = {name: context.get_parameter_source(name) for name in context.params}
    return {name for name, source in sources.items() if source is not None and source.name != "DEFAULT"}


def _on(device: str) -> AbstractContextManager[object]:
    """JAX is imported only if a device is named: a learning monitor runs without it."""
    if device == "auto":
        return nullcontext()
    from jaxnet.runtime.devices import on_device

    return on_device(device)
