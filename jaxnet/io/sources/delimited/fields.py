"""Split a block of rows into columns. Arrow takes the regular rows; the others are mended or counted here."""

import csv
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pyarrow as pa
from pyarrow import csv as arrow_csv

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.account import CUT_OFF, MALFORMED, Account
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.delimited.footers import as_exported, without_footers
from jaxnet.io.sources.delimited.quotes import Quoting
from jaxnet.io.sources.layout import Layout, key

# Padding is looked for in this much of each block, some dozens of rows, to spare a pass over all of it.
# Chosen by judgement.
_PADDING_WITHIN_BYTES = 4096
_SHORTEST_MATRIX_ROW = 2  # a time and an origin: spreadsheets may leave out the empty cells after them


class TableShape(NamedTuple):
    layout: Layout
    header: list[str]
    delimiter: str
    quoted: bool = True  # whether quotes guard a cell, or are characters like any other

    @property
    def named_width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max(at for at, name in enumerate(self.header) if name) + 1

    @property
    def free_text(self) -> range:
        """The positions from the first to the last column whose cells may hold the delimiter with no quotes."""
        if not self.layout.free_text:
            return range(0)
        found = [at for at, name in enumerate(self.header) if key(name) in self.layout.free_text]
        return range(found[0], found[-1] + 1) if found else range(0)


def split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def parse(block: bytes, shape: TableShape, account: Account) -> Iterator[Batch]:
    """One batch, or none if the block has no rows."""
    footer: list[str] = []
    if shape.layout.footer:
        block, footer = without_footers(block, shape.layout.footer)
    if not block or block.isspace():
        return
    positions = shape.layout.positions(shape.header)
    block = _without_padding(block, shape)
    # Arrow's columns are named by position, as a header's names may repeat.
    wanted = [str(at) for at in sorted(set(positions.values()))]
    width = _usual_width(block, shape)
    table = _read_regular(block, shape, wanted, width)
    if table is None:
        block = _with_quotes_closed(block, shape, wanted, account)
        table, odd_lines = _read_irregular(block, shape, wanted, width)
        footer += [as_exported(line) for line in odd_lines if _is_footer(line, shape.layout)]
        if ragged := _usable_rows(odd_lines, block, shape, account):
            table = _with_rows(table, ragged, block, shape)
    if table.num_rows:
        columns = {name: table[str(at)] for name, at in positions.items()}
        titles = {name: shape.header[at] for name, at in positions.items()}
        yield Batch(shape.layout, columns, shape.delimiter, titles, tuple(footer))


def _without_padding(block: bytes, shape: TableShape) -> bytes:
    """Remove the spaces that line up columns, and those before a quote, which Arrow would then not see as one."""
    start = block[:_PADDING_WITHIN_BYTES]
    if shape.delimiter == " " and re.search(rb"  | \r?$|^ ", start, re.MULTILINE):
        return re.sub(rb"(?m)^ +| +(?= |\r?$)", b"", block)
    if shape.quoted and b' "' in start:
        return re.sub(rb"(" + re.escape(shape.delimiter.encode()) + rb') +"', rb'\1"', block)
    return block


def _usual_width(block: bytes, shape: TableShape) -> int:
    """Rows may all carry more empty fields than the header has, or fewer where the header ends in delimiters."""
    first_line = block[:MAX_LINE_BYTES].lstrip(b"\r\n").partition(b"\n")[0]
    cells = split(first_line.decode("utf-8", "replace").rstrip("\r"), shape.delimiter)
    if len(cells) >= shape.named_width and not any(cells[len(shape.header) :]) and not shape.free_text:
        return len(cells)
    return len(shape.header)


def _has_quotes(block: bytes, shape: TableShape) -> bool:
    return shape.quoted and b'"' in block


def _read_regular(block: bytes, shape: TableShape, wanted: list[str], width: int) -> pa.Table | None:
    """The wanted columns, if each line is a row with the usual number of fields."""
    shape = shape._replace(quoted=_has_quotes(block, shape))  # so that a block with none is searched only once
    try:
        table = _read_with_arrow(block, shape, wanted, width)
    except pa.ArrowInvalid:
        return None
    if not shape.quoted:
        return table
    last_line = block[block.rfind(b"\n", 0, -1) + 1 :]
    n_lines = block.count(b"\n", 0, -1) + 1
    return table if table.num_rows == n_lines and Quoting(shape.delimiter, width, ()).is_closed(last_line) else None


def _with_quotes_closed(block: bytes, shape: TableShape, wanted: list[str], account: Account) -> bytes:
    if not _has_quotes(block, shape):
        return block
    mended, lost = Quoting(shape.delimiter, shape.named_width, set(map(int, wanted))).mended(block)
    ends_whole = block.endswith((b"\n", b"\r"))
    cut_off = int(not ends_whole and mended.count(b"\n") - 1 in lost)
    account.drop(CUT_OFF, cut_off)
    account.drop(MALFORMED, len(lost) - cut_off)
    return mended if ends_whole or cut_off else mended.removesuffix(b"\n")


def _read_irregular(block: bytes, shape: TableShape, wanted: list[str], width: int) -> tuple[pa.Table, list[str]]:
    """The wanted columns of the rows that have the usual number of fields, and the text of the other rows."""
    odd_lines: list[str] = []

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        odd_lines.append(row.text)
        return "skip"

    try:
        if _is_utf8(block):
            return _read_with_arrow(block, shape, wanted, width, set_aside), odd_lines
        # Arrow hands over an odd row as text, so rows that are not UTF-8 are sorted out here.
        regular = []
        for line in block.splitlines():
            if len(split(line.decode("latin-1"), shape.delimiter)) == width:
                regular.append(line)
            else:
                odd_lines.append(line.decode("utf-8", "surrogateescape"))
        return _read_with_arrow(b"\n".join(regular) + b"\n", shape, wanted, width), odd_lines
    except pa.ArrowInvalid as error:
        raise InputError(f"cannot be split into columns ({str(error)[:120]!r}); check its quotes") from None


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return False
    return True


def _read_with_arrow(
    block: bytes,
    shape: TableShape,
    wanted: list[str],
    width: int,
    on_odd_row: Callable[[arrow_csv.InvalidRow], str] | None = None,
) -> pa.Table:
    quoted = _has_quotes(block, shape)
    return arrow_csv.read_csv(
        pa.BufferReader(block),
        arrow_csv.ReadOptions(
            column_names=list(map(str, range(width))),
            block_size=2 * MAX_LINE_BYTES,  # Arrow needs each line to fit in a block
            # Arrow's threaded reader fails, rarely, with "a chunk failed converting", most likely by a race among its
            # tasks. On a large file `read_ahead` keeps a second core as busy.
            use_threads=False,
        ),
        arrow_csv.ParseOptions(
            delimiter=shape.delimiter,
            quote_char='"' if quoted else False,
            newlines_in_values=quoted,
            invalid_row_handler=on_odd_row,
        ),
        arrow_csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.binary())),
    )


def _is_footer(line: str, layout: Layout) -> bool:
    return layout.footer is not None and bool(layout.footer.fullmatch(as_exported(line)))


def _usable_rows(odd_lines: list[str], block: bytes, shape: TableShape, account: Account) -> list[list[str]]:
    """The cells of the lines that only have too many or too few empty fields. Damaged lines are counted."""
    layout = shape.layout
    width = len(shape.header)
    named_width = shape.named_width
    free_text = shape.free_text
    last_line = block.rstrip(b"\r\n").rpartition(b"\n")[-1].decode("utf-8", "replace")
    usable = []
    for line in odd_lines:
        cells = split(line, shape.delimiter) if shape.quoted else line.split(shape.delimiter)
        is_blank = not any(cells) and not line.strip(f'{shape.delimiter}" \t\r\xa0')
        if is_blank or line.startswith(("#", "```")) or _is_footer(line, layout):
            continue
        if free_text and len(cells) > width:
            del cells[free_text.start : free_text.start + len(cells) - width]
        is_header = len(cells) > 2 and layout.source and {key(cell) for cell in cells} >= set(layout.source)
        if is_header and not layout.labels:
            raise InputError(
                f"changes its columns partway, at the line {line[:60]!r}; give the parts as separate files"
            )
        complete = block.endswith(b"\n") or line != last_line
        may_be_short = layout.kind == "matrix" and complete and len(cells) >= _SHORTEST_MATRIX_ROW
        too_short = len(cells) < named_width and not may_be_short
        if too_short or any(cells[width:]):
            account.drop(MALFORMED if complete else CUT_OFF, line.count("\n") + 1)
        else:
            usable.append(cells + [""] * width)
    return usable


def _with_rows(table: pa.Table, rows: list[list[str]], block: bytes, shape: TableShape) -> pa.Table:
    """Put ragged rows back. A matrix fills times down from row to row, so there they keep their places."""
    if shape.layout.kind == "matrix":
        rows = _matrix_rows(block, shape)
        table = table[:0]
    added = {
        name: pa.array([row[int(name)].encode("utf-8", "surrogateescape") for row in rows], pa.binary())
        for name in table.column_names
    }
    return pa.concat_tables([table, pa.table(added)])


def _matrix_rows(block: bytes, shape: TableShape) -> list[list[str]]:
    """Every usable row of the block, in order."""
    width = len(shape.header)
    rows = [split(line, shape.delimiter) for line in block.decode("utf-8", "surrogateescape").splitlines()]
    if not block.endswith(b"\n") and len(rows[-1]) < width:
        rows.pop()  # cut off
    return [row + [""] * width for row in rows if len(row) >= _SHORTEST_MATRIX_ROW and not any(row[width:])]
