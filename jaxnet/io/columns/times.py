"""Columns of times in any common spelling."""

from typing import NamedTuple, SupportsInt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.columns.values import Undecided, is_numeric, mask
from jaxnet.io.sources.cells import Column, plain, text

SECOND = 1_000_000  # times are whole microseconds since 1970
_DAY_SECONDS = 86_400
# Round limits within the years 1678 to 2262, which pandas can hold.
_EARLIEST = -8_000_000_000 * SECOND
_LATEST = 9_000_000_000 * SECOND
_CENTURY_PIVOT = 69  # as in POSIX, the year 68 is 2068 and 69 is 1969
# A spreadsheet's serial days for 1 January 1970 and 2100.
_SERIAL_1970 = 25_569
_SERIAL_2100 = 73_051
# Smaller numbers are bin numbers or times of day, not moments before March 1973. A judgement.
_LEAST_EPOCH = 1e8
_PACKED_DATES = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their number of digits
_MONTHS = pa.array(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"])
_SPELLED = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(?P<c>\d{4}|\d{1,2})\.?"
    r"(?:(?:t|[ ,:_]+(?:at )?)(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)"
    r"(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?)?"
    r"[ \x{202f}\x{a0}]*(?P<half>[ap])?(?:\.?m\.?)?)? *(?P<utc>z|utc|gmt)? *"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)


class Times(NamedTuple):
    micros: Ints
    absolute: Bools  # an instant, given as UTC; otherwise a clock reading with no zone
    valid: Bools


class TimeReader:
    """Reads one file's times. Day and month have one order throughout it."""

    def __init__(self, account: Account, dayfirst: bool | None, usual_dayfirst: bool | None = None) -> None:
        self.account = account
        self.dayfirst = dayfirst
        self.usual_dayfirst = usual_dayfirst

    def settle(self) -> None:
        """No row showed the order, so take the format's own, if it has one."""
        self.dayfirst = self.usual_dayfirst if self.dayfirst is None else self.dayfirst

    def read(self, column: Column) -> Times:
        column = plain(column)
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            return _from_arrow(column)
        if is_numeric(column):
            return _from_numbers(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        try:
            cells = column.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            cells = text(column, self.account)
        return _uniform(cells) or self._spelled(text(cells, self.account))

    def _spelled(self, cells: pa.StringArray) -> Times:
        """The slow way, in which each distinct cell may have its own form."""
        coded = cells.dictionary_encode()
        distinct = pc.utf8_lower(coded.dictionary)
        distinct = pc.replace_substring_regex(distinct, r"^(\d{4})(\d\d)(\d\d)([t _])", r"\1-\2-\3\4")
        as_dates = self._from_words(distinct)
        if pc.any(pc.match_substring_regex(distinct, r"^\d[.,]\d{1,6}e\+?\d\d?$")).as_py():
            raise InputError(
                "its times were rounded to a few digits (such as 1.7E+09), as spreadsheets do; export them in full"
            )
        numeric = pc.match_substring_regex(distinct, r"^\d+([.,]\d*)?(e\+?\d\d?)?$")
        numbers = pc.replace_substring(pc.if_else(numeric, distinct, "nan"), ",", ".").cast(pa.float64())
        as_numbers = _from_numbers(numbers.to_numpy(zero_copy_only=False))
        index = coded.indices.to_numpy()
        return Times._make(np.where(mask(numeric), *both)[index] for both in zip(as_numbers, as_dates, strict=True))

    def _from_words(self, cells: pa.StringArray) -> Times:
        parts = pc.extract_regex(cells, _SPELLED)
        fields = {field.name: column.fill_null("") for field, column in zip(parts.type, parts.flatten(), strict=True)}
        matched = mask(parts.is_valid())
        year, month, day = self._dates(fields, matched)
        seconds, valid = _time_of_day(fields)
        valid &= matched & (year > 1700) & (year < 2250) & (month >= 1) & (month <= 12) & (day >= 1)
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
        days = months.astype("datetime64[D]").astype(np.int64) + day - 1
        valid &= days < (months + 1).astype("datetime64[D]").astype(np.int64)
        offset = _whole(fields["hours"]) * 3600 + _whole(fields["minutes"]) * 60
        offset = np.where(mask(pc.equal(fields["sign"], "-")), -offset, offset)
        fraction = _whole(pc.utf8_rpad(fields["fraction"], 6, "0"))
        micros = (days * _DAY_SECONDS + seconds - offset) * SECOND + fraction
        absolute = mask(pc.or_(pc.not_equal(fields["utc"], ""), pc.not_equal(fields["sign"], "")))
        return Times(micros, absolute, valid)

    def _dates(self, fields: dict[str, pa.StringArray], matched: Bools) -> tuple[Ints, Ints, Ints]:
        """Year, month and day from a date's three parts, which are a, b and c in the order written."""
        a, b, c = (_whole(fields[name]) for name in "abc")
        a_month, b_month = (_named_month(fields[name]) for name in "ab")
        year_first = (pc.utf8_length(fields["a"]).to_numpy() == 4) & (a_month == 0)
        if self.dayfirst is None:
            doubtful = matched & ~year_first & (a >= 1) & (b >= 1) & (np.minimum(a, b) <= 12) & (np.maximum(a, b) <= 31)
            self.dayfirst = _shown_dayfirst(a[doubtful], b[doubtful], c[doubtful])
        month_leads = (a_month > 0) | ((b_month == 0) & (not self.dayfirst))
        a = a + a_month
        b = b + b_month
        year = np.select([year_first, c < _CENTURY_PIVOT, c < 100], [a, 2000 + c, 1900 + c], c)
        month = np.where(year_first | ~month_leads, b, a)
        day = np.select([year_first, month_leads], [c, b], a)
        return year, month, day


def to_the_second(micros: SupportsInt) -> np.datetime64:
    """A time as messages show it."""
    return np.datetime64(int(micros), "us").astype("datetime64[s]")


def _shown_dayfirst(a: Ints, b: Ints, year: Ints) -> bool | None:
    """Whether dates written a/b/year have the day first; None if it makes no difference to these."""
    day_first = bool((a > 12).any())
    month_first = bool((b > 12).any())
    if day_first and month_first:
        raise InputError("some dates have the day first and some the month; choose with --dayfirst or --monthfirst")
    if day_first or month_first:
        return day_first
    if (a != b).any():
        at = np.argmax(a != b)
        raise Undecided(f"the date {a[at]}/{b[at]}/{year[at]} can be read in two ways; give --dayfirst or --monthfirst")
    return None


def _time_of_day(fields: dict[str, pa.StringArray]) -> tuple[Ints, Bools]:
    """Seconds since midnight, and whether a clock could show them. 24:00 and leap seconds pass."""
    hour, minute, second = (_whole(fields[name]) for name in ("hour", "minute", "second"))
    half = fields["half"].to_numpy(zero_copy_only=False)
    ends_day = hour * 3600 + minute * 60 + second == _DAY_SECONDS
    valid = ((hour < 24) | ends_day) & (minute < 60) & (second <= 60) & ((half == "") | (hour <= 12))
    hour = np.select([half == "a", half == "p"], [hour % 12, hour % 12 + 12], hour)
    return hour * 3600 + minute * 60 + second, valid


def _named_month(cells: pa.StringArray) -> Ints:
    """1 to 12 for a month's name, otherwise 0."""
    return pc.index_in(pc.utf8_slice_codeunits(cells, 0, 3), _MONTHS).fill_null(-1).to_numpy() + 1


def _whole(cells: pa.StringArray) -> Ints:
    return np.asarray(pc.if_else(pc.ascii_is_decimal(cells), cells, "0").cast(pa.int64()).to_numpy())


def _uniform(cells: pa.StringArray) -> Times | None:
    """The quick way, for a column in which every cell has the same machine-written form."""
    first = cells[0].as_py() if len(cells) else None
    if not first or "E" in first or "e" in first:
        return None
    if first[4:5] == "/":
        cells = _dashed(cells)
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")) if first[4:5] in "-/" else (pa.float64(),):
        try:
            cells[:1].cast(kind)
            cast = cells.cast(kind)
        except pa.ArrowInvalid:
            continue
        return _from_numbers(cast.to_numpy(zero_copy_only=False)) if kind == pa.float64() else _from_arrow(cast)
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


def _from_numbers(numbers: Floats) -> Times:
    """Epoch seconds, milli-, micro- or nanoseconds by their size; 20140301 and spreadsheet serial days as dates."""
    valid = (numbers >= 0) & (numbers < 9e18)
    numbers = np.where(valid, numbers, 0.0)
    per_unit = np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1e6, 1e3, 1.0], 1e-3)
    micros = np.rint(np.minimum(numbers * per_unit, _LATEST)).astype(np.int64)
    absolute = valid.copy()
    valid &= (numbers == 0) | (numbers >= _LEAST_EPOCH)
    serial = (numbers >= _SERIAL_1970) & (numbers < _SERIAL_2100)
    micros[serial] = np.rint((numbers[serial] - _SERIAL_1970) * _DAY_SECONDS).astype(np.int64) * SECOND
    valid[serial] = True
    absolute[serial] = False
    for digits, form in _PACKED_DATES.items():
        one_year = 10 ** (digits - 4)
        packed = np.flatnonzero((numbers >= 1970 * one_year) & (numbers < 2100 * one_year))
        if len(packed):
            written = pa.array(numbers[packed].astype(np.int64)).cast(pa.string())
            parsed = _from_arrow(pc.strptime(written, form, "us", error_is_null=True))
            micros[packed], absolute[packed], valid[packed] = parsed
    return Times(micros, absolute, valid & (micros < _LATEST))
