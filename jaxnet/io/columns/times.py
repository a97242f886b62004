"""Columns of times in any common spelling, and the bins that they fall in."""

from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.clock import follows_wall_clock, parse_moment
from jaxnet.core.errors import InputError
from jaxnet.io.columns.values import is_numeric, mask, plain, text
from jaxnet.io.settings import Account, Undecided

SECOND = 1_000_000  # times are whole microseconds since 1970
_RANGE = (-8_000_000_000 * SECOND, 9_000_000_000 * SECOND)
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
        self.account, self.dayfirst, self.usual_dayfirst = account, dayfirst, usual_dayfirst

    def settle(self) -> None:
        """No row showed the order, so take the format's own, if it has one."""
        self.dayfirst = self.usual_dayfirst if self.dayfirst is None else self.dayfirst

    def read(self, column: Any) -> Times:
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

    def _spelled(self, cells: Any) -> Times:
        coded = cells.dictionary_encode()
        cells = pc.replace_substring_regex(
            pc.utf8_lower(coded.dictionary), r"^(\d{4})(\d\d)(\d\d)([t _])", r"\1-\2-\3\4"
        )
        parts = pc.extract_regex(cells, _SPELLED)
        fields = {field.name: column.fill_null("") for field, column in zip(parts.type, parts.flatten(), strict=True)}
        hour, minute, second, hours, minutes = (
            _whole(fields[name]) for name in ("hour", "minute", "second", "hours", "minutes")
        )
        year, month, day = self._dates(fields, mask(parts.is_valid()))
        half = fields["half"].to_numpy(zero_copy_only=False)
        valid = mask(parts.is_valid()) & (year > 1700) & (year < 2250) & (month >= 1) & (month <= 12) & (day >= 1)
        valid &= (
            ((hour < 24) | (hour * 3600 + minute * 60 + second == 86_400))
            & (minute < 60)
            & (second <= 60)
            & ((half == "") | (hour <= 12))
        )
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
        days = months.astype("datetime64[D]").astype(np.int64) + day - 1
        valid &= days < (months + 1).astype("datetime64[D]").astype(np.int64)
        offset = (hours * 60 + minutes) * np.where(mask(pc.equal(fields["sign"], "-")), -60, 60)
        micros = (days * 86_400 + hour * 3600 + minute * 60 + second - offset) * SECOND + _whole(
            pc.utf8_rpad(fields["fraction"], 6, "0")
        )
        absolute = mask(pc.or_(pc.not_equal(fields["utc"], ""), pc.not_equal(fields["sign"], "")))
        numeric = pc.match_substring_regex(cells, r"^\d+([.,]\d*)?(e\+?\d\d?)?$")
        numbers = pc.replace_substring(pc.if_else(numeric, cells, "nan"), ",", ".").cast(pa.float64())
        if pc.any(pc.match_substring_regex(cells, r"^\d[.,]\d{1,6}e\+?\d\d?$")).as_py():
            raise InputError(
                "its times were rounded to a few digits (such as 1.7E+09), as spreadsheets do; export them in full"
            )
        spelled, counted = Times(micros, absolute, valid), _from_numbers(numbers.to_numpy(zero_copy_only=False))
        index = coded.indices.to_numpy()
        return Times._make(
            np.where(mask(numeric), one, other)[index] for one, other in zip(counted, spelled, strict=True)
        )

    def _dates(self, fields: dict[str, Any], matched: Bools) -> tuple[Ints, Ints, Ints]:
        a, b, c = (_whole(fields[name]) for name in "abc")
        a_name, b_name = (
            pc.index_in(pc.utf8_slice_codeunits(fields[name], 0, 3), _MONTHS).fill_null(-1).to_numpy() + 1
            for name in "ab"
        )
        year_first = pc.utf8_length(fields["a"]).to_numpy() == 4
        year_first &= a_name == 0
        doubtful = matched & ~year_first & (a >= 1) & (b >= 1) & (np.minimum(a, b) <= 12) & (np.maximum(a, b) <= 31)
        if self.dayfirst is None and doubtful.any():
            day_first, month_first = (doubtful & (a > 12)).any(), (doubtful & (b > 12)).any()
            if day_first and month_first:
                raise InputError(
                    "some dates have the day first and some the month; choose with --dayfirst or --monthfirst"
                )
            if day_first or month_first:
                self.dayfirst = bool(day_first)
            elif (doubtful & (a != b)).any():
                at = np.argmax(doubtful & (a != b))
                raise Undecided(
                    f"the date {a[at]}/{b[at]}/{c[at]} can be read in two ways; give --dayfirst or --monthfirst"
                )
        month_leads = (a_name > 0) | ((b_name == 0) & (not self.dayfirst))
        a, b = a + a_name, b + b_name
        year = np.where(year_first, a, np.where(c < 69, 2000 + c, np.where(c < 100, 1900 + c, c)))
        return year, np.where(year_first | ~month_leads, b, a), np.where(year_first, c, np.where(month_leads, b, a))


def _whole(cells: Any) -> Ints:
    return np.asarray(pc.if_else(pc.ascii_is_decimal(cells), cells, "0").cast(pa.int64()).to_numpy())


def _uniform(cells: Any) -> Times | None:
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


def _dashed(cells: Any) -> Any:
    """Slashes as dashes, done on the bytes: several times quicker than a string replace."""
    validity, offsets, data = cells.buffers()
    characters = np.frombuffer(data, np.uint8)
    dashed = characters - (characters == ord("/")).view(np.uint8) * np.uint8(ord("/") - ord("-"))
    return pa.Array.from_buffers(
        pa.string(), len(cells), [validity, offsets, pa.py_buffer(dashed)], offset=cells.offset
    )


def _from_arrow(column: Any) -> Times:
    zone = getattr(column.type, "tz", None)
    micros = column.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64()).fill_null(_RANGE[1]).to_numpy()
    return Times(micros, np.full(len(micros), zone is not None), (micros > _RANGE[0]) & (micros < _RANGE[1]))


def _from_numbers(numbers: Floats) -> Times:
    """Epoch seconds, milli-, micro- or nanoseconds by their size; 20140301 and spreadsheet serial days as dates."""
    valid = (numbers >= 0) & (numbers < 9e18)
    numbers = np.where(valid, numbers, 0.0)
    per_unit = np.select([numbers < 1e11, numbers < 1e14, numbers < 1e17], [1e6, 1e3, 1.0], 1e-3)
    micros, absolute = np.rint(np.minimum(numbers * per_unit, _RANGE[1])).astype(np.int64), valid.copy()
    # Small numbers are bin numbers or times of day, not moments of 1970.
    valid &= (numbers == 0) | (numbers >= 1e8)
    serial = (numbers >= 25_569) & (numbers < 73_051)
    micros[serial] = np.rint((numbers[serial] - 25_569) * 86_400).astype(np.int64) * SECOND
    valid[serial], absolute[serial] = True, False
    for digits, form in ((8, "%Y%m%d"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        packed = np.flatnonzero((numbers >= 19.7 * 10 ** (digits - 2)) & (numbers < 21 * 10 ** (digits - 2)))
        if len(packed):
            parsed = _from_arrow(
                pc.strptime(
                    pa.array(numbers[packed].astype(np.int64)).cast(pa.string()), form, "us", error_is_null=True
                )
            )
            micros[packed], absolute[packed], valid[packed] = parsed
    return Times(micros, absolute, valid & (micros < _RANGE[1]))


class Clock:
    """Places times on one axis and cuts it into bins that follow the clock.

    The axis is the written time or UTC. In a zone it is local time for long bins and UTC for short ones,
    so that an hour that comes twice is two bins and a day is always one.
    """

    def __init__(self, width: timedelta, zone: ZoneInfo | None, account: Account) -> None:
        self.width, self.zone, self.account = width, zone, account
        self.step = width // timedelta(microseconds=1)
        self.local_axis = zone is None or follows_wall_clock(width)
        self._origin = 4 * 86_400 * SECOND if width.days and width.days % 7 == 0 else 0  # weeks start on Monday
        if zone and not self.local_axis:
            self._origin = -((zone.utcoffset(datetime(2020, 1, 1)) or timedelta()) // timedelta(microseconds=1))

    def axis(self, micros: Ints, absolute: Bools) -> Ints:
        move = absolute if self.local_axis else ~absolute
        if self.zone is None or not move.any():
            return micros
        moments, placed = pd.DatetimeIndex(micros[move].astype("datetime64[us]")), micros.copy()
        if self.local_axis:
            placed[move] = (
                moments.tz_localize("UTC")
                .tz_convert(self.zone)
                .tz_localize(None)
                .to_numpy("datetime64[us]")
                .astype(np.int64)
            )
            return placed
        early, late = (
            moments.tz_localize(self.zone, np.full(len(moments), summer), "shift_forward") for summer in (True, False)
        )
        if (early != late).any():
            self.account.warn(
                "Some times fall in an hour that the clock repeats and have no offset; all went to its first pass."
            )
        placed[move] = early.tz_convert(None).to_numpy("datetime64[us]").astype(np.int64)
        return placed

    def place(self, moment: Any) -> int:
        """Where a time given by the user falls on the axis."""
        parsed = parse_moment(moment)
        written = parsed.astimezone(UTC).replace(tzinfo=None) if parsed.tzinfo else parsed
        return int(
            self.axis(np.array([written], "datetime64[us]").astype(np.int64), np.array([parsed.tzinfo is not None]))[0]
        )

    def bins(self, axis: Any) -> Any:
        return (axis - self._origin) // self.step

    def edge(self, bins: Any) -> Any:
        return bins * self.step + self._origin

    def start(self, bin_: int) -> datetime:
        written = datetime(1970, 1, 1) + timedelta(microseconds=int(self.edge(bin_)))
        return (
            written.replace(tzinfo=self.zone) if self.local_axis else written.replace(tzinfo=UTC).astimezone(self.zone)
        )

    def cannot_be_told(self, bin_: int) -> bool:
        """Whether a short bin lies in an hour that the clock repeats, which times with no offset cannot split."""
        start = self.start(bin_)
        return not self.local_axis and start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset()
