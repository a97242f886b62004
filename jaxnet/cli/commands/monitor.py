"""`jaxnet monitor`."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxnet.cli.console import ANOMALY
from jaxnet.cli.flags import Data, Device, FailOnAnomaly, Ignore, Json, KeptMeterError, Report, Season, reads_data

if TYPE_CHECKING:
    from jaxnet.io.settings import Settings


@reads_data
def monitor(
    data: Data,
    settings: "Settings",
    baseline: Annotated[Path | None, typer.Option(help="Hold to this baseline instead of learning.")] = None,
    state: Annotated[Path | None, typer.Option(help="Resume from this file, and keep it up to date.")] = None,
    alpha: Annotated[float | None, typer.Option(help="The false-alarm rate: 0.05, or the state's.")] = None,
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
    on_alarm: Annotated[
        str | None, typer.Option(help="A command to run on each alarm; it gets the verdict as JSON on standard input.")
    ] = None,
    grace: Annotated[int, typer.Option(min=0, help="On a live feed, how many bins to wait for late rows.")] = 0,
    json: Json = False,
    report: Report = None,
    fail_on_anomaly: FailOnAnomaly = False,
    device: Device = "auto",
) -> None:
    """Judge each bin in turn from earlier bins alone. Standard input is read as a live feed."""
    from jaxnet.cli.inputs import guard
    from jaxnet.cli.watching import Watch, resume

    guard([state, report], data, settings, baseline, ignore)
    with _on(device):
        resumed = resume(
            state,
            settings,
            baseline=baseline,
            alpha=alpha,
            meter_error=meter_error,
            season=season,
            accept_after=accept_after,
            ignore=ignore,
        )
        watch = Watch(resumed, state=state, on_alarm=on_alarm, as_json=json, report=report)
        watch.run(data, settings, grace)
    raise typer.Exit(ANOMALY if fail_on_anomaly and watch.merger.flagged else 0)


def _on(device: str) -> AbstractContextManager[object]:
    """JAX is imported only if a device is named: a learning monitor runs without it."""
    if device == "auto":
        return nullcontext()
    from jaxnet.runtime.devices import on_device

    return on_device(device)
