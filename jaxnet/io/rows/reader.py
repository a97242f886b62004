"""Inputs to rows, in one numbering of nodes and meters and with one account."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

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
from jaxnet.io.settings import Settings
from jaxnet.io.sources import tables
from jaxnet.io.sources.batch import Batch, Header, NoHeader
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.layout import Layout

# Rows wait in memory for a later one to settle a date order or a decimal mark. The limit is a judgement.
_MAX_WAITING_ROWS = 20_000_000


class RowReader:
    """Reads sources one after another. `progress` is told of bytes read."""

    def __init__(self, settings: Settings, live: bool = False, progress: Callable[[int], None] | None = None) -> None:
        self.settings = settings
        self.live = live
        self.progress = progress
        self.account = Account()
        self.nodes = Names(settings.prefix)
        self.meters = Names()
        self.regions = None if settings.regions is None else Regions(settings.regions, settings.region_key)
        self.binned = True  # so far only counts, matrices and totals, whose own spacing can be the bin
        self.keep: RowChoice | None = None

    def read(self, source: FilePath | Table) -> Iterator[Rows]:
        dropped_before = Counter(self.account.dropped)
        read_before = self.account.read
        with blaming(source):
            yield from self._converted(source)
            _check_readable(self.account.dropped - dropped_before, self.account.read - read_before)

    def _converted(self, source: FilePath | Table) -> Iterator[Rows]:
        """Convert each batch, holding back those whose dates or numbers a later batch must settle."""
        melter = Melter(self.account)
        converter = None
        waiting: list[Batch] = []
        for raw in self._batches(source):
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

    def _batches(self, source: FilePath | Table) -> Iterator[Batch]:
        recogniser = registry.recogniser(self._layout_of)
        try:
            yield from tables.batches(
                source,
                recogniser,
                self.account,
                encoding=self.settings.encoding,
                live=self.live,
                progress=self.progress,
            )
        except NoHeader as error:
            raise registry.not_recognised(error.first_row, self.settings) from None

    def _layout_of(self, header: Header) -> Layout | None:
        layout = registry.recognise(header, self.settings)
        if layout and self.keep:
            column, _ = self.keep
            return replace(layout, others=(column,))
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
        )


def _check_readable(dropped: Counter[str], read: int) -> None:
    unreadable = sum(dropped[reason] for reason in UNREADABLE)
    if 2 * unreadable > read:
        reason = max(UNREADABLE, key=dropped.__getitem__)
        raise InputError(
            f"most rows are unreadable: {unreadable} of {read}, chiefly as '{reason}'. "
            "Check the file, or name its columns with --time, --source, --destination and --count"
        )
