"""Every format that DATA may have."""

from collections.abc import Sequence

from jaxnet.core.errors import InputError
from jaxnet.io.formats.flows import argus, nfdump, suricata, vpc, zeek
from jaxnet.io.formats.matching import Clues, named_by_user
from jaxnet.io.formats.tables import matrix, records, totals, wide
from jaxnet.io.formats.trips import bike_share, taxi
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import FindLayout, Header, Recogniser
from jaxnet.io.sources.layout import Layout, key

# The first that fits is taken, so a program's own format goes before the general tables.
FORMATS = (
    argus.FORMAT,
    zeek.FORMAT,
    suricata.FORMAT,
    nfdump.FORMAT,
    vpc.FORMAT,
    taxi.FORMAT,
    bike_share.FORMAT,
    records.FORMAT,
    totals.FORMAT,
    wide.FORMAT,
    matrix.FORMAT,
)
# How much of an unknown header a message shows: a few lines of a terminal at most.
_SHOWN_COLUMNS = 12
_SHOWN_LETTERS = 30


def recognise(header: Header, settings: Settings) -> Layout | None:
    """The layout of a table with this header."""
    clues = Clues.gather(header, settings)
    for known in FORMATS:
        layout = known.recognise(clues)
        if layout:
            return layout
    return None


def recogniser(layout_of: FindLayout) -> Recogniser:
    """`layout_of`, with what the formats say of files that have no header."""
    return Recogniser(
        layout_of,
        headerless=[rows for known in FORMATS for rows in known.headerless],
        empty_reports=[report for known in FORMATS for report in known.empty_reports],
    )


def not_recognised(names: Sequence[str], settings: Settings) -> InputError:
    shown = ", ".join(repr(name[:_SHOWN_LETTERS]) for name in names[:_SHOWN_COLUMNS])
    if len(names) > _SHOWN_COLUMNS:
        shown += ", ..."
    for role, name in named_by_user(settings).items():
        if key(name) not in map(key, names):
            return InputError(f"has no column {name!r} for --{role}; its columns are {shown}")
    return InputError(
        f"has no header that jaxnet knows (its columns seem to be {shown}); "
        "name them with --time, --source and --destination"
    )
