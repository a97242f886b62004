"""`jaxnet study`: the paper's experiments."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from jaxnet.cli.console import tell
from jaxnet.cli.flags import Device, Scheduler, Seed
from jaxnet.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

    from jaxnet.core.types import DeviceName

app = typer.Typer(no_args_is_help=True, help="Reproduce the experiments of Hou, Yılmaz and Hero.")
Folder = Annotated[Path | None, typer.Option(help="A folder for the tables and figures.")]
# Long enough for a busy scheduler to answer, and short enough that a wrong address is soon told. Chosen by judgement.
_CONNECT_SECONDS = 15


@contextmanager
def _cluster(address: str | None) -> Iterator["Client | None"]:
    """A client of the Dask scheduler at that address, or None to work in this process."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ImportError:
        raise InputError("--scheduler needs Dask; install the `cluster` extra") from None
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`") from None
    with client:
        yield client


def _device_name(flag: str) -> "DeviceName":
    """The flag is free text. The library refuses a name that is no device."""
    return cast("DeviceName", flag)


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
    from jaxnet.studies.monte_carlo.tables import accuracy_text

    with _cluster(scheduler) as executor:
        tables = simulation_study(out, trials, seed, device=_device_name(device), executor=executor)
    print(accuracy_text(tables))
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
    from jaxnet.core.atomic import check_outputs, make_folder
    from jaxnet.runtime.executors import in_order
    from jaxnet.studies.real_data.ctu13 import PROTOCOLS_NOTE, ctu13_study, findings_text, write_table

    if out:
        make_folder(out)
        check_outputs([out / "ctu13.csv"], files)
    work = partial(ctu13_study, bin=bin, seed=seed, device=_device_name(device), comparators=comparators)
    scenarios = []
    with _cluster(scheduler) as executor:
        # Workers may have another working folder.
        paths = [path.resolve() for path in files] if executor else files
        for path, findings in zip(files, in_order(work, paths, executor, threads=1), strict=True):
            print(findings_text(path, findings), end="\n\n")
            scenarios.append((path, findings))
    tell(PROTOCOLS_NOTE)
    if out:
        write_table(out / "ctu13.csv", scenarios)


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
    from jaxnet.core.atomic import make_folder
    from jaxnet.runtime.executors import in_order
    from jaxnet.studies.real_data.taxi import findings_text, taxi_study, write_findings
    from jaxnet.studies.real_data.taxi_trips import find_files

    folder = data or Path(os.environ.get("JAXNET_DATA", "."))
    files = find_files(folder, yellow=yellow, green=green, zones=zones, regions=regions)
    if out:
        make_folder(out)
    with _cluster(scheduler) as executor:
        (findings,) = in_order(
            partial(taxi_study, seed=seed, device=_device_name(device)), [files], executor, threads=1
        )
    print(findings_text(findings))
    if out:
        write_findings(out, findings, files.regions)
