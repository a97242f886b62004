"""Recognise a table by its column names: which format it is, and which columns matter."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from jaxnet.core.errors import InputError
from jaxnet.io.settings import Settings


@dataclass(frozen=True)
class Layout:
    """Columns are given as keys (see `key`). Of several for one role, each row uses the first that it has."""

    name: str
    kind: str  # events, totals, matrix, wide, or side for a small file of settings
    time: tuple[str, ...] = ()
    source: tuple[str, ...] = ()
    destination: tuple[str, ...] = ()
    count: str | None = None
    others: tuple[str, ...] = ()
    coordinates: bool = False  # source and destination are each (longitude, latitude)
    unset: frozenset[str] = frozenset()  # spellings of a missing end, besides the empty cell
    unknown_places: frozenset[str] = frozenset()
    # Rows that are not flows: (column, value, whether that value is the wanted one, reason).
    filters: tuple[tuple[str, str, bool, str], ...] = ()
    dayfirst: bool | None = None
    escaped: bool = False  # jaxnet's own forms guard names with an apostrophe
    labels: dict[str, str] = field(default_factory=dict, compare=False)  # a wide table's columns, by key

    @property
    def columns(self) -> list[str]:
        wanted = [
            *self.time,
            *self.source,
            *self.destination,
            self.count,
            *self.others,
            *(rule[0] for rule in self.filters),
        ]
        return [name for name in dict.fromkeys([*wanted, *self.labels]) if name]


Recogniser = Callable[[Sequence[str], Sequence[Sequence[str]]], Layout | None]


def key(name: str) -> str:
    """A column's name without case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


_DASH = frozenset({"-", "(empty)"})
_PICKUP = ("pickupdatetime", "tpeppickupdatetime", "lpeppickupdatetime", "trippickupdatetime")
_FORMATS = [
    Layout(
        "Argus",
        "events",
        ("starttime", "stime"),
        ("srcaddr", "saddr"),
        ("dstaddr", "daddr"),
        filters=(("proto", "man", False, "not a flow"),),
    ),
    Layout(
        "Zeek",
        "events",
        ("ts",),
        ("idorigh",),
        ("idresph",),
        unset=_DASH,
        filters=(("path", "conn", True, "not a flow"),),
    ),
    Layout(
        "Suricata",
        "events",
        ("flowstart",),
        ("srcip",),
        ("destip",),
        filters=(("eventtype", "flow", True, "not a flow"),),
    ),
    Layout("nfdump", "events", ("ts",), ("sa",), ("da",)),
    Layout("nfdump", "events", ("firstseen",), ("srcaddr",), ("dstaddr",)),
    Layout("nfdump", "events", ("first", "tfirst"), ("src4addr", "src6addr"), ("dst4addr", "dst6addr")),
    Layout(
        "VPC flow log",
        "events",
        ("start",),
        ("srcaddr",),
        ("dstaddr",),
        unset=_DASH,
        filters=(
            ("logstatus", "nodata", False, "idle (NODATA)"),
            ("logstatus", "skipdata", False, "records lost (SKIPDATA)"),
        ),
    ),
    Layout(
        "NYC taxi",
        "events",
        _PICKUP,
        ("pulocationid",),
        ("dolocationid",),
        unknown_places=frozenset({"264", "265"}),
    ),
    Layout(
        "NYC taxi",
        "events",
        _PICKUP,
        ("pickuplongitude", "pickuplatitude"),
        ("dropofflongitude", "dropofflatitude"),
        coordinates=True,
    ),
    Layout(
        "bike share",
        "events",
        ("starttime", "startedat"),
        ("startstationid",),
        ("endstationid",),
        unset=frozenset({"NULL", "\\N"}),
        dayfirst=False,
    ),
]
_TIME = ("time", "timestamp", "datetime", "starttime", "start", "startedat", "ts", "date", "day", "hour", "period")
_SOURCE = ("source", "src", "origin", "from", "sender", "srcip", "sourceip", "srcaddr")
_DESTINATION = ("destination", "dst", "dest", "to", "receiver", "target", "dstip", "destip", "destinationip", "dstaddr")
_PLAIN = Layout("table", "events")
_SIDES = {"out": "out", "src": "out", "in": "in", "dst": "in"}
TOTAL_WORDS = ("total", "totals", "grand total")


def wide_meter(name: str) -> str | None:
    """`out:X` or `in:X` for a column named so, or `src X` or `dst X`."""
    match = re.fullmatch(r"(out|in|src|dst)[: ]\s*(.+)", name, re.IGNORECASE)
    return f"{_SIDES[match[1].lower()]}:{match[2]}" if match else None


def recognise(
    header: Sequence[str], rows: Sequence[Sequence[str]], settings: Settings, logs: bool = False
) -> Layout | None:
    """The layout of a table with this header and these first rows. In `logs`, rows need not have every key."""
    keys = [key(name) for name in header]
    chosen = {
        role: key(name) for role in ("time", "source", "destination", "count") if (name := getattr(settings, role))
    }

    def present(names: Sequence[str]) -> tuple[str, ...]:
        return tuple(name for name in names if name in keys)

    plain = replace(_PLAIN, time=present(_TIME)[:1], source=present(_SOURCE)[:1], destination=present(_DESTINATION)[:1])
    plain = replace(
        plain, count="count" if "count" in keys else None, escaped=keys == ["time", "source", "destination", "count"]
    )
    if logs and "eventtype" in keys and ("timestamp" in keys and {"flowid", "flowstart", "statsuptime"} & set(keys)):
        keys += ["flowstart", "srcip", "destip"]
    for known in [*_FORMATS, plain]:
        layout = replace(known, **{role: name if role == "count" else (name,) for role, name in chosen.items()})  # type: ignore[arg-type]
        layout = replace(layout, coordinates=known.coordinates and not {"source", "destination"} & set(chosen))
        roles = (layout.time, layout.source, layout.destination)
        own = sum(bool(present(names)) for names in (known.time, known.source, known.destination))
        complete = all(len(present(names)) >= 1 + (layout.coordinates and names != layout.time) for names in roles)
        if not complete or (own < 2 and known is not plain) or (layout.count and layout.count not in keys):
            continue
        if (
            known.name == "Zeek"
            and not {"connstate", "path"} & set(keys)
            and {"query", "transid", "transdepth", "cipher", "established", "fuid", "notice"} & set(keys)
        ):
            raise InputError("is a Zeek log of another kind than conn.log, and its rows are not connections")
        if logs:
            return layout
        filters = tuple(rule for rule in layout.filters if rule[0] in keys)
        return replace(
            layout,
            time=present(layout.time),
            source=present(layout.source),
            destination=present(layout.destination),
            filters=filters,
        )

    time = present([chosen["time"]] if "time" in chosen else _TIME)[:1]
    if time and "meter" in keys and (value := chosen.get("count", "value")) in keys:
        return Layout(
            "totals", "totals", time, ("meter",), count=value, others=present(["uptime", "sysuptime"])[:1], escaped=True
        )
    return _wide(header, keys, rows, time, chosen.get("source"))


def _wide(
    header: Sequence[str], keys: list[str], rows: Sequence[Sequence[str]], time: tuple[str, ...], origin: str | None
) -> Layout | None:
    """A matrix with one column for each destination, or a column for each meter or pair."""
    named = {column_key(at): name for at, name in enumerate(header) if name and keys[at] not in time}
    if time and named and (all("->" in name for name in named.values()) or all(map(wide_meter, named.values()))):
        return Layout("wide table", "wide", time, labels=named)
    for at in [keys.index(origin)] if origin in keys else _origin_columns(header, keys):
        spellings = {row[at] for row in rows if len(row) > at and row[at].casefold() not in ("", *TOTAL_WORDS)}
        origins = {_folded(name): name for name in spellings}
        unnamed_time = () if time else (column_key(0),)
        # A destination in the header takes the spelling that it has as an origin.
        places = {
            label: name if name in spellings else origins.get(_folded(name), name)
            for label, name in named.items()
            if label not in (column_key(at), *unnamed_time) and name.casefold() not in TOTAL_WORDS
        }
        matched = spellings & set(places.values())
        # A data row of a plain table can pass for such a header, so without a named time column ask for more.
        convincing = matched and (time or (len(matched) >= 2 and not header[0][:1].isdigit()))
        if len(places) >= 2 and convincing and 2 * len(matched) >= min(len(origins), len(places)):
            if at == 0 and not time:
                raise InputError(
                    "is a matrix with no time column: one snapshot, which cannot be binned. It can serve as --baseline"
                )
            return Layout("origin-destination matrix", "matrix", time or unnamed_time, (column_key(at),), labels=places)
    return None


def _origin_columns(header: Sequence[str], keys: list[str]) -> list[int]:
    """Where a matrix may have its origins: under a telling name, or in one of the first two columns."""
    return [*(at for at, name in enumerate(keys) if name in _SOURCE), *range(min(2, len(header)))]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def column_key(position: int) -> str:
    """A column named by its place, for wide tables whose names may differ only in case or punctuation."""
    return f"#{position}"


def positions(layout: Layout, header: Sequence[str]) -> dict[str, int]:
    """Where the layout's columns are in a header."""
    keys, found = [key(name) for name in header], {}
    for name in layout.columns:
        if name.startswith("#"):
            found[name] = int(name[1:])
        elif keys.count(name) > 1:
            raise InputError(f"has two columns named {header[keys.index(name)]!r}; rename or remove one")
        elif name in keys:
            found[name] = keys.index(name)
    return found


def not_recognised(header: Sequence[str], settings: Settings) -> InputError:
    shown = ", ".join(repr(name[:30]) for name in header[:12]) + (", ..." if len(header) > 12 else "")
    for role in ("time", "source", "destination", "count"):
        if (name := getattr(settings, role)) and key(name) not in map(key, header):
            return InputError(f"has no column {name!r} for --{role}; its columns are {shown}")
    return InputError(
        f"has no header that jaxnet knows (its columns seem to be {shown}); "
        "name them with --time, --source and --destination"
    )
