"""Inputs to rows, in one numbering of nodes and meters and with one account."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.io.account import UNREADABLE, Account
from jaxnet.io.columns.names import Names
from jaxnet.io.columns.regions import Regions
from jaxnet.io.columns.values import Undecided
from jaxnet.io.formats import registry
from jaxnet.io.rows.converting import Converter
from jaxnet.io.rows.kinds import Rows
from jaxnet.io.rows.melting import Melter
from jaxnet.io.rows.sieve import RowChoice
from jaxnet.io.rows.sightings import Sightings
from jaxnet.io.settings import Settings
from jaxnet.io.sources import tables
from jaxnet.io.sources.batch import Batch, Header, NoHeader, NotTraffic, Unrecognised
from jaxnet.io.sources.copies import Copies, copies_among
from jaxnet.io.sources.inputs import folder_of, name_of
from jaxnet.io.sources.layout import Layout
from jaxnet.io.sources.passing import PassedOver

# Rows wait in memory for a later one to settle a date order or a decimal mark. The limit is a judgement.
_MAX_WAITING_ROWS = 20_000_000


class RowReader:
    """Reads sources one after another, and refuses an empty one unless it `may_be_empty`.

    `progress` is told of bytes read.
    """

    def __init__(
        self,
        settings: Settings,
        live: bool = False,
        progress: Callable[[int], None] | None = None,
        may_be_empty: bool = False,
    ) -> None:
        self.may_be_empty = may_be_empty
        self.settings = settings
        self.live = live
        self.progress = progress
        self.account = Account()
        self.nodes = Names(settings.prefix)
        self.meters = Names()
        self.regions: Regions | None = None
        if settings.regions is not None:
            self.regions = Regions(settings.regions, settings.region_key, settings.encoding)
        self.binned = True  # so far only counts, matrices and totals, whose own spacing can be the bin
        self.keep: RowChoice | None = None
        self.layouts: list[Layout] = []  # each that was met, in order
        self.header: list[str] = []  # the first that was recognised
        self._given_names = _column_names(settings.columns)
        self._sightings = Sightings()

    def read(self, source: FilePath | Table) -> Iterator[Rows]:
        return (rows for _, rows in self.read_all([source]))

    def read_all(self, inputs: Sequence[FilePath | Table]) -> Iterator[tuple[str, Rows]]:
        """The rows of inputs as `expand` lists them, each batch with the name of its input.

        Copies are passed over with a note. So is whatever holds no traffic in a folder, an archive or a workbook.
        """
        copies = copies_among(inputs)
        for _, given in groupby(enumerate(inputs), key=lambda item: folder_of(item[1]) or item[0]):
            passed = PassedOver()
            n_tables = 0
            for at, source in given:
                n_tables += yield from self._read_tables(source, copies[at], passed)
            if n_tables or (self.may_be_empty and passed.has_empty):
                passed.note(self.account, of_empty=not self.may_be_empty)
            else:
                raise passed.complaint()

    def _read_tables(
        self, source: FilePath | Table, copies: Copies, passed: PassedOver
    ) -> Generator[tuple[str, Rows], None, int]:
        """Returns how many of the source's tables hold traffic, or are copies."""
        n_tables = 0
        sheets = []
        name = name_of(source)
        try:
            for part in tables.parts(source, encoding=self.settings.encoding, live=self.live, progress=self.progress):
                name = name_of(source, part.names)
                if part.places in copies:
                    passed.add_copy(name_of(source, part.names[: len(part.places)]), copies[part.places])
                    n_tables += 1
                elif (yield from self._read_table(part, name_of(source), partial(passed.add, name))):
                    n_tables += 1
                    sheets += [name] if part.is_sheet else []
                name = name_of(source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if len(sheets) > 1:
            self.account.warn(f"Read as one table: {', '.join(sheets)}. To read one sheet alone, save it as CSV.")
        return n_tables

    def _read_table(
        self, part: tables.Part, name: str, pass_over: Callable[[NotTraffic], None]
    ) -> Generator[tuple[str, Rows], None, bool]:
        """Returns whether the table holds traffic."""
        dropped_before = Counter(self.account.dropped)
        read_before = self.account.read
        try:
            yield from ((name, rows) for rows in self._converted(part))
        except NotTraffic as error:
            pass_over(error)
            return False
        _check_readable(self.account.dropped - dropped_before, self.account.read - read_before)
        return True

    def _converted(self, part: tables.Part) -> Iterator[Rows]:
        """Convert each batch, holding back those whose dates or numbers a later batch must settle."""
        melter = Melter(self.account)
        converter = None
        waiting: list[Batch] = []
        for raw in self._batches(part):
            self.binned &= raw.layout.binned
            converter = converter or self._converter(raw)
            batch = melter.melt(raw)
            try:
                parsed = converter.parse(batch)
            except Undecided:
                if not self.live and sum(held.n_rows for held in [*waiting, batch]) < _MAX_WAITING_ROWS:
                    waiting.append(batch)
                    continue
                converter.stop_waiting()
                parsed = converter.parse(batch)
            yield from map(converter.convert, waiting)
            yield converter.rows(batch, parsed)
            waiting = []
        if converter:
            converter.stop_waiting()
            yield from map(converter.convert, waiting)
            converter.finish()

    def _batches(self, part: tables.Part) -> Iterator[Batch]:
        recogniser = registry.recogniser(self._layout_of)._replace(given_names=self._given_names)
        has_rows = False
        try:
            for batch in part.batches(recogniser, self.account):
                has_rows = True
                if batch.layout not in self.layouts:
                    self.layouts.append(batch.layout)
                yield batch
        except (NoHeader, NotTraffic) as error:
            refusal = self._in_words(error) if isinstance(error, NoHeader) else error
            # Where logs of several kinds were joined in one file, it is too late to pass that over.
            raise (InputError(str(refusal)) if has_rows else refusal) from None

    def _in_words(self, error: NoHeader) -> Unrecognised:
        return Unrecognised(str(registry.not_recognised(error.first_row, self.settings)))

    def _layout_of(self, header: Header) -> Layout | None:
        layout = registry.recognise(header, self.settings)
        if layout is None:
            return None
        self.header = self.header or list(header.names)
        if list(header.names[: len(self._given_names)]) != self._given_names:
            self.account.warn("--columns is for text with no header, and was not used where the columns have names.")
        if self.keep:
            column, _ = self.keep
            return replace(layout, others=(*layout.others, column))
        return layout

    def _converter(self, first: Batch) -> Converter:
        return Converter(
            first,
            self.settings,
            self.account,
            nodes=self.nodes,
            meters=self.meters,
            regions=self.regions,
            keep=self.keep,
            sightings=self._sightings,
        )


def _column_names(columns: str | Sequence[str] | None) -> list[str]:
    if columns is None:
        return []
    names = [str(name).strip() for name in (columns.split(",") if isinstance(columns, str) else columns)]
    if sum(map(bool, names)) < 2:
        raise InputError(
            f"--columns is {columns!r}; give the names in order with commas between, such as source,destination,time"
        )
    return names


def _check_readable(dropped: Counter[str], read: int) -> None:
    unreadable = sum(dropped[reason] for reason in UNREADABLE)
    if 2 * unreadable > read:
        reason = max(UNREADABLE, key=dropped.__getitem__)
        raise InputError(
            f"most rows are unreadable: {unreadable} of {read}, chiefly as '{reason}'. "
            "Check the file, or name its columns with --time, --source, --destination and --count"
        )
