"""Raw batches to checked rows of events or readings, with every dropped row counted."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.columns.names import MISSING, OUTSIDE, UNKNOWN_PLACE, Names
from jaxnet.io.columns.regions import Regions
from jaxnet.io.columns.times import TimeReader, Times
from jaxnet.io.columns.values import NumberReader, is_numeric, mask, plain, text
from jaxnet.io.formats import layouts, wide
from jaxnet.io.settings import BAD_NUMBER, BAD_TIME, MISSING_END, UNREADABLE, Account, Settings, Undecided
from jaxnet.io.sources import tables
from jaxnet.io.sources.delimited import Batch, NoHeader

# Rows that wait for a later one to settle a date order or a decimal mark.
_MAX_WAITING = 20_000_000


class Events(NamedTuple):
    micros: Ints
    absolute: Bools
    source: Ints
    destination: Ints
    weight: Floats


class Readings(NamedTuple):
    micros: Ints
    absolute: Bools
    meter: Ints
    value: Floats
    counter: Ints  # the value as an exact unsigned integer, under --cumulative
    uptime: Floats


def take(rows: Any, which: Any) -> Any:
    return type(rows)._make(column[which] for column in rows)


def join(parts: list[Any]) -> Any:
    return type(parts[0])._make(map(np.concatenate, zip(*parts, strict=True)))


@contextmanager
def blaming(source: Any) -> Iterator[None]:
    """Put the source's name before any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{tables.name_of(source)}: {error}") from None


def _in_full(number: str | None) -> str | None:
    """4.150000000E+09 as plain digits. 4.15E+09 has lost some, and stays as it is."""
    return number and (format(Decimal(number), "f") if Decimal(number).as_tuple().exponent == 0 else number)


class RowReader:
    """Reads sources one after another into one numbering of nodes and meters, and one account."""

    def __init__(self, settings: Settings, live: bool = False, progress: Callable[[int], None] | None = None) -> None:
        self.settings, self.live, self.progress = settings, live, progress
        self.account, self.nodes, self.meters = Account(), Names(settings.prefix), Names()
        self.regions = None if settings.regions is None else Regions(settings.regions, settings.region_key)
        self.binned = True  # so far only counts, matrices and totals, whose own spacing can be the bin
        # Extra columns to keep, such as labels for a study: they decide which rows `keep` passes.
        self.keep: tuple[str, Callable[[Any], Bools]] | None = None

    def read(self, source: Any) -> Iterator[Events | Readings]:
        before, read = Counter(self.account.dropped), self.account.read
        with blaming(source):
            yield from self._settled(source)
            lost = {reason: (self.account.dropped - before)[reason] for reason in UNREADABLE}
            if 2 * sum(lost.values()) > self.account.read - read:
                reason = max(lost, key=lost.__getitem__)
                raise InputError(
                    f"most rows are unreadable: {sum(lost.values())} of "
                    f"{self.account.read - read}, chiefly as '{reason}'. "
                    "Check the file, or name its columns with --time, --source, --destination and --count"
                )

    def _recognise(self, header: Any, rows: Any, logs: bool) -> layouts.Layout | None:
        layout = layouts.recognise(header, rows, self.settings, logs)
        return replace(layout, others=(self.keep[0],)) if layout and self.keep else layout

    def _settled(self, source: Any) -> Iterator[Events | Readings]:
        """Convert each batch, holding back those whose dates or numbers a later batch must settle."""
        waiting: list[Batch] = []
        converter = None
        try:
            for batch in tables.batches(
                source, self._recognise, self.account, self.settings.encoding, self.live, self.progress
            ):
                self.binned &= batch.layout.escaped or batch.layout.kind != "events" or batch.layout.name == "array"
                converter = converter or _Converter(self, batch)
                waiting.append(converter.long(batch))
                try:
                    converted = converter.parse(waiting[-1])
                except Undecided:
                    if not self.live and sum(len(next(iter(held.columns.values()))) for held in waiting) < _MAX_WAITING:
                        continue
                    converter.times.settle()
                    converted = converter.parse(waiting[-1])
                yield from (converter.rows(held, *converter.parse(held)) for held in waiting[:-1])
                yield converter.rows(waiting[-1], *converted)
                waiting = []
        except NoHeader as error:
            raise layouts.not_recognised(error.first_row, self.settings) from None
        if converter:
            converter.times.settle()
            yield from (converter.rows(held, *converter.parse(held)) for held in waiting)


class _Converter:
    """Holds what is settled once for a whole file."""

    def __init__(self, reader: RowReader, first: Batch) -> None:
        self.reader, self.account, settings = reader, reader.account, reader.settings
        self.times = TimeReader(self.account, settings.dayfirst, first.layout.dayfirst)
        self.numbers = NumberReader(self.account, settings.decimal, first.delimiter)
        self.long = wide.Melter(self.account).melt
        if first.layout.coordinates and reader.regions is None:
            raise InputError("gives places as coordinates; name the areas with --regions FILE.geojson and --region-key")

    def _column(self, batch: Batch, names: tuple[str, ...]) -> Any:
        columns = [batch.columns[name] for name in names if name in batch.columns]
        if len(columns) == 1:
            return columns[0]
        strings = [text(column, self.account) for column in columns]
        return pc.coalesce(*(pc.if_else(pc.equal(cells, ""), pa.scalar(None, pa.string()), cells) for cells in strings))

    def parse(self, batch: Batch) -> tuple[Times, Floats, Bools]:
        """The parts that may raise Undecided: times, and values with which of them are bad."""
        times = self.times.read(self._column(batch, batch.layout.time))
        if batch.layout.count is None:
            return times, np.ones(len(times.valid)), np.zeros(len(times.valid), bool)
        return times, *self.numbers.read(batch.columns[batch.layout.count])

    def rows(self, batch: Batch, times: Times, values: Floats, bad: Bools) -> Events | Readings:
        layout = batch.layout
        keep = np.ones(len(values), bool)

        def drop(reason: str | None, which: Any) -> None:
            if reason:
                self.account.drop(reason, np.count_nonzero(keep & which))
            keep[which] = False

        drop(None, self._not_rows(batch, times))
        for name, value, wanted, reason in layout.filters:
            if name in batch.columns:
                coded = plain(batch.columns[name]).dictionary_encode()
                equal = np.append(mask(pc.equal(pc.utf8_lower(text(coded.dictionary, self.account)), value)), False)
                drop(reason, equal[coded.indices.fill_null(len(equal) - 1).to_numpy()] != wanted)
        if self.reader.keep:
            name, wanted_rows = self.reader.keep
            if name not in batch.columns:
                raise InputError(f"has no column {name!r}")
            drop(f"other {name}", ~wanted_rows(text(batch.columns[name], self.account)))
        drop(BAD_TIME, ~times.valid)
        if layout.kind == "totals":
            meter = self.reader.meters.numbers(batch.columns["meter"], self.account, {"": MISSING}, True)
            drop(MISSING_END, meter < 0)
            for at in np.flatnonzero(keep & (values < 0))[:1]:
                when = np.datetime64(int(times.micros[at]), "us").astype("datetime64[s]")
                raise InputError(
                    f"meter {self.reader.meters.names[meter[at]]!r} reads {values[at]:g} at {when}; "
                    "leave an unknown reading empty"
                )
            # A bad reading stays in as unknown, so that a coarser bin is not taken as whole without it.
            self.account.drop(BAD_NUMBER, np.count_nonzero(keep & bad))
            self.account.kept += int(np.count_nonzero(keep & ~bad))
            uptime = (
                self.numbers.read(batch.columns[layout.others[0]])[0] if layout.others else np.full(len(keep), np.nan)
            )
            return take(
                Readings(times.micros, times.absolute, meter, values, self._counters(batch, values), uptime), keep
            )
        source, destination = (self._places(batch, names) for names in (layout.source, layout.destination))
        for code, reason in (
            (MISSING, "no position" if layout.coordinates else MISSING_END),
            (UNKNOWN_PLACE, "unknown zone"),
            (OUTSIDE, "outside the regions"),
        ):
            drop(reason, (source == code) | (destination == code))
        drop(BAD_NUMBER, bad | ~(values >= 0))
        drop("self-loop", source == destination)
        self.account.kept += int(np.count_nonzero(keep))
        events = Events(times.micros, times.absolute, source, destination, values)
        return events if keep.all() else take(events, keep)

    def _not_rows(self, batch: Batch, times: Times) -> Bools:
        """Empty rows, repeated headers and footers among those with no time. They are not data, so are not counted."""
        skipped, suspects = ~times.valid, np.flatnonzero(~times.valid)
        if not len(suspects) or batch.header is None:
            return np.zeros(len(skipped), bool)
        cells = {
            name: pc.utf8_lower(text(plain(batch.columns[name]).take(suspects), self.account)) for name in batch.header
        }
        titles = [title.strip().lower() for title in batch.header.values()]
        empty = np.all([mask(pc.equal(column, "")) for column in cells.values()], axis=0)
        header = np.all(
            [mask(pc.equal(column, title)) for column, title in zip(cells.values(), titles, strict=True)], axis=0
        )
        moved = np.sum([mask(pc.is_in(column, pa.array(titles))) for column in cells.values()], axis=0) >= 2
        if (moved & ~header).any():
            raise InputError("repeats its header with the columns in another order; give the parts as separate files")
        skipped[suspects] = empty | header
        return skipped

    def _places(self, batch: Batch, names: tuple[str, ...]) -> Ints:
        layout, regions = batch.layout, self.reader.regions
        if layout.coordinates and regions:
            degrees = NumberReader(self.account, None, None)
            longitude, latitude = (degrees.read(batch.columns[name])[0] for name in names)
            numbers = np.array([*map(self.reader.nodes.number, regions.names), OUTSIDE], np.int32)
            return np.where(
                np.nan_to_num(longitude * latitude) == 0, MISSING, numbers[regions.locate(longitude, latitude)]
            )
        special = {"": MISSING} | dict.fromkeys(sorted(layout.unset), MISSING)
        special |= {zone + tail: UNKNOWN_PLACE for zone in sorted(layout.unknown_places) for tail in ("", ".0")}
        return self.reader.nodes.numbers(self._column(batch, names), self.account, special, layout.escaped)

    def _counters(self, batch: Batch, values: Floats) -> Ints:
        """Floats lose digits above 2^53, so counters are read again as integers."""
        column = plain(batch.columns[batch.layout.count or ""])
        if not self.reader.settings.cumulative:
            return np.zeros(len(values), np.uint64)
        cells = text(column, self.account)
        digits = pc.replace_substring_regex(cells if is_numeric(column) else self.numbers.digits(cells), r"\.0*$", "")
        if pc.any(pc.match_substring(digits, "e", ignore_case=True)).as_py():
            digits = pa.array(map(_in_full, digits.to_pylist()), pa.string())
        whole = mask(pc.ascii_is_decimal(digits))
        for at in np.flatnonzero((values >= 0) & ~whole)[:1]:
            raise InputError(
                f"the counter value {cells[int(at)].as_py()!r} is not a whole number; "
                "export counters with all their digits"
            )
        try:
            return np.asarray(pc.if_else(pa.array(whole), digits, "0").cast(pa.uint64()).to_numpy())
        except pa.ArrowInvalid:
            raise InputError("a counter value exceeds 64 bits; check the value column") from None
