"""`jaxnet totals`."""

from typing import TYPE_CHECKING

from jaxnet.cli.flags import CsvOut, Data, reads_data

if TYPE_CHECKING:
    from jaxnet.io.settings import Settings

# The totals file has two rows for every node in every bin, so it pools beyond this unless --max-nodes says otherwise.
_TOTALS_MAX_NODES = 5_000


@reads_data
def totals(data: Data, settings: "Settings", out: CsvOut = None) -> None:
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
