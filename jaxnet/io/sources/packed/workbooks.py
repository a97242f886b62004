"""A workbook's sheets as CSV, so that they are read as a saved sheet is, with its titles and margins."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from python_calamine import CalamineWorkbook, SheetTypeEnum

from jaxnet.core.errors import InputError
from jaxnet.io.sources.batch import NeedsConverting

# calamine holds the whole rectangle around a sheet's filled cells, at 32 bytes a cell: 1.6 GB for this many.
MAX_SHEET_CELLS = 50_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d{1,12})"[^>/]*>')
# These two only bound the memory in use at one time.
_ROWS_AT_ONCE = 20_000
_XML_BYTES_AT_ONCE = 1 << 22
_LONGEST_TAG_BYTES = 256  # a cell's tag has a place, a style and a type


def sheets(content: IO[bytes]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Each sheet's name, and its text in pieces of whole lines."""
    with _refusing_damage():
        _check_extents(content)
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            yield sheet.name, _as_csv(book, sheet.name)


def _as_csv(book: CalamineWorkbook, name: str) -> Iterator[bytes]:
    with _refusing_damage():
        sheet = book.get_sheet_by_name(name)
        if not sheet.height:
            return
        rows = sheet.iter_rows()
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            written = io.StringIO()
            csv.writer(written, lineterminator="\n").writerows(map(_as_text, row) for row in some)
            yield written.getvalue().encode()


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))  # a sheet has only floats, and the station 7 is not 7.0
    return str(cell).replace("\r", " ").replace("\n", " ")


def _check_extents(content: IO[bytes]) -> None:
    """One cell typed in a far corner would have calamine ask for more memory than there is, which ends the process."""
    if not zipfile.is_zipfile(content):
        return
    archive = zipfile.ZipFile(content)
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with archive.open(name) as sheet:
                column, row = _far_corner(sheet)
            if _column_number(column) * row > MAX_SHEET_CELLS:
                raise InputError(
                    f"has a sheet that reaches to {column}{row}, past the limit of {MAX_SHEET_CELLS:,} cells; "
                    "clear any cells far from the table, or save it as CSV"
                )


def _far_corner(sheet: IO[bytes]) -> tuple[str, int]:
    columns = {b"A"}
    last_row = 1
    piece = b""
    while more := sheet.read(_XML_BYTES_AT_ONCE):
        piece = piece[-_LONGEST_TAG_BYTES:] + more
        cells = _FILLED_CELL.findall(piece)
        columns.update(column for column, _ in cells)
        last_row = max([last_row, *(int(row) for _, row in cells)])
    return max((column.decode() for column in columns), key=_column_number), last_row


def _column_number(letters: str) -> int:
    """A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust is no Exception, and its class cannot be imported
        kind = NeedsConverting if "Cannot detect file format" in str(error) else InputError
        raise kind(
            f"cannot be read as a workbook ({str(error)[:120]!r}); save it again with no password, or as CSV"
        ) from None
