"""The file of periods to ignore."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import pyarrow as pa

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath
from jaxnet.io.account import Account
from jaxnet.io.columns.listed import Line, read_lines
from jaxnet.io.columns.times import TimeReader
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.layout import key

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)?"
# A cell that starts like this is meant as a time, so it is an error if it is none. Other cells are names and remarks.
_TIME_LIKE = re.compile(rf"{_WEEKDAY}(\d+[-/.]\d|\d{{5}}|\d+\w*\W+\w+\W+\d|\d+\w*\W+{_MONTH}|{_MONTH}\W+\d)", re.I)
_DATE_WITHIN = re.compile(r"\d[-/.]\d")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.IGNORECASE)
_UNTIL = re.compile(r" +(?:to|until|-|–) +| *\.\. *|/(?=\d{4}-)")
_DAY_AND_REMARK = re.compile(r"(\d+[-/.]\d+[-/.]\d+):? +\D+")
# The keys of a header's columns, which may go on: `startdate`, `endtime`.
_START_WORDS = ("start", "from", "begin", "since")
_END_WORDS = ("end", "to", "until", "stop")
_DAY_WORDS = ("date", "day", "time", "period", "holiday")
_REMEDY = "write 2014-12-25 or 2014-12-24T18:00,2014-12-27"


class _Written(NamedTuple):
    line: Line
    start: str
    end: str  # empty for a single day


def read_periods(path: FilePath, settings: Settings) -> list[tuple[datetime, datetime | None]]:
    """One day, or a start and an end, on each line. Names and remarks may stand before and after them."""
    with blaming(path):
        written = [_written(line) for line in _data_lines(read_lines(path, settings.encoding))]
        moments = _moments([cell for period in written for cell in (period.start, period.end)], settings.dayfirst)
        periods = []
        for period, start, end in zip(written, moments[::2], moments[1::2], strict=True):
            if start is None or (period.end and end is None):
                shown = ",".join(period.line.cells)
                raise InputError(
                    f"line {period.line.number} ({shown!r}) is not a day, or a start and an end; {_REMEDY}"
                )
            periods.append((start, None if end == start else end))
        return periods


def _data_lines(lines: list[Line]) -> list[Line]:
    """Without titles and headers. Under a header that names the start or the end, those columns come alone."""
    first = next((at for at, line in enumerate(lines) if any(map(_TIME_LIKE.match, line.cells))), len(lines))
    header = lines[first - 1].cells if first else []
    if not _columns(header, *_START_WORDS, *_DAY_WORDS):
        if lines and first == len(lines):
            raise InputError(f"lists no day or period; {_REMEDY}")
        if any(_DATE_WITHIN.search(cell) for line in lines[:first] for cell in line.cells):
            return lines  # what seemed a title may be a period, so it must not be passed over
    data = [line for line in lines[first:] if line.cells != header]
    starts = _columns(header, *_START_WORDS)
    ends = _columns(header, *_END_WORDS)
    if not starts or not ends:
        return data
    days = [at for at in _columns(header, "date", "day") if at < starts[0]]
    chosen = []
    for line in data:
        cells = line.cells + [""] * len(header)
        columns = [*days, *starts, *ends] if _CLOCK.fullmatch(cells[starts[0]]) else [*starts, *ends]
        chosen.append(line._replace(cells=[cells[at] for at in columns]))
    return chosen


def _columns(header: list[str], *words: str) -> list[int]:
    pattern = f"({'|'.join(words)})(s|sat|date|day|time|datetime|utc)?"
    return [at for at, name in enumerate(header) if re.fullmatch(pattern, key(name))]


def _written(line: Line) -> _Written:
    """The first time on the line, and the one straight after it. Either may have its time of day in the next cell."""
    cells = [part for cell in line.cells for part in _parts(cell.partition("#")[0].strip())]
    first = next((at for at, cell in enumerate(cells) if _TIME_LIKE.match(cell)), len(cells))
    rest = [*cells[first:], "", "", "", ""]
    start = day = rest.pop(0)
    if _CLOCK.fullmatch(rest[0]) and ":" not in day:
        start = f"{day} {rest.pop(0)}"
    end, after = rest[:2]
    if _CLOCK.fullmatch(end):
        return _Written(line, start, f"{_CLOCK.split(day)[0].rstrip(' T')} {end}")
    if not end[:1].isdigit() and not _TIME_LIKE.match(end):
        return _Written(line, start, "")
    return _Written(line, start, f"{end} {after}" if _CLOCK.fullmatch(after) else end)


def _parts(cell: str) -> list[str]:
    """A cell that was typed with a span, or with a remark after its day, as the cells that it stands for."""
    if not _TIME_LIKE.match(cell) and not _CLOCK.match(cell):
        return [cell]
    parts = _UNTIL.split(cell)
    remarked = _DAY_AND_REMARK.fullmatch(parts[-1])
    return [*parts[:-1], remarked[1]] if remarked else parts


def _moments(cells: list[str], dayfirst: bool | None) -> list[datetime | None]:
    times = TimeReader(Account(), dayfirst).read(pa.array(cells, pa.string()))
    return [
        datetime(1970, 1, 1, tzinfo=UTC if absolute else None) + timedelta(microseconds=int(micros)) if valid else None
        for micros, absolute, valid in zip(*times, strict=True)
    ]
