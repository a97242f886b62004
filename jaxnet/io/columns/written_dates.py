"""Dates and times as people write them: with month names, the year last, or a twelve-hour clock.

One pattern runs over a whole column inside Arrow. `bench/dates.py` compares it with pandas and dateutil.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.columns.values import Undecided, mask

SECOND = 1_000_000  # times are whole microseconds since 1970
DAY_SECONDS = 86_400
_CENTURY_PIVOT = 69  # as in POSIX, the year 68 is 2068 and 69 is 1969
_MONTHS = pa.array(["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"])
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DATE = (
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(?P<c>\d{4}|\d{1,2})\.?"
)
_BEFORE_CLOCK = r"(?:t|[ ,:_]+(?:at |@ |- )?)"  # Kibana writes the @
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?)?"
    r"[ \x{202f}\x{a0}]*(?:(?P<half>[ap])(?:\.?m\.?)?)?"
)
# After an offset, Go and JavaScript add the zone's name.
_ZONE = r" *(?P<utc>z|utc|gmt)? *(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?(?: [a-z]{3,5}| \([^()]*\))?)?"
_MOMENT = f"^{_WEEKDAY}{_DATE}(?:{_BEFORE_CLOCK}{_CLOCK})?{_ZONE}$"
# Other forms, each with the way to write it as one that the pattern knows.
_REWRITTEN = {
    r"^(\d{4})(\d\d)(\d\d)([t _])": r"\1-\2-\3\4",  # ISO 8601's basic form
    r"^([a-z]{3} +[a-z]{3} +\d\d?) (\d\d:\d\d:\d\d(?: utc| gmt)?) (\d{4})$": r"\1 \3 \2",  # as `date` prints it
}


class Times(NamedTuple):
    micros: Ints
    absolute: Bools  # an instant, given as UTC; otherwise a clock reading with no zone
    valid: Bools


class DayOrder:
    """Whether one file's dates have the day or the month first."""

    def __init__(self, account: Account, dayfirst: bool | None, usual_dayfirst: bool | None) -> None:
        self.dayfirst = dayfirst
        self._account = account
        self._usual_dayfirst = usual_dayfirst
        self._may_doubt_year = dayfirst is None  # the user who gives an order has said that the year is last
        self._is_unsaid = False  # the order is the format's, and the user has not been told

    def settle(self) -> None:
        """No row showed the order, so take the format's own, if it has one."""
        if self.dayfirst is None and self._usual_dayfirst is not None:
            self.dayfirst = self._usual_dayfirst
            self._is_unsaid = True

    def consider(self, a: Ints, b: Ints, year: Ints) -> None:
        """Take in dates written a/b/year. Raises Undecided if their order matters and nothing has shown it."""

        def example(which: Bools) -> str:
            at = which.argmax()
            return f"{a[at]}/{b[at]}/{year[at]}"

        if self.dayfirst is None:
            if (a > 12).any() and (b > 12).any():
                raise InputError(
                    f"some dates have the day first ({example(a > 12)}) and some the month ({example(b > 12)}); "
                    "choose with --dayfirst or --monthfirst"
                )
            if (a == b).all():
                return
            if (np.maximum(a, b) <= 12).all():
                raise Undecided(f"the date {example(a != b)} can be read in two ways; give --dayfirst or --monthfirst")
            self.dayfirst = bool((a > 12).any())
        first, other_flag = ("day", "--monthfirst") if self.dayfirst else ("month", "--dayfirst")
        if self._is_unsaid and (a != b).any():
            self._is_unsaid = False
            self._account.warn(
                f"No date shows which part is the day, so dates were read with the {first} first, "
                f"as is usual in this format. If that is wrong, give {other_flag}."
            )
        if ((b if self.dayfirst else a) > 12).any():
            self._account.warn(
                f"Dates were read with the {first} first, and those that cannot be were dropped as bad times. "
                f"For the other order, give {other_flag}."
            )
        if self._may_doubt_year and self.dayfirst and _may_be_year_first(a, b, year):
            self._may_doubt_year = False
            self._account.warn(
                f"Short dates were read with the year last, so {a[0]:02}-{b[0]:02}-{year[0]:02} is in "
                f"{2000 + year[0]}. If the year is first, write it with four digits; if not, --dayfirst says so."
            )


def _may_be_year_first(a: Ints, b: Ints, c: Ints) -> bool:
    """Whether the dates a/b/c also exist as year/month/day, and then lie at least as close together."""
    if not len(a) or (a == c).all():
        return False
    year_first, exists = days_since_1970(2000 + a, b, c)
    year_last, _ = days_since_1970(2000 + c, b, a)
    return bool(exists.all() and np.ptp(year_first) <= np.ptp(year_last))


def from_words(cells: pa.StringArray, order: DayOrder) -> Times:
    """Cells in lower case, each of which may have its own form."""
    for pattern, replacement in _REWRITTEN.items():
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    parts = pc.extract_regex(cells, _MOMENT)
    fields = {field.name: column.fill_null("") for field, column in zip(parts.type, parts.flatten(), strict=True)}
    matched = mask(parts.is_valid())
    days, is_date = days_since_1970(*_date(fields, matched, order))
    seconds, is_clock = _time_of_day(fields)
    offset_hours = _whole(fields["hours"])
    offset_minutes = _whole(fields["minutes"])
    offset = offset_hours * 3600 + offset_minutes * 60
    offset = np.where(mask(pc.equal(fields["sign"], "-")), -offset, offset)
    fraction = _whole(pc.utf8_rpad(fields["fraction"], 6, "0"))
    micros = (days * DAY_SECONDS + seconds - offset) * SECOND + fraction
    absolute = mask(pc.or_(pc.not_equal(fields["utc"], ""), pc.not_equal(fields["sign"], "")))
    return Times(micros, absolute, matched & is_date & is_clock & (offset_hours < 24) & (offset_minutes < 60))


def days_since_1970(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Bools]:
    """Also whether the calendar has each date, in years that pandas can hold."""
    valid = (year > 1700) & (year < 2250) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    return days, valid & (days < (months + 1).astype("datetime64[D]").astype(np.int64))


def _date(fields: dict[str, pa.StringArray], matched: Bools, order: DayOrder) -> tuple[Ints, Ints, Ints]:
    """Year, month and day from a date's three parts, which are a, b and c in the order written."""
    a, b, c = (_whole(fields[name]) for name in "abc")
    a_month, b_month = (_named_month(fields[name]) for name in "ab")
    year_first = (pc.utf8_length(fields["a"]).to_numpy() == 4) & (a_month == 0)
    doubtful = matched & ~year_first & (a >= 1) & (b >= 1) & (np.minimum(a, b) <= 12) & (np.maximum(a, b) <= 31)
    order.consider(a[doubtful], b[doubtful], c[doubtful])
    month_leads = (a_month > 0) | ((b_month == 0) & (not order.dayfirst))
    a = a + a_month
    b = b + b_month
    year = np.select([year_first, c < _CENTURY_PIVOT, c < 100], [a, 2000 + c, 1900 + c], c)
    month = np.where(year_first | ~month_leads, b, a)
    day = np.select([year_first, month_leads], [c, b], a)
    return year, month, day


def _time_of_day(fields: dict[str, pa.StringArray]) -> tuple[Ints, Bools]:
    """Seconds since midnight, and whether a clock could show them. 24:00 and leap seconds pass."""
    hour, minute, second = (_whole(fields[name]) for name in ("hour", "minute", "second"))
    half = fields["half"].to_numpy(zero_copy_only=False)
    ends_day = hour * 3600 + minute * 60 + second == DAY_SECONDS
    valid = ((hour < 24) | ends_day) & (minute < 60) & (second <= 60) & ((half == "") | (hour <= 12))
    hour = np.select([half == "a", half == "p"], [hour % 12, hour % 12 + 12], hour)
    return hour * 3600 + minute * 60 + second, valid


def _named_month(cells: pa.StringArray) -> Ints:
    """1 to 12 for a month's name, otherwise 0."""
    return pc.index_in(pc.utf8_slice_codeunits(cells, 0, 3), _MONTHS).fill_null(-1).to_numpy() + 1


def _whole(cells: pa.StringArray) -> Ints:
    return np.asarray(pc.if_else(pc.ascii_is_decimal(cells), cells, "0").cast(pa.int64()).to_numpy())
