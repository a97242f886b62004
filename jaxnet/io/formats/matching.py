"""What a format is, and how one is known by its column names."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Header, Headerless
from jaxnet.io.sources.layout import Layout, key

NOT_A_FLOW = "not a flow"
# What columns are usually called in a table of no known format, as keys. The first that is present is taken.
USUAL_TIME = ("time", "timestamp", "datetime", "starttime", "start", "startedat", "ts", "date", "day", "hour", "period")
USUAL_SOURCE = ("source", "src", "origin", "from", "sender", "srcip", "sourceip", "srcaddr")
USUAL_DESTINATION = (
    "destination", "dst", "dest", "to", "receiver", "target", "dstip", "destip", "destinationip", "dstaddr",
)  # fmt: skip


def named_by_user(settings: Settings) -> dict[str, str]:
    """The columns given with --time, --source, --destination and --count, by role."""
    roles = {
        "time": settings.time,
        "source": settings.source,
        "destination": settings.destination,
        "count": settings.count,
    }
    return {role: name for role, name in roles.items() if name}


@dataclass(frozen=True)
class Clues:
    """What a format is recognised by."""

    header: Header
    keys: Sequence[str]  # of the header's names
    chosen: dict[str, str]  # the keys of the columns that the user named, by role

    @classmethod
    def gather(cls, header: Header, settings: Settings) -> "Clues":
        chosen = {role: key(name) for role, name in named_by_user(settings).items()}
        return cls(header, [key(name) for name in header.names], chosen)

    def present(self, columns: Iterable[str]) -> tuple[str, ...]:
        return tuple(column for column in columns if column in self.keys)

    def first_present(self, columns: Iterable[str]) -> tuple[str, ...]:
        return self.present(columns)[:1]

    def chosen_or(self, role: str, usual: tuple[str, ...]) -> tuple[str, ...]:
        return (self.chosen[role],) if role in self.chosen else usual

    @property
    def time(self) -> tuple[str, ...]:
        """The time column of a table of no known format, if it has one."""
        return self.first_present(self.chosen_or("time", USUAL_TIME))


class Format(NamedTuple):
    """`recognise` gives None for a table of another format, and may raise InputError for one that cannot be used."""

    recognise: Callable[[Clues], Layout | None]
    headerless: tuple[Headerless, ...] = ()
    empty_reports: tuple[bytes, ...] = ()  # what the exporter prints in place of a table with no rows


def by_names(*layouts: Layout) -> Callable[[Clues], Layout | None]:
    """Recognises a format by its names for time, source and destination. The user may name another for one of them."""

    def recognise(clues: Clues) -> Layout | None:
        for layout in layouts:
            own_roles = [
                columns for columns in (layout.time, layout.source, layout.destination) if clues.present(columns)
            ]
            found = fitted(layout, clues) if len(own_roles) >= 2 else None
            if found:
                return found
        return None

    return recognise


def fitted(layout: Layout, clues: Clues) -> Layout | None:
    """The layout with the user's columns in place of its own, or None if the table lacks one that it needs."""
    chose_an_end = "source" in clues.chosen or "destination" in clues.chosen
    layout = replace(
        layout,
        time=clues.chosen_or("time", layout.time),
        source=clues.chosen_or("source", layout.source),
        destination=clues.chosen_or("destination", layout.destination),
        count=clues.chosen.get("count", layout.count),
        coordinates=layout.coordinates and not chose_an_end,
    )
    time, source, destination = map(clues.present, (layout.time, layout.source, layout.destination))
    columns_for_an_end = 2 if layout.coordinates else 1
    if not time or min(len(source), len(destination)) < columns_for_an_end:
        return None
    if layout.count and layout.count not in clues.keys:
        return None
    if clues.header.in_log:  # later records may have the keys that the first ones lack
        return layout
    filters = tuple(rule for rule in layout.filters if rule.column in clues.keys)
    return replace(layout, time=time, source=source, destination=destination, filters=filters)
