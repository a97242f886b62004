"""Delimited text as batches of raw columns: CSV and its relatives, Zeek's TSV, and VPC flow logs."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa
from pyarrow import csv as arrow_csv

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.columns.values import decode
from jaxnet.io.formats.layouts import Layout, Recogniser, key, positions
from jaxnet.io.settings import CUT_OFF, MALFORMED, Account

_HEADER_WITHIN, _SAMPLE_ROWS = 60, 300
_VPC_HEADER = ["version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport", "protocol"]
_VPC_HEADER += ["packets", "bytes", "start", "end", "action", "log-status"]
_VPC_ROW = re.compile(r"(\d{4}-\S+ )?2 \S+ \S+( \S+){7} \d+ \d+ \S+ (OK|NODATA|SKIPDATA)")
_FOOTER = re.compile(r"(Summary|flows[,;\t]bytes[,;\t]packets.*|[\d.,;\t ]+|No matching flows)")


class Batch(NamedTuple):
    layout: Layout
    columns: dict[str, Any]
    delimiter: str | None = None
    header: dict[str, str] | None = None  # each column's title, to spot a header repeated among the rows


class NoHeader(Exception):
    def __init__(self, first_row: list[str]) -> None:
        self.first_row = first_row


class _Shape(NamedTuple):
    layout: Layout
    header: list[str]
    delimiter: str
    quoted: bool = True


def batches(blocks: Iterator[bytes], recognise: Recogniser, account: Account, live: bool) -> Iterator[Batch]:
    head = b""
    for block in chain(blocks, [b""]):
        head += block
        if head.lstrip().startswith(b"#separator"):
            yield from _zeek(chain([head], blocks), recognise, account)
            return
        if head.strip() == b"No matching flows":
            return
        try:
            shape, offset = _find_header(head, recognise, account)
        except NoHeader:
            if live and block and head.count(b"\n") < _HEADER_WITHIN:
                continue
            raise
        for body in chain([head[offset:]], blocks):
            yield from _parse(body, shape, account)
        return


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _find_header(head: bytes, recognise: Recogniser, account: Account) -> tuple[_Shape, int]:
    """The first line that is a known header under some delimiter, and where the rows start."""
    raw = head[: 4 * MAX_LINE_BYTES].splitlines(keepends=True)[: _HEADER_WITHIN + _SAMPLE_ROWS]
    lines = [line.decode("utf-8", "replace").rstrip("\r\n") for line in raw]
    offset, widest = 0, list[str]()
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        if (match := _VPC_ROW.fullmatch(line.strip())) and (layout := recognise(_VPC_HEADER, [])):
            return _Shape(layout, ["exported"] * bool(match[1]) + _VPC_HEADER, " "), offset
        offset += len(raw[number])
        for delimiter in [*sorted((mark for mark in ",;\t|" if mark in line), key=lambda mark: -line.count(mark)), " "]:
            header = _split(line, delimiter)
            widest = header if len(header) > len(widest) and number < 5 and (delimiter != " " or not widest) else widest
            rows = [_split(row, delimiter) for row in lines[number + 1 : number + _SAMPLE_ROWS]] if header else []
            if header and (layout := recognise(header, rows)):
                if layout.labels and "\ufffd" in line:
                    header = _split(decode(raw[number], account).rstrip("\r\n"), delimiter)
                    layout = replace(layout, labels={label: header[int(label[1:])] for label in layout.labels})
                return _Shape(layout, header, delimiter), offset
    raise NoHeader(widest)


def _zeek(blocks: Iterator[bytes], recognise: Recogniser, account: Account) -> Iterator[Batch]:
    """Each #fields line governs the rows after it."""
    shape, delimiter = None, "\t"
    for block in blocks:
        for at, part in enumerate(_directives(block)):
            if at % 2 == 0:
                if shape:
                    yield from _parse(part, shape, account)
                else:
                    account.drop(MALFORMED, len(part.split()) and len(part.strip().splitlines()))
                continue
            line = part.decode("utf-8", "replace").strip("\r\n")
            if match := re.match(r"#separator \\x([0-7][0-9a-f])", line):
                delimiter = chr(int(match[1], 16))
                if delimiter in "\r\n\0":
                    raise InputError(f"has the line {line!r}, which names no usable separator")
            word, *values = line.rstrip(delimiter).split(delimiter)
            if word == "#path" and values and not values[0].startswith("conn"):
                raise InputError(f"is Zeek's {values[0]} log, whose rows are not connections; give conn.log")
            if word == "#fields":
                if not (layout := recognise(values, [])):
                    raise NoHeader(values)
                shape = _Shape(layout, values, delimiter, quoted=False)


def _directives(block: bytes) -> list[bytes]:
    """Rows and # lines in turn. After a crash, a new header may begin in the middle of a line."""
    return re.split(rb"((?:^#|#separator ).*\n?)", block, flags=re.MULTILINE) if b"#" in block else [block]


def _parse(block: bytes, shape: _Shape, account: Account) -> Iterator[Batch]:
    if not block or block.isspace():
        return
    where, width = positions(shape.layout, shape.header), len(shape.header)
    if shape.delimiter == " " and re.search(rb"  | \r?$|^ ", block[:4096], re.MULTILINE):
        block = re.sub(rb"(?m)^ +| +(?= |\r?$)", b"", block)
    elif b' "' in block[:4096] and shape.quoted:
        block = re.sub(rb"(" + re.escape(shape.delimiter.encode()) + rb') +"', rb'\1"', block)
    # Rows may all carry more empty fields than the header has, or fewer where the header ends in delimiters.
    first = _split(
        block[:MAX_LINE_BYTES].lstrip(b"\r\n").split(b"\n", 1)[0].decode("utf-8", "replace").rstrip("\r"),
        shape.delimiter,
    )
    named = max(at for at, name in enumerate(shape.header) if name) + 1
    usual = len(first) if len(first) >= named and not any(first[width:]) else width
    table, odd = _read(block, shape, where, usual)
    mended, last = [], block.rstrip(b"\r\n").rsplit(b"\n", 1)[-1].decode("utf-8", "replace") if odd else ""
    for line in odd:
        cells = _split(line, shape.delimiter) if shape.quoted else line.split(shape.delimiter)
        complete = block.endswith(b"\n") or line != last
        if (
            not any(cells)
            or line.startswith("#")
            or (shape.layout.name == "nfdump" and _FOOTER.fullmatch(line.strip()))
        ):
            continue
        if len(cells) > 2 and {key(cell) for cell in cells} >= set(shape.layout.source) and not shape.layout.labels:
            raise InputError(
                f"changes its columns partway, at the line {line[:60]!r}; give the parts as separate files"
            )
        short = len(cells) < named and not (shape.layout.kind == "matrix" and complete and len(cells) >= 2)
        if short or any(cells[width:]):
            account.drop(MALFORMED if complete else CUT_OFF, line.count("\n") + 1)
        else:
            mended.append(cells + [""] * width)
    if mended:
        table = _mend(block, shape, where, table, mended)
    titles = {name: shape.header[at] for name, at in where.items()}
    if table.num_rows:
        yield Batch(shape.layout, {name: table[str(at)] for name, at in where.items()}, shape.delimiter, titles)


def _mend(block: bytes, shape: _Shape, where: dict[str, int], table: Any, mended: list[list[str]]) -> Any:
    """Put ragged rows back. A matrix fills times down from row to row, so there they keep their places."""
    if shape.layout.kind == "matrix":
        lines, width = block.decode("utf-8", "surrogateescape").splitlines(), len(shape.header)
        rows = [
            _split(line, shape.delimiter)
            for line in lines[
                : None if block.endswith(b"\n") or len(_split(lines[-1], shape.delimiter)) >= width else -1
            ]
        ]
        mended, table = [row + [""] * width for row in rows if len(row) >= 2 and not any(row[width:])], table[:0]
    extra = {
        name: pa.array([row[int(name)].encode("utf-8", "surrogateescape") for row in mended], pa.binary())
        for name in table.column_names
    }
    return pa.concat_tables([table, pa.table(extra)])


def _read(block: bytes, shape: _Shape, where: dict[str, int], width: int) -> tuple[Any, list[str]]:
    """The wanted columns of the rows that have `width` fields, and the text of the other rows."""
    odd: list[str] = []
    wanted = [str(at) for at in sorted(set(where.values()))]

    def set_aside(row: Any) -> str:
        odd.append(row.text)
        return "skip"

    def read(data: bytes, handler: Any) -> Any:
        quoted = shape.quoted and b'"' in data
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                column_names=list(map(str, range(width))), block_size=2 * MAX_LINE_BYTES, use_threads=not handler
            ),
            arrow_csv.ParseOptions(
                delimiter=shape.delimiter,
                quote_char=quoted and '"',
                newlines_in_values=quoted,
                invalid_row_handler=handler,
            ),
            arrow_csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.binary())),
        )

    if shape.quoted and block.count(b'"') % 2:
        # A quote that never closes would swallow the rows after it.
        lines = block.splitlines(keepends=True)
        broken = [line.count(b'"') % 2 and re.search(rb'(^|[,;\t|])"([^"]|"")*$', line) is not None for line in lines]
        odd += ["?" for flag in broken if flag]
        block = b"".join(line for line, flag in zip(lines, broken, strict=True) if not flag) + b"\n"
    try:
        return read(block, None), odd
    except pa.ArrowInvalid:
        pass
    try:
        block.decode()
    except UnicodeDecodeError:
        # The handler is given text, so rows that are not UTF-8 are sorted out by hand.
        lines, mark = block.splitlines(), shape.delimiter
        fits = [len(_split(line.decode("latin-1"), mark)) == width for line in lines]
        odd += [line.decode("utf-8", "surrogateescape") for line, fit in zip(lines, fits, strict=True) if not fit]
        block = b"\n".join(line for line, fit in zip(lines, fits, strict=True) if fit) + b"\n"
        return _or_refuse(read, block, None), odd
    return _or_refuse(read, block, set_aside), odd


def _or_refuse(read: Any, block: bytes, handler: Any) -> Any:
    try:
        return read(block, handler)
    except pa.ArrowInvalid as error:
        raise InputError(f"cannot be split into columns ({str(error)[:120]!r}); check its quotes") from None
