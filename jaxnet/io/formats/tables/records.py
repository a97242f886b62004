"""Any table with columns for time, source and destination, and jaxnet's own counts."""

import re
from dataclasses import replace

from jaxnet.io.columns.day_and_time import possible_times_of_day
from jaxnet.io.formats.matching import USUAL_MOMENT, Clues, Format, fitted, flag, listed
from jaxnet.io.formats.tables.ends import Ends, find_ends
from jaxnet.io.sources.layout import Layout

COUNTS_HEADER = ("time", "source", "destination", "count")
# Both are matched against a column's name in lower case, with its words apart.
_NAMES_AN_AMOUNT = re.compile(
    r"count\b|\b(n|no of|num|number of|cnt|qty|quantity|total|sum|amount|volume|value|weight|freq|frequency|flows?|"
    r"trips|journeys|rides|riders|ridership|passengers|pax|vehicles|calls|requests|hits|bytes|octets|packets|pkts)\b"
)
_NAMES_NO_AMOUNT = re.compile(
    r"port\b|\b(id|no|index|unnamed|account|code|type|status|proto|protocol|vlan|lat|latitude|lon|lng|longitude|"
    r"year|month|week|weekday|day|date|hour|hr|minute|time|timestamp|end|duration)$"
)
_NUMBER = re.compile(r"\d[\d.,' ]*")
_ADDRESS_OR_DATE = re.compile(r"\d+(\.\d+){2,}")
_MOST_BESIDE = 3  # with more numeric columns than this, only their names can show one of counts. A judgement.


def _recognise(clues: Clues) -> Layout | None:
    ends = find_ends(clues)
    if not ends:
        return None
    is_counts_file = tuple(clues.keys) == COUNTS_HEADER
    layout = Layout(
        name="table",
        time=clues.time,
        source=(ends.source,),
        destination=(ends.destination,),
        count="count" if "count" in clues.keys else None,
        escaped=is_counts_file,
        binned=is_counts_file,
    )
    found = fitted(layout, clues)
    if not found:
        return None
    notes = (_on_ends(ends, clues), _on_time(found, clues), _on_counts(found, clues))
    return replace(found, notes=tuple(filter(None, notes)))


def _on_ends(ends: Ends, clues: Clues) -> str | None:
    if not ends.passed_over:
        return None
    return (
        f"The source is {listed([ends.source], clues)} and the destination {listed([ends.destination], clues)}, "
        f"not {listed(ends.passed_over, clues)}; --source and --destination choose others."
    )


def _on_time(layout: Layout, clues: Clues) -> str | None:
    others = [column for column in clues.present(USUAL_MOMENT) if column not in layout.time]
    if "time" in clues.chosen or not others:
        return None
    return f"The time is {listed(layout.time, clues)}, not {listed(others, clues)}; --time chooses another."


def _on_counts(layout: Layout, clues: Clues) -> str | None:
    if layout.count or clues.settings.volume:
        return None
    clocks = possible_times_of_day(layout.time[0], clues.keys, clues.header.rows)
    taken = [*layout.columns, *clocks, clues.chosen.get("time of day")]
    beside = [column for column in dict.fromkeys(clues.keys) if column and column not in taken]
    numeric = [column for column in beside if _may_hold_counts(column, clues)]
    named = [column for column in numeric if _NAMES_AN_AMOUNT.search(_words(column, clues))]
    likely = named or [column for column in numeric if clues.cells(column)]
    if not likely or (not named and len(likely) > _MOST_BESIDE):
        return None
    return (
        f"Each row counted as 1, and {listed(likely[:_MOST_BESIDE], clues)} was not summed; "
        f"{flag('count', likely[:1], clues)} sums it."
    )


def _may_hold_counts(column: str, clues: Clues) -> bool:
    cells = clues.cells(column)
    if _NAMES_NO_AMOUNT.search(_words(column, clues)) or set(cells) == {"1"}:
        return False
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell) and not _ADDRESS_OR_DATE.fullmatch(cell)]
    return not cells or 2 * len(numbers) > len(cells)


def _words(column: str, clues: Clues) -> str:
    """`tripCount` and `trip_count` as `trip count`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+", " ", clues.spelled(column)).strip().lower()


FORMAT = Format(_recognise)
