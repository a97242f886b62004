"""What a source is asked to take from a table: which columns, and what each is for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from jaxnet.core.errors import InputError

# The keys that lead to a value in a JSON record, outermost first.
KeyPath: TypeAlias = tuple[str, ...]


class RowFilter(NamedTuple):
    """Drops rows by one column, where the table has it. `value` is in lower case."""

    column: str
    value: str
    wanted: bool  # whether rows with the value are the ones to keep, or the ones to drop
    reason: str


class Size(NamedTuple):
    """The columns of a flow's bytes, or of its packets. Of several, a row uses the first it has."""

    sent: tuple[str, ...] = ()  # by the source
    replied: tuple[str, ...] = ()  # by the destination
    both: tuple[str, ...] = ()  # the sum of the two


class FlowColumns(NamedTuple):
    """What a flow log says of a flow besides its start and its ends."""

    bytes: Size = Size()
    packets: Size = Size()
    further: Size = Size()  # other sizes, which only --count takes
    duration: tuple[str, ...] = ()
    end: tuple[str, ...] = ()  # for a row with no duration
    sampling: tuple[str, ...] = ()  # one packet in so many was seen
    reporter: tuple[str, ...] = ()  # together they say where the flow was seen
    ports: tuple[str, ...] = ()  # with the protocol: what tells apart the flows between two hosts
    merged: tuple[str, ...] = ()  # how many flows the row stands for
    ticks_per_second: int = 1  # the duration's unit

    def size(self, volume: str) -> Size:
        return self.bytes if volume == "bytes" else self.packets

    def columns(self, volume: str) -> list[str]:
        size = self.size(volume)
        sizes = [*size.sent, *size.replied, *size.both]
        return [*sizes, *self.duration, *self.end, *self.sampling, *self.reporter, *self.ports]

    @property
    def sizes(self) -> list[str]:
        return [column for size in (self.bytes, self.packets, self.further) for columns in size for column in columns]

    @property
    def replies(self) -> tuple[str, ...]:
        return self.bytes.replied + self.packets.replied + self.further.replied


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Columns are given as keys (see `key` and `position_key`). Of several for one role, a row uses the first it has.

    Attributes:
        name: the format's name.
        kind: what a row holds. In `events` it is traffic from a source to a destination, and in `totals` one meter's
            reading. A `matrix` has a column for each destination, and a `wide` table one for each pair or meter.
            `side` is a small file beside DATA.
        time_of_day: the column of the hour, where `time` holds only the date.
        epoch_seconds: whether a small number is a time in seconds, and never a spreadsheet's day or a packed date.
        source: the sender's column; in totals, the meter's.
        count: the column to sum. With none, a row counts 1.
        flow: in a flow log, the columns of a flow's size and length.
        volume: `bytes` or `packets`, if those are to be summed in place of `count`.
        uptime: in totals, the column that shows a device's restarts.
        others: further columns to read.
        labels: the columns of a matrix or a wide table, each with the name that it stands for.
        coordinates: whether source and destination are each (longitude, latitude).
        unset: spellings of a missing end, besides the empty cell.
        unknown_places: ids that stand for no place.
        dayfirst: the format's own order of day and month, for a file in which no date shows it.
        escaped: whether names are guarded by an apostrophe, as in jaxnet's own forms.
        binned: whether the rows are already sums over bins, so that their spacing can be the bins' width.
        footer: lines that follow the data, and are not counted as malformed.
        json_keys: how the format spells keys that a log's first records may lack.
        rows_in_footer: how many records the footer says there were, given its lines.
        free_text: columns whose cells may hold the delimiter with no quotes.
        notes: what the format chose where it could have chosen otherwise, for the user.
    """

    name: str
    kind: Literal["events", "totals", "matrix", "wide", "side"] = "events"
    time: tuple[str, ...] = ()
    time_of_day: str | None = None
    epoch_seconds: bool = False
    source: tuple[str, ...] = ()
    destination: tuple[str, ...] = ()
    count: str | None = None
    flow: FlowColumns = FlowColumns()
    volume: str | None = None
    uptime: str | None = None
    others: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict, compare=False)
    coordinates: bool = False
    unset: frozenset[str] = frozenset()
    unknown_places: frozenset[str] = frozenset()
    filters: tuple[RowFilter, ...] = ()
    dayfirst: bool | None = None
    escaped: bool = False
    binned: bool = False
    footer: re.Pattern[str] | None = None
    rows_in_footer: Callable[[Sequence[str]], int] | None = None
    json_keys: tuple[KeyPath, ...] = ()
    free_text: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        roles = [*self.time, self.time_of_day, *self.source, *self.destination, self.count, self.uptime]
        if self.volume:
            roles += self.flow.columns(self.volume)
        filtered = [rule.column for rule in self.filters]
        return [name for name in dict.fromkeys([*roles, *self.others, *filtered, *self.labels]) if name]

    def positions(self, header: Sequence[str]) -> dict[str, int]:
        """Where the columns are in a header."""
        keys = [key(name) for name in header]
        found = {}
        for name in self.columns:
            if name.startswith("#"):
                found[name] = position_of(name)
            elif keys.count(name) > 1:
                raise InputError(f"has two columns named {header[keys.index(name)]!r}; rename or remove one")
            elif name in keys:
                found[name] = keys.index(name)
        return found


def key(name: str) -> str:
    """A column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def position_key(position: int) -> str:
    """A column named by its place, for wide tables whose names may differ only in case or punctuation."""
    return f"#{position}"


def position_of(column: str) -> int:
    """The inverse of `position_key`."""
    return int(column.removeprefix("#"))
