"""`jaxnet demo`."""

from pathlib import Path
from typing import Annotated, cast

import typer

import jaxnet
from jaxnet.cli.console import tell
from jaxnet.cli.flags import Device, Seed


def demo(
    out: Annotated[Path, typer.Option(help="The folder for the report and the example files.")] = Path("jaxnet-demo"),
    seed: Seed = 0,
    device: Device = "auto",
) -> None:
    """Simulate a network, plant a surge and a hidden node, and find them from the totals alone."""
    from jaxnet.core.atomic import make_folder
    from jaxnet.core.types import DeviceName
    from jaxnet.studies import demo as scene

    case = scene.case(seed)
    result = jaxnet.detect(case.observations, case.baseline, seed=seed, device=cast(DeviceName, device))
    make_folder(out)
    print(scene.STORY, result, sep="\n\n")
    jaxnet.write_report(result, out / "report.html", notes=[scene.STORY])
    kept = scene.write_examples(out, case, seed)
    tell(
        *(f"{path} exists already and was left as it is." for path in kept),
        f"The report is {out / 'report.html'}, beside the example files.",
    )
