"""The wanted keys of a block of JSON lines as columns. Arrow takes the regular lines, and Python the others."""

import re
from typing import NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.account import CUT_OFF, MALFORMED, Account
from jaxnet.io.sources.cells import Column, decode, in_one_piece
from jaxnet.io.sources.json.records import Fraction, Record, Value, as_cell, parse
from jaxnet.io.sources.layout import KeyPath

# A block that Arrow refuses is tried again in parts of this many lines, so that one bad line sends only its own part
# through Python. Smaller parts mean more calls to Arrow. Chosen by judgement.
_PART_LINES = 1000


class Field(NamedTuple):
    """Where a column's values are. It has several paths if some records nest its keys and others join them by dots."""

    paths: list[KeyPath]
    example: Value


Fields: TypeAlias = dict[str, Field]


def read(block: bytes, fields: Fields, account: Account) -> dict[str, Column]:
    columns = _read_quickly(block, fields)
    if columns:
        return columns
    lines = [line for line in block.splitlines() if line.strip()]
    ends_whole = block.endswith(b"\n")
    if len(lines) <= 2 * _PART_LINES:
        return from_records(whole_records(block, account), fields)
    parts = [b"\n".join(lines[at : at + _PART_LINES]) + b"\n" for at in range(0, len(lines), _PART_LINES)]
    if not ends_whole:
        parts[-1] = parts[-1].removesuffix(b"\n")
    done = [read(part, fields, account) for part in parts]
    return {name: pa.concat_arrays([in_one_piece(part[name]).cast(pa.string()) for part in done]) for name in fields}


def _read_quickly(block: bytes, fields: Fields) -> dict[str, Column] | None:
    """None if a line is damaged or a value has another type than those before it."""
    first = parse(block[: block.find(b"\n")].decode("utf-8", "replace"))
    if first is None:
        return None
    types: dict[KeyPath, pa.DataType] = {}
    for field in fields.values():
        types |= dict.fromkeys(field.paths, _arrow_type(field, first, block))
    try:
        table = arrow_json.read_json(
            pa.BufferReader(block),
            arrow_json.ReadOptions(block_size=2 * MAX_LINE_BYTES),  # Arrow needs each line to fit in a block
            arrow_json.ParseOptions(explicit_schema=pa.schema(_nested(types)), unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
        return {name: _column(table, field) for name, field in fields.items()}
    except (pa.ArrowException, UnicodeError):
        return None


def _arrow_type(field: Field, first: Record, block: bytes) -> pa.DataType:
    """By the block's first record, as a log's types may change along it, and failing that by the example."""
    value = first.get(field.paths[0])
    if value is None or (isinstance(value, int) and isinstance(field.example, Fraction)):
        value = field.example
    if value is None:
        value = _first_number(block, field.paths[0][-1])
    if isinstance(value, Fraction):
        return pa.float64()
    if isinstance(value, bool):
        return pa.bool_()
    return pa.int64() if isinstance(value, int) else pa.string()


def _first_number(block: bytes, name: str) -> Value:
    """A number of the type that this key first has, if that is a number. A wrong guess only costs time."""
    written = re.escape(name.encode("utf-8", "replace"))
    found = re.search(rb'"' + written + rb'" ?: ?(?!null)(-?\d+)?([.eE])?', block)
    if not found or not found[1]:
        return None
    return Fraction("0.0") if found[2] else 0


def _nested(types: dict[KeyPath, pa.DataType]) -> list[pa.Field]:
    """Arrow's fields for values at these paths."""
    below: dict[str, dict[KeyPath, pa.DataType]] = {}
    for path, kind in types.items():
        below.setdefault(path[0], {})[path[1:]] = kind
    return [pa.field(name, inner[()] if () in inner else pa.struct(_nested(inner))) for name, inner in below.items()]


def _column(table: pa.Table, field: Field) -> Column:
    columns = [pc.struct_field(table[outer], inner) if inner else table[outer] for outer, *inner in field.paths]
    column = columns[0] if len(columns) == 1 else pc.coalesce(*columns)
    return column.cast(pa.string()) if pa.types.is_boolean(column.type) else column


def whole_records(block: bytes, account: Account) -> list[Record]:
    """The lines that are objects. The others are counted."""
    parsed = [_decode_and_parse(line, account) for line in block.splitlines() if line.strip()]
    cut_off = 1 if parsed[-1:] == [None] and not block.endswith(b"\n") else 0
    account.drop(CUT_OFF, cut_off)
    account.drop(MALFORMED, parsed.count(None) - cut_off)
    return [record for record in parsed if record is not None]


def _decode_and_parse(line: bytes, account: Account) -> Record | None:
    try:
        return parse(decode(line, account))
    except ValueError:  # a line in an unknown code page is one more malformed line
        return None


def from_records(records: list[Record], fields: Fields) -> dict[str, Column]:
    columns = {}
    for name, field in fields.items():
        cells = (cell_of(record, field.paths) for record in records)
        columns[name] = pa.array([cell and cell.encode("utf-8", "replace") for cell in cells], pa.string())
    return columns


def cell_of(record: Record, paths: list[KeyPath]) -> str | None:
    for path in paths:
        if record.get(path) is not None:
            return as_cell(record[path])
    return None
