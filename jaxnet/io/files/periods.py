"""The file of periods to ignore."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import pyarrow as pa

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath
from jaxnet.io.account import Account
from jaxnet.io.columns.times import TimeReader
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.streams import read_text


class _Line(NamedTuple):
    number: int
    start: str
    end: str  # or a remark, or empty


def read_periods(path: FilePath, settings: Settings) -> list[tuple[datetime, datetime | None]]:
    """One day, or a start and an end, on each line. Anything after those is a remark."""
    with blaming(path):
        lines = _lines(read_text(path, settings.encoding))
        moments = _moments([cell for line in lines for cell in (line.start, line.end)], settings.dayfirst)
        periods = []
        for line, start, end in zip(lines, moments[::2], moments[1::2], strict=True):
            is_header = line is lines[0] and start is None and not any(map(str.isdigit, line.start))
            if is_header:
                continue
            if start is None or (end is None and line.end[:1].isdigit()):
                raise InputError(
                    f"line {line.number} is not a day, or a start and an end; "
                    "write 2014-12-25 or 2014-12-24T18:00,2014-12-27"
                )
            periods.append((start, None if end == start else end))
        return periods


def _lines(content: str) -> list[_Line]:
    lines = []
    for number, written in enumerate(content.splitlines(), 1):
        line = written.partition("#")[0].replace(";", ",").replace("\t", ",")
        if line.strip(' ,"'):
            start, end, *_ = (cell.strip(' "') for cell in f"{line},".split(","))
            lines.append(_Line(number, start, end))
    return lines


def _moments(cells: list[str], dayfirst: bool | None) -> list[datetime | None]:
    times = TimeReader(Account(), dayfirst).read(pa.array(cells, pa.string()))
    return [
        datetime(1970, 1, 1, tzinfo=UTC if absolute else None) + timedelta(microseconds=int(micros)) if valid else None
        for micros, absolute, valid in zip(*times, strict=True)
    ]
