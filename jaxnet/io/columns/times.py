"""Columns of times in any common spelling."""

from typing import SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.columns.day_and_time import TimeOfDayReader
from jaxnet.io.columns.values import is_numeric, mask, narrow_digits
from jaxnet.io.columns.written_dates import DAY_SECONDS, SECOND, DayOrder, Times, days_since_1970, from_words
from jaxnet.io.sources.cells import Column, plain, text

__all__ = ["SECOND", "TimeReader", "Times", "to_the_second"]

# Round limits within the years 1678 to 2262, which pandas can hold.
_EARLIEST = -8_000_000_000 * SECOND
_LATEST = 9_000_000_000 * SECOND
# A spreadsheet's serial days for 1 January 1970 and 2100.
_SERIAL_1970 = 25_569
_SERIAL_2100 = 73_051
# Smaller numbers are bin numbers or times of day, not moments before March 1973. A judgement.
_LEAST_EPOCH = 1e8
# Dates packed into one number, by their digits: to the day, the minute and the second.
_PACKED_DIGITS = (8, 12, 14)
_PACKED_TO_THE_HOUR = 10  # as many digits as epoch seconds have

# A long number that was formatted like any other, such as 1,709,543,100.
_GROUPED = r"^\d{1,3}((,\d{3}){2,}|(\.\d{3}){2,}|([ \x{a0}\x{202f}]\d{3}){2,})$"


class TimeReader:
    """Reads one file's times. Day and month have one order throughout it.

    With `epoch_seconds` a number is never a date, however small: a replayed capture may count from 0.
    """

    def __init__(
        self, account: Account, dayfirst: bool | None, usual_dayfirst: bool | None = None, epoch_seconds: bool = False
    ) -> None:
        self._account = account
        self._order = DayOrder(account, dayfirst, usual_dayfirst)
        self._epoch_seconds = epoch_seconds
        self._times_of_day = TimeOfDayReader(account)
        self._packs_hours: bool | None = None  # the first numbers settle it

    def settle(self) -> None:
        """No row showed the order, so take the format's own, if it has one."""
        self._order.settle()

    def read(self, column: Column, time_of_day: Column | None = None) -> Times:
        """`time_of_day` is a column that may complete the days. If either holds whole moments, those are taken."""
        if time_of_day is None:
            return self._moments(column)
        if not self._times_of_day.fits(time_of_day):
            moments = self._moments(time_of_day)
            if moments.valid.any():
                return moments
        days = self._moments(column)
        has_own_clock = days.micros[days.valid] % (DAY_SECONDS * SECOND) != 0
        if has_own_clock.any():
            return days
        clock = self._times_of_day.read(time_of_day)
        return Times(days.micros + clock.micros, days.absolute | clock.absolute, days.valid & clock.valid)

    def _moments(self, column: Column) -> Times:
        column = plain(column)
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            return _from_arrow(column)
        if is_numeric(column):
            return self._from_numbers(column)
        try:
            cells = column.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            cells = text(column, self._account)
        typed = _uniform(cells)
        return self._spelled(text(cells, self._account)) if typed is None else self._moments(typed)

    def _spelled(self, cells: pa.StringArray) -> Times:
        """The slow way, in which each distinct cell may have its own form."""
        coded = cells.dictionary_encode()
        distinct = pc.utf8_lower(narrow_digits(coded.dictionary))
        is_grouped = pc.match_substring_regex(distinct, _GROUPED)
        if pc.any(is_grouped).as_py():
            distinct = pc.if_else(is_grouped, pc.replace_substring_regex(distinct, r"\D", ""), distinct)
        as_dates = from_words(distinct, self._order)
        if pc.any(pc.match_substring_regex(distinct, r"^\d[.,]\d{1,6}e\+?\d\d?$")).as_py():
            raise InputError(
                "its times were rounded to a few digits (such as 1.7E+09), as spreadsheets do; export them in full"
            )
        numeric = pc.match_substring_regex(distinct, r"^\d+([.,]\d*)?(e\+?\d\d?)?$")
        as_numbers = self._from_numbers(pc.replace_substring(pc.if_else(numeric, distinct, "nan"), ",", "."))
        index = coded.indices.to_numpy()
        return Times._make(np.where(mask(numeric), *both)[index] for both in zip(as_numbers, as_dates, strict=True))

    def _from_numbers(self, column: pa.Array) -> Times:
        """Epoch times, or else spreadsheet serial days and dates such as 20140301."""
        numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        times = _from_epoch(numbers)
        if self._epoch_seconds:
            return times
        micros, absolute, valid = times
        valid &= (numbers == 0) | (numbers >= _LEAST_EPOCH)
        serial = np.flatnonzero((numbers >= _SERIAL_1970) & (numbers < _SERIAL_2100))
        micros[serial] = np.rint((numbers[serial] - _SERIAL_1970) * DAY_SECONDS).astype(np.int64) * SECOND
        valid[serial] = True
        absolute[serial] = False
        if self._packs_hours is None and valid.any():
            self._packs_hours = _are_packed_hours(numbers[valid])
        if self._packs_hours:
            self._account.warn("Times of ten digits were read as year, month, day and hour, not as epoch seconds.")
        for digits in (*_PACKED_DIGITS, _PACKED_TO_THE_HOUR) if self._packs_hours else _PACKED_DIGITS:
            one_year = 10 ** (digits - 4)
            packed = np.flatnonzero((numbers >= 1970 * one_year) & (numbers < 2100 * one_year))
            micros[packed], absolute[packed], valid[packed] = _unpacked(numbers[packed], digits)
        return times


def to_the_second(micros: SupportsInt) -> np.datetime64:
    """A time as messages show it."""
    return np.datetime64(int(micros), "us").astype("datetime64[s]")


def _uniform(cells: pa.StringArray) -> pa.Array | None:
    """The quick way: Arrow's own timestamps or numbers, if every cell has the same machine-written form."""
    first = cells[0].as_py() if len(cells) else None
    if not first or "E" in first or "e" in first:
        return None
    if first[4:5] == "/":
        cells = _dashed(cells)
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")) if first[4:5] in ("-", "/") else (pa.float64(),):
        try:
            cells[:1].cast(kind)
            return cells.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def _dashed(cells: pa.StringArray) -> pa.StringArray:
    """Slashes as dashes, done on the bytes: several times quicker than a string replace."""
    validity, offsets, data = cells.buffers()
    characters = np.frombuffer(data, np.uint8)
    dashed = characters - (characters == ord("/")).view(np.uint8) * np.uint8(ord("/") - ord("-"))
    return pa.Array.from_buffers(
        pa.string(), len(cells), [validity, offsets, pa.py_buffer(dashed)], offset=cells.offset
    )


def _from_arrow(column: pa.Array) -> Times:
    zone = getattr(column.type, "tz", None)
    micros = column.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()).fill_null(_LATEST).to_numpy()
    return Times(micros, np.full(len(micros), zone is not None), (micros > _EARLIEST) & (micros < _LATEST))


def _from_epoch(numbers: Floats) -> Times:
    """Seconds, milli-, micro- or nanoseconds, by their size."""
    valid = (numbers >= 0) & (numbers < 9e18)
    numbers = np.where(valid, numbers, 0.0)
    per_unit = np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1e6, 1e3, 1.0], 1e-3)
    micros = np.rint(np.minimum(numbers * per_unit, _LATEST)).astype(np.int64)
    return Times(micros, valid.copy(), valid & (micros < _LATEST))


def _unpacked(numbers: Floats, digits: int) -> Times:
    """Arrow's `strptime` is no use here: it makes 2 March of 20240231."""
    rest = numbers.astype(np.int64) * 10 ** (14 - digits)
    rest, second = np.divmod(rest, 100)
    rest, minute = np.divmod(rest, 100)
    rest, hour = np.divmod(rest, 100)
    rest, day = np.divmod(rest, 100)
    year, month = np.divmod(rest, 100)
    days, is_date = days_since_1970(year, month, day)
    micros = (days * DAY_SECONDS + hour * 3600 + minute * 60 + second) * SECOND
    return Times(micros, np.zeros(len(micros), bool), is_date & (hour < 24) & (minute < 60) & (second <= 60))


def _are_packed_hours(numbers: Floats) -> bool:
    """Whether most are like 2024030409. As epoch seconds those fall after 2032, and one in a hundred looks so."""
    candidates = numbers[(numbers >= 1990e6) & (numbers < 2100e6)]
    fit = _unpacked(candidates, _PACKED_TO_THE_HOUR).valid & (candidates % 1 == 0)
    return 2 * int(fit.sum()) > len(numbers)
