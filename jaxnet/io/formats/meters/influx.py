"""InfluxDB's CSV, annotated or not: tables one after another, each with its own header."""

import re
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from jaxnet.core.errors import InputError
from jaxnet.io.account import MALFORMED, Account
from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.formats.meters import node_rows, series_columns, tagged
from jaxnet.io.formats.meters.layout import MeterLayout
from jaxnet.io.sources.batch import SAMPLE_ROWS, Batch, Header, NoHeader, OwnReader, Recogniser
from jaxnet.io.sources.cells import decode
from jaxnet.io.sources.delimited.fields import split
from jaxnet.io.sources.layout import Layout, key

_OPENING = re.compile(rb'"?#(?:group|datatype|default)"?[,;]|(?:"")?[,;] ?"?result"?[,;] ?"?table"?[,;]')
_HEADER = re.compile(rb'^(?:"")?([,;]) ?"?(?:result"?\1 ?"?table|error"?\1 ?"?reference)"?(?:\1.*)?$', re.MULTILINE)
_NOT_A_ROW = re.compile(rb'^(?:"?#.*|[,; ]*)\n', re.MULTILINE)
# The columns that describe the query and not the series.
_BOOKKEEPING = ("", "result", "table", "_start", "_stop")


def _read(pieces: Iterator[bytes], recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    """One batch, since which field to read and which tags name a series depend on all the tables."""
    text = b"".join(pieces).replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n"
    headers = list(_HEADER.finditer(text))
    if not headers:
        raise InputError("has InfluxDB's annotations but no header with `result,table`; export it with its header")
    ends = [header.start() for header in headers[1:]] + [len(text)]
    tables = [_table(header, text[header.end() : end], account) for header, end in zip(headers, ends, strict=True)]
    table = pa.concat_tables(tables, promote_options="default")
    if not table.num_rows:
        return
    columns = [pc.fill_null(column, "") for column in table.columns]
    sample = list(zip(*(column[:SAMPLE_ROWS].to_pylist() for column in columns), strict=True))
    layout = recogniser.layout_of(Header(table.column_names, sample))
    if layout is None:
        raise NoHeader(table.column_names)
    yield Batch(layout, {name: columns[at] for name, at in layout.positions(table.column_names).items()})


def _table(header: re.Match[bytes], body: bytes, account: Account) -> pa.Table:
    delimiter = header[1].decode()
    names = [name.strip() for name in split(decode(header[0], account), delimiter)]
    body = _NOT_A_ROW.sub(b"", body)
    if names[1:2] == ["error"]:
        raise InputError(f"holds an error from InfluxDB, {body[:200].decode(errors='replace').strip()!r}; query again")
    kept = [name for name in names if name not in _BOOKKEEPING]
    if len(set(kept)) < len(kept):
        raise InputError("has two columns of one name in an InfluxDB table; rename or remove one")
    if not body.strip():
        return pa.table({name: pa.array([], pa.string()) for name in kept})

    def skip(_: object) -> str:
        account.drop(MALFORMED, 1)
        return "skip"

    try:
        return csv.read_csv(
            BytesIO(decode(body, account).encode()),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, invalid_row_handler=skip),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), include_columns=kept),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"has an InfluxDB table that cannot be read ({str(error)[:100]!r}); export it again") from None


def _recognise(clues: Clues) -> Layout | None:
    names = clues.header.names
    if "_time" not in names:
        return None
    if "_value" not in names:  # pivoted, with a column for each field
        if "_measurement" not in names:
            return None
        return _pivoted(clues)
    if "field" in clues.keys and {"source", "destination"} & set(clues.chosen):
        return None
    tags = [key(name) for name in names if not name.startswith("_") and name not in _BOOKKEEPING]
    return tagged.layout("InfluxDB", clues.keys, "field", tags, clues.settings)


def _pivoted(clues: Clues) -> Layout | None:
    """`_measurement` is the same on every row, and is no name of a node."""
    names = ["" if name == "_measurement" else name for name in clues.header.names]
    unnamed = Clues.gather(clues.header._replace(names=names), clues.settings)
    found = node_rows.FORMAT.recognise(unnamed) or series_columns.FORMAT.recognise(unnamed)
    return replace(found, name="InfluxDB", has_floats=True) if isinstance(found, MeterLayout) else None


FORMAT = Format(_recognise, own_readers=(OwnReader(lambda opening: bool(_OPENING.match(opening)), _read),))
