"""`jaxnet advise`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxnet
from jaxnet.cli.console import tell
from jaxnet.cli.flags import Alpha, Json


def advise(
    baseline: Annotated[Path, typer.Option(help="A file from `jaxnet learn`, or a CSV of rates.")],
    budget: Annotated[int, typer.Option(min=0, help="How many more pairs can be observed.")],
    bins: Annotated[int, typer.Option(min=1, help="The length of the windows that will be tested.")] = 100,
    meters: Annotated[Path | None, typer.Option(help="The meters that exist besides the node totals.")] = None,
    alpha: Alpha = 0.05,
    out: Annotated[Path | None, typer.Option(help="Write every pair's smallest detectable change as CSV.")] = None,
    json: Json = False,
) -> None:
    """Say which pairs to observe next, and how small a change the meters can detect."""
    import numpy as np

    from jaxnet.cli.inputs import load_baseline, note_lines
    from jaxnet.core.atomic import check_outputs
    from jaxnet.io.account import Account
    from jaxnet.io.binning.observing import blank
    from jaxnet.io.files.meters import read_meters
    from jaxnet.io.files.writing import write_pairs
    from jaxnet.io.settings import Settings
    from jaxnet.report.tables import to_json

    check_outputs([out], [baseline, meters])
    normal = load_baseline(baseline, Settings())
    account = Account()
    present = blank(normal.nodes, read_meters(meters, Settings(), account) if meters else {})
    tell(*note_lines(account))
    advice = jaxnet.advise(normal, budget, bins, present, alpha)
    if out:
        columns = {
            "baseline": advice.baseline,
            "detectable": advice.detectable,
            "detectable_after": advice.detectable_after,
        }
        write_pairs(out, advice.nodes, ~np.isnan(advice.detectable), columns)
    print(to_json(advice) if json else advice)
