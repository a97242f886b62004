"""`jaxnet study`: the paper's experiments."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxnet.cli.console import tell
from jaxnet.cli.flags import Device, Scheduler, Seed
from jaxnet.core.errors import InputError
from jaxnet.core.text import printable

app = typer.Typer(no_args_is_help=True, help="Reproduce the experiments of Hou, Yılmaz and Hero.")
Folder = Annotated[Path | None, typer.Option(help="A folder for the tables and figures.")]
_TAXI_FILES = {
    "yellow": "nyc_yellow_od_daily/nyc_yellow_od_daily_2013_2014.npz",
    "green": "nyc_green_trips/trips.parquet",
    "zones": "nyc_geo/taxi_zone_to_nta.csv",
    "regions": "nyc_geo/manhattan_nta_2010.geojson",
}


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=15, set_as_default=False)
    except ImportError:
        raise InputError("--scheduler needs Dask; install the `cluster` extra") from None
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`") from None
    with client:
        yield client


def _show(table: Any, index: list[str]) -> None:
    words = table["alarm"].map({True: "alarm", False: "-"}).fillna("no verdict")
    wide = table.assign(verdict=words).pivot(index=index, columns="method", values="verdict")
    print(wide.reindex(columns=table["method"].unique()).rename_axis(columns=None).to_string(), end="\n\n")


@app.command()
def simulation(
    out: Annotated[Path, typer.Option(help="A folder for the tables and figures. A study begun there resumes.")],
    trials: Annotated[int, typer.Option(min=2, help="Trials in each setting, half of them anomalous.")] = 200,
    seed: Seed = 0,
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """The simulation study, with comparators, false-alarm rates and power."""
    from jaxnet.studies import simulation_study

    with _cluster(scheduler) as executor:
        tables = simulation_study(out, trials, seed, device=device, executor=executor)
    print(
        "Accuracy, averaged over the shares of observed pairs",
        tables["accuracy_overall"].round(3).to_string(index=False),
        sep="\n",
    )
    tell(f"Wrote the tables and figures to {out}.")


@app.command()
def ctu13(
    files: Annotated[
        list[Path], typer.Argument(help="Labelled scenarios, as .binetflow or Parquet: one in each file.")
    ],
    out: Folder = None,
    bin: Annotated[str, typer.Option(help="The bins' width.")] = "1h",
    comparators: Annotated[
        str, typer.Option(help="quick, all (every one that fits in memory; slow) or none.")
    ] = "quick",
    seed: Seed = 0,
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """The botnet experiment: each scenario without its botnet flows and with them."""
    from functools import partial

    import pandas as pd

    from jaxnet.core.atomic import check_outputs, make_folder
    from jaxnet.io.files.writing import write_frame
    from jaxnet.report.wording import finding, p_phrase
    from jaxnet.runtime.executors import in_order
    from jaxnet.studies.comparators import COMPARATORS
    from jaxnet.studies.ctu13 import ctu13_study

    if out:
        make_folder(out)
        check_outputs([out / "ctu13.csv"], files)
    work, tables = partial(ctu13_study, bin=bin, seed=seed, device=device, comparators=comparators), []
    with _cluster(scheduler) as executor:
        for path, outcome in zip(
            files, in_order(work, [path.resolve() if executor else path for path in files], executor, 1), strict=True
        ):
            print(printable(f"{path}: {outcome.description}."), end="\n\n")
            for row in outcome.table[outcome.table["method"] == "score"].itertuples():
                verdict = {True: "alarm", False: "no alarm"}.get(row.alarm, "no verdict")
                print(f"  {row.protocol}, {row.traffic}: {verdict} ({p_phrase(row.p_value)}, {row.seconds:.1f} s)")
            print(
                "\nSuspects with the botnet, in-sample:",
                *(printable(f"  {finding(s)}") for s in outcome.found.suspects),
                "",
                sep="\n",
            )
            _show(outcome.table, ["protocol", "traffic"])
            if skipped := [name for name in COMPARATORS if name not in set(outcome.table["method"])]:
                print(f"Not run at this size: {', '.join(skipped)}; see --comparators.")
            seconds = outcome.table.groupby("method", sort=False)["seconds"].mean()
            print(
                "Seconds for a window, compilation included:",
                ", ".join(f"{name} {time:.2f}" for name, time in seconds.items()),
                end="\n\n",
            )
            tables.append(outcome.table.assign(file=path.name))
    tell(
        "In-sample, the paper's protocol, takes the baseline from the "
        "tested hours; out-of-sample, from the hours before."
    )
    if out:
        write_frame(out / "ctu13.csv", pd.concat(tables))


@app.command()
def taxi(
    data: Annotated[
        Path | None, typer.Argument(help="A folder laid out as docs/paper.md describes; by default, JAXNET_DATA.")
    ] = None,
    yellow: Annotated[list[Path] | None, typer.Option(help="Yellow trip files or folders, or daily counts.")] = None,
    green: Annotated[list[Path] | None, typer.Option(help="Green trip files or folders.")] = None,
    zones: Annotated[Path | None, typer.Option(help="CSV LocationID,NTACode, for files with zone ids.")] = None,
    regions: Annotated[
        Path | None, typer.Option(help="GeoJSON of the 2010 areas, for coordinates and the map.")
    ] = None,
    out: Folder = None,
    seed: Seed = 0,
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """The taxi experiment: verdicts from 0 to 100% observed, and the map of found, missed and false pairs."""
    from functools import partial

    from jaxnet.core.atomic import make_folder
    from jaxnet.io.columns.regions import Regions
    from jaxnet.io.files.writing import write_frame
    from jaxnet.runtime.executors import in_order
    from jaxnet.studies.figures import draw_pairs
    from jaxnet.studies.taxi import AREAS, MAP_SHARE, taxi_study

    folder = data or Path(os.environ.get("JAXNET_DATA", "."))
    given: dict[str, Any] = {"yellow": yellow, "green": green, "zones": zones, "regions": regions}
    given = {
        name: value or ((folder / _TAXI_FILES[name]).resolve() if (folder / _TAXI_FILES[name]).exists() else None)
        for name, value in given.items()
    }
    if not given["yellow"] or not given["green"]:
        raise InputError("give the trips with --yellow and --green, or a folder that has them")
    if out:
        make_folder(out)
    with _cluster(scheduler) as executor:
        (outcome,) = in_order(partial(taxi_study, **given, device=device), [seed], executor, 1)
    print(f"{outcome.description}.\n")
    _show(outcome.table, ["protocol", "traffic", "observed"])
    outlines = Regions(given["regions"], "NTACode") if out and given["regions"] and _has_shapely() else None
    for protocol, marks in outcome.marks.items():
        print(
            f"Green pairs at {MAP_SHARE:.0%} observed, {protocol}:",
            ", ".join(f"{pairs.sum()} {kind}" for kind, pairs in marks.items()),
        )
        if out:
            draw_pairs(marks, AREAS, outlines, out / f"taxi-{protocol}.png")
    if out:
        write_frame(out / "taxi.csv", outcome.table)


def _has_shapely() -> bool:
    from importlib.util import find_spec

    return find_spec("shapely") is not None
