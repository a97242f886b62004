"""Which columns of a table of totals name its nodes or meters."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from jaxnet.io.formats.matching import Clues
from jaxnet.io.formats.meters.layout import USUAL_UPTIME, listed, quoted
from jaxnet.io.formats.meters.vocabulary import DEVICES, INTERFACES, TAGS, usual_names

# A cell of a column of readings: a number, perhaps with a unit, or a word for none.
_READING = re.compile(
    r"(counter\d\d: ?)?[-+]?[\d.,][\d.,' \xa0]*(e[-+]?\d+)?[a-zµ%/]{0,6}|-|u|#?n/?a|nan|null|none|undefined|",
    re.IGNORECASE,
)
# The title of a column whose numbers are names: sensor_id, portNo, VLAN.
_NUMBERING = re.compile(
    r"(?i:(?:^|[\W_])(?:id|no|nr|num|number|index|idx|code)|(?:sensor|meter|if|port|link|site|host)(?:id|no|nr|num)"
    r"|(?:^|[\W_])(?:vlan|vni|vrf|lane|slot|channel|queue|sensor|detector|meter|unit|tunnel|asn?)(?:id)?|#)\.?$"
    r"|[a-z](?:Id|ID|No|Nr|Num|Number|Index)$"
)
_ROW_NUMBERS = ("id", "no", "nr", "index", "rowid", "recordid")  # as keys


class Naming(NamedTuple):
    columns: tuple[str, ...]
    notes: tuple[str, ...] = ()


def cells_of(clues: Clues, column: str) -> list[str]:
    return cells_at(clues, clues.keys.index(column))


def cells_at(clues: Clues, at: int) -> list[str]:
    return [row[at].strip() if at < len(row) else "" for row in clues.header.rows if any(row)]


def holds_readings(cells: Collection[str]) -> bool:
    """A few odd cells, such as a repeated header's, do not count against it."""
    return 2 * sum(_READING.fullmatch(cell.strip()) is None for cell in cells) < max(sum(map(bool, cells)), 1)


def repeats(clues: Clues, columns: tuple[str, ...]) -> int:
    """How many of the first rows have the time and these cells of an earlier row, and yet differ from it."""
    whole_rows = {tuple(row) for row in clues.header.rows if any(row)}
    times = [column for column in clues.keys if column in (*clues.time, "date", "day", "hour")]
    return len(whole_rows) - len(set(zip(*(cells_of(clues, column) for column in (*times, *columns)), strict=True)))


def naming_columns(clues: Clues, flag: str, taken: Collection[str]) -> Naming | None:
    """The user's, or else the usual ones and any other that the rows need to be told apart. None if one is absent."""
    given = listed(clues.settings.node or clues.settings.meter)
    if given:
        return Naming(given) if set(given) <= set(clues.keys) else None
    free = [column for column in clues.keys if column and column not in (*clues.time, *USUAL_UPTIME, *taken)]
    columns = usual_names(free) or clues.present([TAGS])
    words = [
        column for column in free if column in (*DEVICES, *INTERFACES) or not holds_readings(cells_of(clues, column))
    ]
    words = [column for column in words if column not in columns and not _is_dated(cells_of(clues, column))]
    for column in list(words):
        if not columns or repeats(clues, (*columns, column)) < repeats(clues, columns):
            columns = (*columns, column)
            words.remove(column)
    numbered = [
        column for column in free if column not in (*columns, *words) and _NUMBERING.search(title(clues, column))
    ]
    for column in numbered:
        if _tells_apart(clues, columns, column):
            columns = (*columns, column)
    if not words and not (numbered and columns):
        return Naming(columns)
    return Naming(columns, (f"The {flag}s are named by {titles(clues, columns)}; --{flag} names other columns.",))


def _tells_apart(clues: Clues, columns: tuple[str, ...], numbered: str) -> bool:
    """Whether a column of numbers names meters, which may be polled at different moments, and not rows or polls."""
    cells = cells_of(clues, numbered)
    if numbered not in _ROW_NUMBERS and repeats(clues, (*columns, numbered)) < repeats(clues, columns):
        return True
    rows = list(zip(cells, *(cells_of(clues, column) for column in columns), strict=True))
    n_with = len(set(rows))
    n_without = len({row[1:] for row in rows})
    # In a file that is sorted by meter, the first rows show only one.
    may_differ_later = n_with == 1 and any(cells) and len(usual_names(columns)) < 2
    return n_with < len(rows) and (n_with > n_without or may_differ_later)


def with_time(clues: Clues) -> tuple[Clues, tuple[str, ...]]:
    """Pollers call the time by many names, so failing a usual one the first column of dates is taken, with a note."""
    if clues.time or "time" in clues.chosen:
        return clues, ()
    for column in clues.keys:
        if column and column not in USUAL_UPTIME and _is_dated(cells_of(clues, column)):
            note = f"The time is {titles(clues, [column])}; --time chooses another."
            return replace(clues, chosen=clues.chosen | {"time": column}), (note,)
    return clues, ()


def title(clues: Clues, column: str) -> str:
    return clues.header.names[clues.keys.index(column)]


def titles(clues: Clues, columns: Collection[str]) -> str:
    return quoted([title(clues, column) for column in columns])


def left_out(remarks: list[str]) -> tuple[str, ...]:
    return (f"The column(s) {quoted(remarks)} hold no numbers, and were left out.",) if remarks else ()


def _is_dated(cells: list[str]) -> bool:
    return any(re.match(r"\d{4}-\d\d-\d\d|\d\d?:\d\d|\d\d?/\d\d?/\d{4}", cell) for cell in cells[:1])
