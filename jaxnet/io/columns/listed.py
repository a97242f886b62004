"""A list that may have no header, such as of nodes or of days, as lines of cells from any kind of file."""

import csv
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath
from jaxnet.io.account import Account
from jaxnet.io.columns.side_text import side_encoding
from jaxnet.io.sources import tables
from jaxnet.io.sources.batch import Batch, Header, NoHeader, OwnReader, Recogniser
from jaxnet.io.sources.cells import decode, text
from jaxnet.io.sources.layout import Layout, key

_TEXT = Layout(name="list", kind="side")
_JSON_RECORDS = re.compile(rb"(\[\s*)?\{")
# A # opens a remark at the start of a line or after a space, unless it numbers something, as in "Dock #3".
_REMARK = re.compile(r'^"?#|\s#(?!\d)')
_NO_ENTRY = re.compile(r'"?sep=."?|```\w*')  # Excel's hint, and the fence around text copied from Markdown
_QUOTED = re.compile(r'"[^"]*"')
_DELIMITERS = "\t;,|"  # a name is likelier to hold the later ones
_SPACES = " \t\xa0\x1a"


class Line(NamedTuple):
    number: int
    cells: list[str]  # without any remark
    written: str = ""  # the whole of a line of text


def read_lines(path: FilePath, encoding: str | None) -> list[Line]:
    """The lines that hold something. A table's column names are its first line."""
    account = Account()
    as_text = OwnReader(claims=lambda start: not _JSON_RECORDS.match(start), read=_whole_text)
    recogniser = Recogniser(_every_column, headerless=(), empty_reports=(), own_readers=(as_text,))
    lines: list[Line] = []
    try:
        for batch in tables.batches(path, recogniser, account, encoding=side_encoding(path, encoding)):
            if batch.layout is _TEXT:
                lines += _of_text(batch.columns["text"][0].as_py())
            else:
                columns = [text(column, account).to_pylist() for column in batch.columns.values()]
                rows = [list(batch.columns), *map(list, zip(*columns, strict=True))]
                lines += [Line(number, cells) for number, cells in enumerate(rows, 1)]
    except tables.Empty:
        return []
    except NoHeader:
        raise InputError("holds no list; write one entry on each line") from None
    if account.dropped:
        raise InputError(f"has {account.dropped.total()} malformed records; write one entry on each line")
    return [line for line in lines if any(line.cells)]


def _every_column(header: Header) -> Layout | None:
    keys = tuple(filter(None, map(key, header.names)))
    return Layout(name="list", kind="side", others=keys) if keys else None


def _whole_text(pieces: Iterator[bytes], _: Recogniser, account: Account) -> Iterator[Batch]:
    yield Batch(_TEXT, {"text": pa.array([decode(b"".join(pieces), account)])})


def _of_text(content: str) -> list[Line]:
    if (entries := _json_list(content)) is not None:
        return [Line(number, [entry]) for number, entry in enumerate(entries, 1)]
    lines = content.splitlines()
    delimiters = sorted(_DELIMITERS, key=lambda mark: sum(mark in line for line in lines), reverse=True)
    return [
        Line(number, _cells(line, delimiters), line.strip(_SPACES))
        for number, line in enumerate(lines, 1)
        if not _NO_ENTRY.fullmatch(line)
    ]


def _json_list(content: str) -> list[str] | None:
    try:
        entries = json.loads(content, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return None
    return entries if isinstance(entries, list) and all(isinstance(entry, str) for entry in entries) else None


def _cells(line: str, delimiters: list[str]) -> list[str]:
    """Split at the first of the delimiters that the line has."""
    unquoted = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), line)
    if remark := _REMARK.match(line) or _REMARK.search(unquoted):
        line, unquoted = line[: remark.start()], unquoted[: remark.start()]
    delimiter = next((mark for mark in delimiters if mark in unquoted), ",")
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip(_SPACES) for cell in cells]
