"""`jaxnet counts`."""

from typing import TYPE_CHECKING

from jaxnet.cli.flags import CsvOut, Data, reads_data

if TYPE_CHECKING:
    from jaxnet.io.settings import Settings


@reads_data
def counts(data: Data, settings: "Settings", out: CsvOut = None) -> None:
    """Count records by bin, source and destination."""
    from jaxnet.cli.inputs import guard, loaded
    from jaxnet.io.files.writing import write_counts

    guard([out], data, settings)
    with loaded(data, settings, default_max_nodes=None) as reader:
        cells = reader.counts()
    write_counts(out, cells, reader.rows.nodes.names, reader.clock)
