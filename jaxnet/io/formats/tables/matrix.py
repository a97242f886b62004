"""An origin-destination matrix for each time: columns for the time, the origin and each destination."""

import unicodedata

from jaxnet.core.errors import InputError
from jaxnet.io.formats.matching import USUAL_SOURCE, Clues, Format
from jaxnet.io.formats.meters.layout import asks_for_totals
from jaxnet.io.formats.meters.naming import cells_at, holds_readings, left_out
from jaxnet.io.formats.tables.wide import labels_beside_time
from jaxnet.io.sources.layout import Layout, position_key, position_of

# A row or column with one of these names is a margin, not a node.
TOTAL_WORDS = ("total", "totals", "grand total")


def _recognise(clues: Clues) -> Layout | None:
    if asks_for_totals(clues.settings):
        return None
    for origin_at in _origin_columns(clues):
        layout = _with_origins_at(origin_at, clues)
        if layout:
            return layout
    return None


def _origin_columns(clues: Clues) -> list[int]:
    """Where the origins may be: where the user said, under a telling name, or in one of the first two columns."""
    chosen = clues.chosen.get("source")
    if chosen in clues.keys:
        return [clues.keys.index(chosen)]
    telling = [at for at, name in enumerate(clues.keys) if name in USUAL_SOURCE]
    return [*telling, *range(min(2, len(clues.keys)))]


def _with_origins_at(at: int, clues: Clues) -> Layout | None:
    """A table is a matrix if the names in this column recur in the header: half of whichever are fewer."""
    time = clues.time or (position_key(0),)
    origin = position_key(at)
    spellings = {row[at] for row in clues.header.rows if len(row) > at and row[at].casefold() not in ("", *TOTAL_WORDS)}
    origins = {_folded(name): name for name in spellings}
    # A destination in the header takes the spelling that it has as an origin.
    destinations = {
        column: name if name in spellings else origins.get(_folded(name), name)
        for column, name in labels_beside_time(clues).items()
        if column not in (origin, *time) and name.casefold() not in TOTAL_WORDS
    }
    remarks = [
        destinations.pop(column)
        for column, name in list(destinations.items())
        if name not in spellings and not holds_readings(cells_at(clues, position_of(column)))
    ]
    recurring = len(spellings & set(destinations.values()))
    if len(destinations) < 2 or not recurring or 2 * recurring < min(len(origins), len(destinations)):
        return None
    if not clues.time:
        # A data row of a plain table can pass for such a header, so without a named time column ask for more.
        if recurring < 2 or clues.header.names[0][:1].isdigit():
            return None
        if at == 0:
            raise InputError(
                "is a matrix with no time column: one snapshot, which cannot be binned. It can serve as --baseline"
            )
    return Layout(
        name="origin-destination matrix",
        kind="matrix",
        time=time,
        source=(origin,),
        labels=destinations,
        notes=left_out(remarks),
        binned=True,
    )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


FORMAT = Format(_recognise)
