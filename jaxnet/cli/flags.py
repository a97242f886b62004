"""Flags that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.models import OptionInfo


def _reading(text: str, *names: str) -> OptionInfo:
    return typer.Option(*names, help=text, rich_help_panel="Reading DATA", show_default=False)


Data = Annotated[
    list[str],
    typer.Argument(help="Records, counts or totals: files, folders, or - for standard input.", show_default=False),
]
Alpha = Annotated[float, typer.Option(help="The false-alarm rate.")]
_METER_ERROR = "Each reading may be off by about this share, such as 0.01."
MeterError = Annotated[float, typer.Option(help=_METER_ERROR)]
# For a command whose state file supplies the value when the flag is absent.
KeptMeterError = Annotated[float | None, typer.Option(help=_METER_ERROR)]
Device = Annotated[str, typer.Option(help="auto, cpu or gpu.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
CsvOut = Annotated[Path | None, typer.Option(help="The CSV file to write; otherwise standard output.")]
Report = Annotated[Path | None, typer.Option(help="Write an HTML report.")]
FailOnAnomaly = Annotated[bool, typer.Option("--fail-on-anomaly", help="Exit with status 1 on an anomaly.")]
Season = Annotated[str, typer.Option(help="auto, none, daily or weekly.")]
Ignore = Annotated[Path | None, typer.Option(help="A file of days, or start,end periods, to leave out.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds everything random.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")]


def _reading_flags(
    bin: Annotated[str | None, _reading("The bins' width: 30s, 5m, 1h, 1d, 1w.")] = None,
    since: Annotated[str | None, _reading("The first time to include.", "--from")] = None,
    until: Annotated[str | None, _reading("The first time to exclude.", "--to")] = None,
    time: Annotated[str | None, _reading("The column of times, or those of the date and the time of day: a,b.")] = None,
    source: Annotated[str | None, _reading("The column of sources.")] = None,
    destination: Annotated[str | None, _reading("The column of destinations.")] = None,
    count: Annotated[str | None, _reading("A column to sum, such as bytes; otherwise a record counts 1.")] = None,
    volume: Annotated[str | None, _reading("bytes or packets: sum these in a flow log, by sender.")] = None,
    columns: Annotated[str | None, _reading("Names for the columns of a file with no header: a,b,c.")] = None,
    node: Annotated[str | None, _reading("With a row for each node, the columns or labels that name it: a,b.")] = None,
    egress: Annotated[str | None, _reading("The column, or the Prometheus query, of what each node sent.")] = None,
    ingress: Annotated[str | None, _reading("The column, or the Prometheus query, of what each node received.")] = None,
    meter: Annotated[str | None, _reading("With a row for each meter, the columns that name it: a,b.")] = None,
    value: Annotated[str | None, _reading("The column of the meters' readings.")] = None,
    prometheus: Annotated[str | None, _reading("The URL of a Prometheus server to read in place of DATA.")] = None,
    tz: Annotated[str | None, _reading("The zone whose clock the bins follow, such as America/New_York.")] = None,
    dayfirst: Annotated[bool | None, _reading("How to read 01/02/2024.", "--dayfirst/--monthfirst")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark, . or , where the file does not show it.")] = None,
    encoding: Annotated[str | None, _reading("The code page, such as cp1251, where it is not UTF-8 or UTF-16.")] = None,
    regions: Annotated[Path | None, _reading("GeoJSON areas that turn coordinates into nodes.")] = None,
    region_key: Annotated[str | None, _reading("The GeoJSON property that names an area.")] = None,
    meters: Annotated[
        Path | None, _reading("CSV meter,source,destination and optionally weight: further meters.")
    ] = None,
    cumulative: Annotated[
        bool, _reading("The values are counters that only rise, as from SNMP.", "--cumulative")
    ] = False,
    nodes: Annotated[
        list[str] | None, _reading("Names, CIDR ranges or a file of them to keep; the rest is pooled.")
    ] = None,
    prefix: Annotated[str | None, _reading("Group addresses into subnets: 24, or 24,48 for IPv4 and IPv6.")] = None,
    max_nodes: Annotated[
        int | None,
        _reading("Pool all but this many nodes (by default 500 with plain rates, and 80,000 with a learned model)."),
    ] = None,
    observe: Annotated[float, _reading("Hide all but this share of the pairs; 0 leaves only the totals.")] = 1.0,
    seed: Seed = 0,
) -> None:
    """Only the signature is used: the flags of every command that reads DATA, named as the fields of `Settings`."""


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags, which reach it as one argument, `settings`."""
    own = dict(inspect.signature(command).parameters)
    del own["settings"]
    own["data"] = own["data"].replace(default=None)  # --prometheus may take its place
    shared = inspect.signature(_reading_flags).parameters

    @wraps(command)
    def with_settings(**arguments: Any) -> None:  # noqa: ANN401 (the flags, of every type)
        from jaxnet.io.settings import Settings

        reading = {name: arguments.pop(name) for name in shared}
        reading["nodes"] = reading["nodes"] or None
        settings = Settings(**reading)
        data = arguments.pop("data") or []
        settings.check_source(data)
        command(data=data, settings=settings, **arguments)

    flags = [flag.replace(kind=inspect.Parameter.KEYWORD_ONLY) for flag in [*own.values(), *shared.values()]]
    # Typer reads the flags from these two.
    with_settings.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    with_settings.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return with_settings
