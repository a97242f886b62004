"""Any table with columns for time, source and destination, and jaxnet's own counts."""

from jaxnet.io.formats.matching import USUAL_DESTINATION, USUAL_SOURCE, USUAL_TIME, Clues, Format, fitted
from jaxnet.io.sources.layout import Layout

COUNTS_HEADER = ("time", "source", "destination", "count")


def _recognise(clues: Clues) -> Layout | None:
    is_counts_file = tuple(clues.keys) == COUNTS_HEADER
    layout = Layout(
        name="table",
        time=clues.first_present(USUAL_TIME),
        source=clues.first_present(USUAL_SOURCE),
        destination=clues.first_present(USUAL_DESTINATION),
        count="count" if "count" in clues.keys else None,
        escaped=is_counts_file,
        binned=is_counts_file,
    )
    return fitted(layout, clues)


FORMAT = Format(_recognise)
