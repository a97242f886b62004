"""`jaxnet counts` and `jaxnet totals`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxnet.cli.flags import Data, reads_data

# The totals file has two rows for every node in every bin, so it pools beyond this unless --max-nodes says otherwise.
_TOTALS_MAX_NODES = 5_000

Out = Annotated[Path | None, typer.Option(help="The CSV file to write; otherwise standard output.")]


@reads_data
def counts(data: Data, settings: Any, out: Out = None) -> None:
    """Count records by bin, source and destination."""
    from jaxnet.cli.inputs import guard, loaded
    from jaxnet.io.files.writing import write_counts

    guard([out], data, settings)
    with loaded(data, settings, default_max_nodes=None) as reader:
        cells = reader.counts()
    write_counts(out, cells, reader.rows.nodes.names, reader.clock)


@reads_data
def totals(data: Data, settings: Any, out: Out = None) -> None:
    """Sum what each node sent and received in each bin, or turn counters into traffic."""
    from dataclasses import replace

    from jaxnet.cli.inputs import guard, loaded
    from jaxnet.io.binning.observing import as_totals
    from jaxnet.io.files.writing import write_totals

    guard([out], data, settings)
    with loaded(data, replace(settings, observe=0.0), default_max_nodes=_TOTALS_MAX_NODES) as reader:
        if reader.readings:
            (table, span), names = reader.totals(), reader.rows.meters.names
            starts = list(map(reader.clock.start, span))
        else:
            table, names, starts = as_totals(reader.observations(), reader.meters)
    write_totals(out, table, names, starts)
