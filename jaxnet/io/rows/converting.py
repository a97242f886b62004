"""One file's batches to events or to meters' rows."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.account import BAD_NUMBER, MISSING_END, Account
from jaxnet.io.columns.names import MISSING, OUTSIDE, UNKNOWN_PLACE, Names
from jaxnet.io.columns.numbers import NumberReader
from jaxnet.io.columns.regions import Regions
from jaxnet.io.columns.times import TimeReader, Times, to_the_second
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, take
from jaxnet.io.rows.sieve import RowChoice, Sieve, sift
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import Column, text


class Parsed(NamedTuple):
    """The parts of a batch that may have more than one reading."""

    times: Times
    values: Floats
    bad_value: Bools


class Converter:
    """Holds what is settled once for a whole file: the order of day and month, and the decimal mark."""

    def __init__(
        self,
        first: Batch,
        settings: Settings,
        account: Account,
        *,
        nodes: Names,
        meters: Names,
        regions: Regions | None,
        keep: RowChoice | None,
    ) -> None:
        if first.layout.coordinates and regions is None:
            raise InputError("gives places as coordinates; name the areas with --regions FILE.geojson and --region-key")
        self._account = account
        self._cumulative = settings.cumulative
        self._nodes = nodes
        self._meters = meters
        self._regions = regions
        self._keep = keep
        self._times = TimeReader(account, settings.dayfirst, first.layout.dayfirst)
        self._numbers = NumberReader(account, settings.decimal, first.delimiter)

    def stop_waiting(self) -> None:
        """No later row will show the order of day and month."""
        self._times.settle()

    def convert(self, batch: Batch) -> Rows:
        return self.rows(batch, self.parse(batch))

    def parse(self, batch: Batch) -> Parsed:
        """May raise Undecided. It counts no rows, so it can be tried again."""
        times = self._times.read(self._first_filled(batch, batch.layout.time))
        if batch.layout.count is None:
            return Parsed(times, np.ones(batch.n_rows), np.zeros(batch.n_rows, bool))
        return Parsed(times, *self._numbers.read(batch.columns[batch.layout.count]))

    def rows(self, batch: Batch, parsed: Parsed) -> Rows:
        sieve = sift(batch, parsed.times.valid, self._keep, self._account)
        if batch.layout.kind == "totals":
            return self._meter_rows(batch, parsed, sieve)
        return self._events(batch, parsed, sieve)

    def _events(self, batch: Batch, parsed: Parsed, sieve: Sieve) -> Events:
        layout = batch.layout
        source = self._ends(batch, layout.source)
        destination = self._ends(batch, layout.destination)
        reasons = {
            MISSING: "no position" if layout.coordinates else MISSING_END,
            UNKNOWN_PLACE: "unknown zone",
            OUTSIDE: "outside the regions",
        }
        for code, reason in reasons.items():
            sieve.drop(reason, (source == code) | (destination == code))
        sieve.drop(BAD_NUMBER, parsed.bad_value | ~(parsed.values >= 0))
        sieve.drop("self-loop", source == destination)
        self._account.kept += int(np.count_nonzero(sieve.kept))
        events = Events(parsed.times.micros, parsed.times.absolute, source, destination, parsed.values)
        return events if sieve.kept.all() else take(events, sieve.kept)

    def _meter_rows(self, batch: Batch, parsed: Parsed, sieve: Sieve) -> MeterRows:
        layout = batch.layout
        times, values, bad_value = parsed
        meter = self._meters.numbers(batch.columns["meter"], self._account, {"": MISSING}, escaped=True)
        sieve.drop(MISSING_END, meter < 0)
        negative = sieve.kept & (values < 0)
        if negative.any():
            at = negative.argmax()
            raise InputError(
                f"meter {self._meters.names[meter[at]]!r} reads {values[at]:g} at {to_the_second(times.micros[at])}; "
                "leave an unknown reading empty"
            )
        # A bad reading stays in as unknown, so that a coarser bin is not taken as whole without it.
        self._account.drop(BAD_NUMBER, np.count_nonzero(sieve.kept & bad_value))
        self._account.kept += int(np.count_nonzero(sieve.kept & ~bad_value))
        uptime: Floats = np.full(batch.n_rows, np.nan)
        if layout.uptime:
            uptime = self._numbers.read(batch.columns[layout.uptime]).values
        counter: Ints = np.zeros(batch.n_rows, np.uint64)
        if self._cumulative and layout.count:
            counter = self._numbers.counters(batch.columns[layout.count], known=values >= 0)
        rows = MeterRows(times.micros, times.absolute, meter=meter, value=values, counter=counter, uptime=uptime)
        return take(rows, sieve.kept)

    def _ends(self, batch: Batch, columns: tuple[str, ...]) -> Ints:
        """Each row's node, or the negative code that says why it has none."""
        layout = batch.layout
        if layout.coordinates and self._regions:
            degrees = NumberReader(self._account, decimal=None, delimiter=None)
            longitude, latitude = (degrees.read(batch.columns[name]).values for name in columns)
            nodes = np.array([*map(self._nodes.number, self._regions.names), OUTSIDE], np.int32)
            no_position = np.nan_to_num(longitude * latitude) == 0
            return np.where(no_position, MISSING, nodes[self._regions.locate(longitude, latitude)])
        codes = dict.fromkeys(["", *sorted(layout.unset)], MISSING)
        codes |= {zone + tail: UNKNOWN_PLACE for zone in sorted(layout.unknown_places) for tail in ("", ".0")}
        return self._nodes.numbers(self._first_filled(batch, columns), self._account, codes, layout.escaped)

    def _first_filled(self, batch: Batch, names: tuple[str, ...]) -> Column:
        """For each row, the first of these columns' cells that is not empty."""
        columns = [batch.columns[name] for name in names if name in batch.columns]
        if len(columns) == 1:
            return columns[0]
        strings = [text(column, self._account) for column in columns]
        return pc.coalesce(*(pc.if_else(pc.equal(cells, ""), pa.scalar(None, pa.string()), cells) for cells in strings))
