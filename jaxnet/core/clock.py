"""Bin widths, moments, and where bins start."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from jaxnet.core.errors import InputError
from jaxnet.core.types import Moment, Period, Width

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
# Ten years: anything longer is a slip, and soon overflows a date.
_WIDEST_BIN = 3_660 * DAY
_UNITS = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
_WIDTH = re.compile(
    r"(?P<count>\d{1,9}(?:\.\d+)?)?\s*(?P<unit>w|weeks?|d|days?|h|hrs?|hours?|m|mins?|minutes?|s|secs?|seconds?)"
)


def parse_width(width: Width) -> timedelta:
    """A bin width from text such as `5m`, `1h` or `1d`, or from a time delta."""
    seconds = 0.0
    if isinstance(width, timedelta | np.timedelta64):
        seconds = pd.Timedelta(width).total_seconds()
    elif isinstance(width, str) and "M" not in width:  # which pandas users write for months
        match = _WIDTH.fullmatch(width.strip().lower())
        if match:
            seconds = float(match["count"] or 1) * _UNITS[match["unit"][0]]
    if not 1 <= seconds <= _WIDEST_BIN.total_seconds() or seconds % 1:
        raise InputError(f"{width!r} is not a bin width; give whole seconds or more, such as 30s, 5m, 1h, 1d or 1w")
    return timedelta(seconds=seconds)


def format_width(width: timedelta) -> str:
    seconds = int(width.total_seconds())
    return next(f"{seconds // size}{unit}" for unit, size in _UNITS.items() if seconds % size == 0)


def parse_zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; give a name such as America/New_York or UTC") from None


def parse_moment(moment: Moment) -> datetime:
    try:
        if isinstance(moment, date | np.datetime64):
            return pd.Timestamp(moment).floor("us").to_pydatetime()
        return datetime.fromisoformat(moment.strip().replace("/", "-"))
    except (ValueError, AttributeError):
        raise InputError(f"{moment!r} is not a time; write it as 2014-03-01 or 2014-03-01T08:00") from None


def follows_wall_clock(width: timedelta) -> bool:
    """Long bins keep to the local clock, so a day may have 23 hours. Short bins keep their length."""
    return width > HOUR


def seconds_of(moment: datetime) -> float:
    """Seconds since 1970, for ordering. A time with no zone is taken as written."""
    return moment.timestamp() if moment.tzinfo else (moment - datetime(1970, 1, 1)).total_seconds()


def moment_at(seconds: float, zone: tzinfo | None) -> datetime:
    """The reverse of `seconds_of`."""
    return datetime.fromtimestamp(seconds, zone) if zone else datetime(1970, 1, 1) + timedelta(seconds=seconds)


def bin_start(first: datetime, width: timedelta, index: int) -> datetime:
    if first.tzinfo is None or follows_wall_clock(width):
        return first + index * width
    return datetime.fromtimestamp(first.timestamp() + index * width.total_seconds(), first.tzinfo)


class Periods:
    """Spans of time, each a day or a (start, end) with the end excluded. One with no zone is in the bins' own."""

    def __init__(self, periods: Iterable[Period]) -> None:
        if isinstance(periods, str) or not isinstance(periods, Iterable):
            raise InputError(f"ignore is {periods!r}; give a list of days, or of (start, end) periods")
        self._spans: list[tuple[datetime, datetime]] = []
        for period in periods:
            if isinstance(period, tuple | list) and len(period) != 2:
                raise InputError(f"ignore has the period {period!r}; give a day, or (start, end)")
            start, end = period if isinstance(period, tuple | list) else (period, None)
            first = parse_moment(start)
            last = first + DAY if end is None else parse_moment(end)
            if seconds_of(last) <= seconds_of(first):
                raise InputError(f"the period from {start} to {end} is empty; its end is excluded, so give a later one")
            self._spans.append((first, last))

    def as_text(self) -> list[tuple[str, str]]:
        return [(first.isoformat(), last.isoformat()) for first, last in self._spans]

    def touch(self, start: datetime | None, end: datetime | None) -> bool:
        if start is None or end is None:
            if self._spans:
                raise InputError("periods can be ignored only where the observations have start and bin")
            return False
        for span in self._spans:
            first, last = (seconds_of(edge.replace(tzinfo=edge.tzinfo or start.tzinfo)) for edge in span)
            if first < seconds_of(end) and seconds_of(start) < last:
                return True
        return False
