"""What passes between a source and its caller: a recogniser goes in, and batches come out."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.sources.cells import Column
from jaxnet.io.sources.layout import Layout

# Rows shown to a recogniser with the header. A matrix is known by its origins recurring in the header, so this is
# enough for one of a few hundred nodes, and still quick to split. Chosen by judgement.
SAMPLE_ROWS = 300


class Header(NamedTuple):
    """What may be a table's header."""

    names: Sequence[str]
    rows: Sequence[Sequence[str]] = ()  # the first rows under it, or at least their first cells
    in_log: bool = False  # the names are the keys of a JSON log's first records, and later ones may have others


class Headerless(NamedTuple):
    """A format that may come with no header, and is then known by the shape of a row."""

    row: re.Pattern[str]
    names: tuple[str, ...]
    delimiter: str
    skipped: int = 0  # fields before the named ones


FindLayout: TypeAlias = Callable[[Header], Layout | None]


class OwnReader(NamedTuple):
    """A format that is no single table, and so takes its text apart itself."""

    claims: Callable[[bytes], bool]  # is shown the text's opening, without its leading space
    read: Callable[[Iterator[bytes], "Recogniser", Account], Iterator["Batch"]]  # is given all the text, in pieces


class Recogniser(NamedTuple):
    """All that a source knows of formats."""

    layout_of: FindLayout
    headerless: Sequence[Headerless]
    empty_reports: Sequence[bytes]  # what an exporter prints in place of a table with no rows
    own_readers: Sequence[OwnReader] = ()
    given_names: Sequence[str] = ()  # the user's, for the columns of text that has no header


class Batch(NamedTuple):
    """Some rows of a table, as raw columns by key."""

    layout: Layout
    columns: dict[str, Column]
    delimiter: str | None = None
    titles: dict[str, str] | None = None  # each column's name as written, to spot a header repeated among the rows
    footer: tuple[str, ...] = ()  # the lines among these rows that are the layout's footer

    @property
    def n_rows(self) -> int:
        return len(next(iter(self.columns.values())))


class NotTraffic(InputError):
    """The source holds something else than traffic. Among a folder's or an archive's files it is passed over."""


class Empty(NotTraffic):
    """As a log is that has just been rotated."""


class NeedsConverting(NotTraffic):
    """Another program could make a table of it."""


class Unrecognised(NotTraffic):
    """It is no table of a known form."""


class NoHeader(Exception):
    """No line of the source was recognised. `first_row` is the likeliest header, for the message."""

    def __init__(self, first_row: list[str]) -> None:
        self.first_row = first_row
