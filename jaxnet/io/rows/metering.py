"""A long table of readings to meters' rows."""

import numpy as np
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.account import BAD_NUMBER, MISSING_END, Account
from jaxnet.io.columns.names import MISSING, Names
from jaxnet.io.columns.numbers import NumberReader
from jaxnet.io.columns.times import Times, to_the_second
from jaxnet.io.columns.uptimes import read_uptimes
from jaxnet.io.columns.values import mask
from jaxnet.io.formats.meters.layout import MeterLayout
from jaxnet.io.rows.kinds import MeterRows, take
from jaxnet.io.rows.sieve import Sieve
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import Column, text

# As a dashboard or a spreadsheet shows a large number: 4.15 GiB, or 4.15E+09. Databases write a small e.
_SHORTENED = r"^[\d.,]+ ?[kKMGTP]i?[Bb]?$|^\d([.,]\d{1,5})?E\+(09|[1-9]\d)$"
_FAILED_POLL = -1  # as pollers write it. Other negative counters were read as signed, and half of them would be lost
_LARGEST_COUNTER = np.nextafter(2.0**64, 0)


class Metering:
    """Converts one file's batches, with that file's reader of numbers."""

    def __init__(self, settings: Settings, account: Account, meters: Names, numbers: NumberReader) -> None:
        self._cumulative = settings.cumulative
        self._account = account
        self._meters = meters
        self._numbers = numbers

    def rows(self, batch: Batch, times: Times, values: Floats, bad_value: Bools, sieve: Sieve) -> MeterRows:
        layout = batch.layout
        meter = self._meters.numbers(batch.columns["meter"], self._account, {"": MISSING}, layout.escaped)
        sieve.drop(MISSING_END, meter < 0)
        if self._cumulative:
            bad_value = bad_value | (values == _FAILED_POLL)
            values = np.where(values == _FAILED_POLL, np.nan, values)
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
        rows = MeterRows.of_amounts(times.micros, times.absolute, meter, values)
        if layout.uptime in batch.columns:
            rows = rows._replace(uptime=read_uptimes(batch.columns[layout.uptime], self._account))
        if self._cumulative and layout.count:
            has_floats = isinstance(layout, MeterLayout) and layout.has_floats
            rows = rows._replace(counter=self._counters(batch.columns[layout.count], values, has_floats))
        return take(rows, sieve.kept)

    def _counters(self, column: Column, values: Floats, has_floats: bool) -> Ints:
        if not has_floats:
            return self._numbers.counters(column, known=values >= 0)
        cells = text(column, self._account)
        if pc.any(pc.match_substring_regex(cells, _SHORTENED)).as_py():
            raise InputError(
                "the counters are rounded, with a unit or an exponent; export them with all their digits "
                "(in Grafana, turn off 'Formatted data')"
            )
        is_whole = pc.ascii_is_decimal(cells)
        exact = self._numbers.counters(pc.if_else(is_whole, cells, "0"), known=mask(is_whole))
        rounded = np.nan_to_num(values).clip(0, _LARGEST_COUNTER).round().astype(np.uint64)
        return np.where(mask(is_whole), exact, rounded)
