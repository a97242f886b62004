"""A day in one column, and the time of day in another."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Ints
from jaxnet.io.account import Account
from jaxnet.io.columns.values import mask, narrow_digits
from jaxnet.io.columns.written_dates import DAY_SECONDS, SECOND, DayOrder, Times, from_words
from jaxnet.io.sources.cells import Column, plain, text

_DAY_WORDS = ("date", "day")
_CLOCK_WORDS = ("time", "timeofday", "hour", "hourofday", "hr")
# Not just any time: beside a date, a travel time looks much like a time of day.
_STARTING_CLOCKS = [
    start + clock
    for start in ("start", "begin", "departure", "dep", "pickup", "event", "local")
    for clock in _CLOCK_WORDS
]
_SAMPLE_CELLS = 100  # enough to tell what a column holds, and quick. A judgement.
# What may surround a time of day, each with what is kept.
_TRIMMED = {
    r"^(?:1899|190[04])-\d\d-\d\d[ t]": "",  # a spreadsheet's day zero
    r"^(\d\d?(?::\d\d)?) *(?:-|–|to) *\d\d?(?::\d\d)?$": r"\1",  # a span, such as 07:00-08:00
    r"^(\d+)(?:[.,]0| ?h|(?:\.0*)?e\+?00?)$": r"\1",  # an hour with its unit, or saved as a float
    r"^(\d)\.?(\d)0*e\+?0?1$": r"\1\2",  # 1.7E+01
}
# A date with no time but midnight: in three parts, packed, or a spreadsheet's serial day.
_BARE_DAY = re.compile(r"(([a-z]+,? )?\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{1,4}\.?|\d{8}|[34]\d{4})([t ]00?(:00)+z?)?", re.I)
_CLOCK = re.compile(r"(1899-\S+ )?([01]?\d|2[0-4])([:h][0-5]\d(:\d\d(\.\d+)?)?| ?[ap]m)( ?[ap]m)?( ?[-–].*)?", re.I)
_HOUR = re.compile(r"([01]?\d|2[0-4])(\.0|[0-5]\d| ?- ?\d\d?)?")
# These are searched for in keys. Bare numbers could be anything, so their column's name must hint at a time.
_NAMES_AN_HOUR = re.compile(r"^hour(?!s|ly)|hour$|^(stunde|heure|hora|ora|uur|uhrzeit|hh|hhmm)$")
_HINTS_AT_A_TIME = re.compile(r"^(h|hod|tod|he|zeit|timebin)$|period|slot|interval")
_NAMES_NO_START = re.compile(r"dur|dauer|elapsed|travel|trip|ride|wait|delay|length|uptime|end|stop|arriv|drop|^he$")


def time_of_day_beside(time: str, keys: Sequence[str], rows: Sequence[Sequence[str]] = ()) -> tuple[str, str] | None:
    """The keys of a day's column and of its time's, such as `startdate` and `starttime`, if `time` is one of the two.

    `rows` are the first under the header, if they are known. `TimeReader.read` checks the cells in any case.
    """
    pairs = [(day, clock) for day in keys for clock in _clock_keys(day) if clock in keys and time in (day, clock)]
    # A `day` may be the week's, and `starttime` goes with `startdate` sooner than with any other.
    for day, clock in sorted(pairs, key=lambda pair: ("date" not in pair[0], pair[1] not in _named_alike(pair[0]))):
        at = keys.index(clock)
        cells = pa.array([row[at] for row in rows if len(row) > at], pa.string())
        if not len(cells) or TimeOfDayReader(Account()).fits(cells):
            return day, clock
    return _pair_by_cells(time, keys, rows)


def possible_times_of_day(day: str, keys: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """The columns whose cells could be times of day, if those of `day` have none."""
    if not _holds(_BARE_DAY, day, keys, rows):
        return []
    hinted = [name for name in keys if _NAMES_AN_HOUR.search(name) or _HINTS_AT_A_TIME.search(name)]
    return [
        name
        for name in keys
        if name and (_holds(_CLOCK, name, keys, rows) or (name in hinted and _holds(_HOUR, name, keys, rows)))
    ]


def _pair_by_cells(time: str, keys: Sequence[str], rows: Sequence[Sequence[str]]) -> tuple[str, str] | None:
    """Under unfamiliar names, and only where there is no choice to make."""
    if _holds(_CLOCK, time, keys, rows):
        days = [name for name in keys if "dat" in name and _holds(_BARE_DAY, name, keys, rows)]
        return (days[0], time) if len(days) == 1 else None
    clocks = [
        name
        for name in possible_times_of_day(time, keys, rows)
        if not _NAMES_NO_START.search(name) and (_NAMES_AN_HOUR.search(name) or _holds(_CLOCK, name, keys, rows))
    ]
    return (time, clocks[0]) if len(clocks) == 1 else None


def _holds(form: re.Pattern[str], column: str, keys: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether most of the first cells that are filled have this form."""
    if column not in keys:
        return False
    at = keys.index(column)
    cells = [row[at].strip() for row in rows[:_SAMPLE_CELLS] if len(row) > at and row[at]]
    return 2 * sum(bool(form.fullmatch(cell)) for cell in cells) > len(cells)


def _clock_keys(day: str) -> list[str]:
    """What the time's column may be called: like the day's, or failing that as any start is."""
    alike = _named_alike(day)
    return [*alike, *_CLOCK_WORDS, *_STARTING_CLOCKS] if day.endswith("date") or day in _DAY_WORDS else alike


def _named_alike(day: str) -> list[str]:
    return [day.replace(word, clock) for word in _DAY_WORDS if word in day for clock in _CLOCK_WORDS]


class TimeOfDayReader:
    """Reads one file's times of day: `7`, `07:05`, `7:05 PM`, `0705`, or a spreadsheet's fraction of a day."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._digits = 0  # of bare numbers: 2 for hours, 4 with minutes, 6 with seconds

    def fits(self, column: Column) -> bool:
        """Whether most of the first cells that are filled are times of day."""
        sample = column[:_SAMPLE_CELLS]
        filled = np.count_nonzero(mask(pc.not_equal(self._text(sample), "")))
        return bool(2 * np.count_nonzero(TimeOfDayReader(self._account).read(sample).valid) > filled)

    def read(self, column: Column) -> Times:
        """As times on 1 January 1970."""
        coded = self._text(column).dictionary_encode()
        cells = pc.utf8_lower(narrow_digits(coded.dictionary))
        for pattern, kept in _TRIMMED.items():
            cells = pc.replace_substring_regex(cells, pattern, kept)
        index = coded.indices.to_numpy()
        is_fraction = mask(pc.match_substring_regex(cells, r"^0[.,]\d+$"))
        if is_fraction.any() and not pc.any(pc.match_substring_regex(cells, r"^0?[1-9]")).as_py():
            times = _from_fractions(cells, is_fraction | mask(pc.equal(cells, "0")))
        else:
            on_one_day = pc.binary_join_element_wise("1970-01-01", self._padded(cells, index), " ")
            times = from_words(on_one_day, DayOrder(self._account, None, None))
        return Times._make(field[index] for field in times)

    def _text(self, column: Column) -> pa.StringArray:
        column = plain(column)
        if pa.types.is_duration(column.type):
            column = column.cast(pa.duration("us"), safe=False).cast(pa.int64()).cast(pa.timestamp("us"))
            return text(pc.replace_substring(column.cast(pa.string()), "1970-01-01 ", ""), self._account)
        return text(column, self._account)

    def _padded(self, cells: pa.StringArray, index: Ints) -> pa.StringArray:
        """Bare numbers lose their first zeros: among numbers like 1730, a 5 is five past midnight."""
        is_bare = pc.ascii_is_decimal(cells)
        lengths = pc.utf8_length(cells).to_numpy()[index][mask(is_bare)[index]]
        if len(lengths):
            usual = int(np.median(lengths))
            self._digits = max(self._digits, min(usual + usual % 2, len("hhmmss")))
        cells = pc.if_else(is_bare, pc.utf8_lpad(cells, self._digits, "0"), cells)
        return pc.if_else(pc.equal(cells, ""), "?", cells)  # or an empty cell would pass for midnight


def _from_fractions(cells: pa.StringArray, is_fraction: Bools) -> Times:
    days = pc.replace_substring(pc.if_else(is_fraction, cells, "0"), ",", ".").cast(pa.float64()).to_numpy()
    return Times(np.rint(days * DAY_SECONDS).astype(np.int64) * SECOND, np.zeros(len(days), bool), is_fraction)
