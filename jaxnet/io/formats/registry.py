"""Every format that DATA may have."""

import re
from collections.abc import Sequence
from dataclasses import replace

from jaxnet.core.errors import InputError
from jaxnet.io.formats.amounts import with_amount
from jaxnet.io.formats.flows import argus, ecs, gcp, goflow2, hubble, nfdump, pmacct, suricata, vpc, zeek
from jaxnet.io.formats.flows.data_sets import cicflowmeter, cidds, nprobe, unsw
from jaxnet.io.formats.matching import Clues, Format, named_by_user
from jaxnet.io.formats.meters import shapes
from jaxnet.io.formats.tables import records
from jaxnet.io.formats.tables.ends import find_ends
from jaxnet.io.formats.time_of_day import with_time_of_day
from jaxnet.io.formats.trips import bike_share, capital, divvy, london, taxi
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import FindLayout, Header, Recogniser
from jaxnet.io.sources.layout import Layout, key

# Records as a program or a publisher writes them. The first that fits is taken.
_KNOWN_RECORDS = (
    argus.FORMAT,
    zeek.FORMAT,
    suricata.FORMAT,
    nfdump.FORMAT,
    vpc.FORMAT,
    gcp.FORMAT,
    goflow2.FORMAT,
    pmacct.FORMAT,
    hubble.FORMAT,
    ecs.FORMAT,
    cicflowmeter.FORMAT,
    nprobe.FORMAT,
    cidds.FORMAT,
    unsw.FORMAT,
    taxi.FORMAT,
    bike_share.FORMAT,
    london.FORMAT,
    divvy.FORMAT,
    capital.FORMAT,
)
FORMATS = (*shapes.CERTAIN, *_KNOWN_RECORDS, records.FORMAT, *shapes.GENERAL)
# How much of an unknown header a message shows: a few lines of a terminal at most.
_SHOWN_COLUMNS = 12
_SHOWN_LETTERS = 40
_VALUE = re.compile(r"[-+]?\d[\d.,:/T Z+-]*")  # a number, a time or an IPv4 address


def recognise(header: Header, settings: Settings) -> Layout | None:
    """The layout of a table with this header."""
    clues = Clues.gather(header, settings)
    layout = _first_fit(shapes.CERTAIN, clues) or _of_records(clues) or _first_fit(shapes.GENERAL, clues)
    return layout and with_time_of_day(layout, clues)


def _first_fit(formats: Sequence[Format], clues: Clues) -> Layout | None:
    return next(filter(None, (known.recognise(clues) for known in formats)), None)


def _of_records(clues: Clues) -> Layout | None:
    """Formats share names, so one that has all its columns goes before one that needs the user's in place of one."""
    if _asks_for_totals(clues.settings):
        return None
    lenient = replace(clues, lenient=True)
    for formats, given in ((_KNOWN_RECORDS, clues), ((*_KNOWN_RECORDS, records.FORMAT), lenient)):
        if layout := _first_fit(formats, given):
            return with_amount(layout, given)
    return None


def _asks_for_totals(settings: Settings) -> bool:
    return any([settings.node, settings.meter, settings.egress, settings.ingress, settings.value])


def recogniser(layout_of: FindLayout) -> Recogniser:
    """`layout_of`, with what the formats say of files that have no header."""
    return Recogniser(
        layout_of,
        headerless=[rows for known in FORMATS for rows in known.headerless],
        empty_reports=[report for known in FORMATS for report in known.empty_reports],
        own_readers=[reader for known in FORMATS for reader in known.own_readers],
    )


def not_recognised(names: Sequence[str], settings: Settings) -> InputError:
    shown = ", ".join(repr(name[:_SHOWN_LETTERS]) for name in names[:_SHOWN_COLUMNS])
    if len(names) > _SHOWN_COLUMNS:
        shown += ", ..."
    is_a_row = 2 * sum(bool(_VALUE.fullmatch(name)) for name in names) >= max(len(names), 1)
    if is_a_row and not settings.columns:
        return InputError(
            f"has no header that jaxnet knows (its first row is {shown}); name its {len(names)} columns in order "
            "with --columns, calling three of them time, source and destination, or time, meter and value"
        )
    if error := shapes.not_recognised(names, shown, settings):
        return error
    for role, name in named_by_user(settings, names).items():
        if key(name) not in map(key, names):
            return InputError(f"has no column {name!r} for --{role.split()[0]}; its columns are {shown}")
    advice = _advice(Clues.gather(Header(names), settings))
    if not settings.columns:
        advice += ". If that is a row and no header, name all the columns in order with --columns"
    return InputError(f"has no header that jaxnet knows (its columns seem to be {shown}); {advice}")


def _advice(clues: Clues) -> str:
    """Asks only for what is still lacking."""
    has_ends = not _asks_for_totals(clues.settings) and find_ends(clues) is not None
    if has_ends and not clues.time:
        return "name the column of times with --time"
    time = "" if clues.time else "--time and "
    for_totals = f"{time}either --node, --egress and --ingress, or --meter and --value"
    if _asks_for_totals(clues.settings):
        return f"name them with {for_totals}"
    return f"name them with {'' if clues.time else '--time, '}--source and --destination; for totals, with {for_totals}"
