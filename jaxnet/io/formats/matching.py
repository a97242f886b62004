"""What a format is, and how one is known by its column names."""

import re
import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Header, Headerless, OwnReader
from jaxnet.io.sources.layout import Layout, Size, key

NOT_A_FLOW = "not a flow"
# What columns are usually called in a table of no known format, as keys. The first that is present is taken.
USUAL_MOMENT = ("time", "timestamp", "datetime", "starttime", "start", "startedat", "ts", "stime")
USUAL_TIME = (*USUAL_MOMENT, "date", "day", "hour", "period")
USUAL_SOURCE = ("source", "src", "origin", "from", "sender", "srcip", "sourceip", "srcaddr")


def named_by_user(settings: Settings, names: Sequence[str]) -> dict[str, str]:
    """The columns given with --time, --source, --destination and --count, by role. `names` are the table's."""
    roles = {
        "time": settings.time,
        "source": settings.source,
        "destination": settings.destination,
        "count": settings.count,
    }
    if settings.time and "," in settings.time and key(settings.time) not in map(key, names):
        roles["time"], roles["time of day"] = map(str.strip, settings.time.split(",", 1))
    return {role: name for role, name in roles.items() if name}


@dataclass(frozen=True)
class Clues:
    """What a format is recognised by."""

    header: Header
    keys: Sequence[str]  # of the header's names
    chosen: dict[str, str]  # the keys of the columns that the user named, by role
    settings: Settings
    lenient: bool = False  # whether a format may lack a column of its own, if the user names another for it

    @classmethod
    def gather(cls, header: Header, settings: Settings) -> "Clues":
        chosen = {role: key(name) for role, name in named_by_user(settings, header.names).items()}
        return cls(header, [key(name) for name in header.names], chosen, settings)

    def present(self, columns: Iterable[str]) -> tuple[str, ...]:
        return tuple(column for column in columns if column in self.keys)

    def first_present(self, columns: Iterable[str]) -> tuple[str, ...]:
        return self.present(columns)[:1]

    def chosen_or(self, role: str, usual: tuple[str, ...]) -> tuple[str, ...]:
        return (self.chosen[role],) if role in self.chosen else usual

    def spelled(self, column: str) -> str:
        """A column's name as the table has it."""
        return self.header.names[self.keys.index(column)] if column in self.keys else column

    def cells(self, column: str) -> list[str]:
        """The column's cells in the first rows, but for empty ones and those of footers."""
        at = self.keys.index(column)
        rows = [row for row in self.header.rows if len(row) > at]
        width = max(map(len, rows[:1]), default=0)
        return [row[at] for row in rows if len(row) >= width and row[at] not in ("", "-", self.header.names[at])]

    @property
    def chose_an_end(self) -> bool:
        return "source" in self.chosen or "destination" in self.chosen

    @property
    def time(self) -> tuple[str, ...]:
        """The time column of a table of no known format, if it has one."""
        return self.first_present(self.chosen_or("time", USUAL_TIME))


def listed(columns: Iterable[str], clues: Clues) -> str:
    """Columns as a note shows them."""
    return " or ".join(repr(clues.spelled(column)) for column in columns)


def flag(name: str, columns: Iterable[str], clues: Clues) -> str:
    """The flag that names these columns, ready for a shell. A key serves for a name that is hard to type."""
    spellings = {column: clues.spelled(column) for column in columns}
    names = [spelled if re.fullmatch(r"[\w@][\w .()-]*", spelled) else column for column, spelled in spellings.items()]
    return f"--{name} {shlex.quote(','.join(names))}"


class Format(NamedTuple):
    """`recognise` gives None for a table of another format, and may raise InputError for one that cannot be used."""

    recognise: Callable[[Clues], Layout | None]
    headerless: tuple[Headerless, ...] = ()
    empty_reports: tuple[bytes, ...] = ()  # what the exporter prints in place of a table with no rows
    own_readers: tuple[OwnReader, ...] = ()


def by_names(*layouts: Layout) -> Callable[[Clues], Layout | None]:
    """Recognises a format by its columns for time, source and destination. All are given as it spells them."""
    keyed = [with_keys(layout) for layout in layouts]

    def recognise(clues: Clues) -> Layout | None:
        for layout in keyed:
            own_roles = sum(bool(clues.present(role)) for role in (layout.time, layout.source, layout.destination))
            if own_roles == 2 and clues.lenient:
                # The table may only look like the format, and write its times in another way.
                layout = replace(layout, dayfirst=None, epoch_seconds=False)
            elif own_roles < 3:
                continue
            if found := fitted(layout, clues):
                return found
        return None

    return recognise


def with_keys(layout: Layout) -> Layout:
    """The layout with keys in place of its columns' spellings. A log's first records may lack any of a flow's sizes."""
    flow = layout.flow
    optional = [*flow.sizes, *flow.duration, *flow.end, *flow.sampling, *flow.ports]
    return replace(
        layout,
        time=_keys(layout.time),
        source=_keys(layout.source),
        destination=_keys(layout.destination),
        filters=tuple(rule._replace(column=key(rule.column)) for rule in layout.filters),
        flow=flow._replace(
            bytes=Size._make(map(_keys, flow.bytes)),
            packets=Size._make(map(_keys, flow.packets)),
            further=Size._make(map(_keys, flow.further)),
            duration=_keys(flow.duration),
            end=_keys(flow.end),
            sampling=_keys(flow.sampling),
            reporter=_keys(flow.reporter),
            ports=_keys(flow.ports),
            merged=_keys(flow.merged),
        ),
        json_keys=(*layout.json_keys, *(tuple(name.split(".")) for name in optional)),
    )


def _keys(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(key, names)))


def fitted(layout: Layout, clues: Clues) -> Layout | None:
    """The layout with the user's columns in place of its own, or None if the table lacks one that it needs."""
    layout = replace(
        layout,
        time=clues.chosen_or("time", layout.time),
        source=clues.chosen_or("source", layout.source),
        destination=clues.chosen_or("destination", layout.destination),
        count=clues.chosen.get("count", layout.count),
        coordinates=layout.coordinates and not clues.chose_an_end,
    )
    time, source, destination = map(clues.present, (layout.time, layout.source, layout.destination))
    columns_for_an_end = 2 if layout.coordinates else 1
    if not time or min(len(source), len(destination)) < columns_for_an_end:
        return None
    may_come_later = layout.flow.sizes if clues.header.in_log else []
    if layout.count and layout.count not in [*clues.keys, *may_come_later]:
        return None
    if clues.header.in_log:  # later records may have the keys that the first ones lack
        return layout
    filters = tuple(rule for rule in layout.filters if rule.column in clues.keys)
    return replace(layout, time=time, source=source, destination=destination, filters=filters)
