"""JSON lines as batches of raw columns."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.io.account import CUT_OFF, MALFORMED, Account
from jaxnet.io.sources.batch import Batch, Header, NoHeader, Recogniser
from jaxnet.io.sources.cells import Column, decode, in_one_piece
from jaxnet.io.sources.json_structure import check_depth
from jaxnet.io.sources.layout import KeyPath, Layout, key

# The keys of the first records serve as the header. More of them find rarer keys, but each is parsed in Python.
# Both limits were chosen by judgement.
_SAMPLE_RECORDS = 200
_SAMPLE_BYTES = 4 * MAX_LINE_BYTES
# A block that Arrow refuses is tried again in parts of this many lines, so that one bad line sends only its own part
# through Python. Smaller parts mean more calls to Arrow. Chosen by judgement.
_PART_LINES = 1000

_Record: TypeAlias = dict[KeyPath, Any]  # any JSON value


class _Field(NamedTuple):
    path: KeyPath
    type: pa.DataType


def batches(blocks: Iterator[bytes], recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    layout = None
    head = b""
    sample: _Record = {}
    for block in blocks:
        check_depth(block)
        head += block
        lines = head[:_SAMPLE_BYTES].splitlines()
        for line in lines[:_SAMPLE_RECORDS]:
            sample = _merged(sample, _parse(line.decode("utf-8", "replace")) or {})
        layout = recogniser.layout_of(Header(_dotted(sample), in_log=True))
        if layout or len(lines) >= _SAMPLE_RECORDS:
            break
    if not head.strip():
        return
    if layout is None:
        raise NoHeader(_dotted(sample))
    fields = _fields(layout, sample)
    for block in chain([head], _checked(blocks)):
        if block.strip():
            yield Batch(layout, _read(block, fields, account))


def _checked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    for block in blocks:
        check_depth(block)
        yield block


def _dotted(record: _Record) -> list[str]:
    return [".".join(path) for path in record]


def _merged(sample: _Record, record: _Record) -> _Record:
    """Every key of either, with its earliest value that is not null."""
    return record | {path: value for path, value in sample.items() if value is not None or path not in record}


def _flattened(record: dict[str, Any]) -> _Record:
    """The values at the top, and one level down."""
    flat: _Record = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat.update(((name, inner), leaf) for inner, leaf in value.items())
        else:
            flat[(name,)] = value
    return flat


def _parse(line: str) -> _Record | None:
    """None unless the line is an object. Fractions stay text, so that they keep their digits."""
    try:
        record = json.loads(line, parse_float=str, strict=False)
    except ValueError:
        return None
    return _flattened(record) if isinstance(record, dict) else None


def _fields(layout: Layout, sample: _Record) -> dict[str, _Field]:
    """Each wanted column's path and Arrow type. Keys that the sample lacks have their format's own spelling."""
    known = {key("".join(path)): _Field(path, pa.string()) for path in layout.json_keys}
    for path, value in sample.items():
        known[key("".join(path))] = _Field(path, pa.int64() if isinstance(value, int) else pa.string())
    return {name: known[name] for name in layout.columns if name in known}


def _read(block: bytes, fields: dict[str, _Field], account: Account) -> dict[str, Column]:
    columns = _read_quickly(block, fields)
    if columns:
        return columns
    lines = [line for line in block.splitlines() if line.strip()]
    ends_whole = block.endswith(b"\n")
    if len(lines) <= 2 * _PART_LINES:
        return _read_by_line(lines, ends_whole, fields, account)
    parts = [b"\n".join(lines[at : at + _PART_LINES]) + b"\n" for at in range(0, len(lines), _PART_LINES)]
    if not ends_whole:
        parts[-1] = parts[-1].removesuffix(b"\n")
    read = [_read(part, fields, account) for part in parts]
    return {name: pa.concat_arrays([in_one_piece(part[name]).cast(pa.string()) for part in read]) for name in fields}


def _read_quickly(block: bytes, fields: dict[str, _Field]) -> dict[str, Column] | None:
    """None if a line is damaged or a value has another type than those before it."""
    try:
        first = _flattened(json.loads(block[: block.find(b"\n")]))
    except (ValueError, AttributeError):
        return None
    schema = _schema(fields, first)
    try:
        table = arrow_json.read_json(
            pa.BufferReader(block),
            arrow_json.ReadOptions(block_size=2 * MAX_LINE_BYTES),  # Arrow needs each line to fit in a block
            arrow_json.ParseOptions(explicit_schema=pa.schema(schema), unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
    except (pa.ArrowException, UnicodeError):
        return None
    return {name: _column_at(table, field.path) for name, field in fields.items()}


def _schema(fields: dict[str, _Field], first: _Record) -> dict[str, pa.DataType]:
    """The wanted keys' types, nested as in a record. The block's first record shows which numbers have fractions."""
    schema: dict[str, pa.DataType] = {}
    for field in fields.values():
        kind = pa.float64() if isinstance(first.get(field.path), float) else field.type
        outer, *inner = field.path
        if inner:
            siblings = list(schema[outer]) if outer in schema and pa.types.is_struct(schema[outer]) else []
            kind = pa.struct([*siblings, (*inner, kind)])
        schema[outer] = kind
    return schema


def _column_at(table: pa.Table, path: KeyPath) -> pa.ChunkedArray:
    outer, *inner = path
    return pc.struct_field(table[outer], inner) if inner else table[outer]


def _read_by_line(
    lines: list[bytes], ends_whole: bool, fields: dict[str, _Field], account: Account
) -> dict[str, Column]:
    parsed = [_decode_and_parse(line, account) for line in lines]
    cut_off = 1 if parsed[-1] is None and not ends_whole else 0
    account.drop(CUT_OFF, cut_off)
    account.drop(MALFORMED, parsed.count(None) - cut_off)
    records = [record for record in parsed if record is not None]
    columns = {}
    for name, field in fields.items():
        values = (record.get(field.path) for record in records)
        cells = [None if value is None else str(value).encode("utf-8", "replace") for value in values]
        columns[name] = pa.array(cells, pa.string())
    return columns


def _decode_and_parse(line: bytes, account: Account) -> _Record | None:
    try:
        return _parse(decode(line, account))
    except ValueError:  # a line in an unknown code page is one more malformed line
        return None
