"""JSON lines, and JSON arrays of objects, as batches of raw columns."""

import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES
from jaxnet.io.columns.values import decode
from jaxnet.io.formats.layouts import Layout, Recogniser, key
from jaxnet.io.settings import CUT_OFF, MALFORMED, Account
from jaxnet.io.sources.delimited import Batch, NoHeader

_SAMPLE = 200
_TOO_DEEP = f"nests JSON deeper than the limit of {MAX_JSON_DEPTH} levels; check that it is a log"
Path = tuple[str, ...]


def _structure(data: bytes) -> tuple[Ints, Ints, Bools]:
    """The places of brackets and commas outside strings, the depth after each, and which are commas."""
    codes = np.frombuffer(data.replace(b"\\\\", b"__").replace(b'\\"', b"__") if b"\\" in data else data, np.uint8)
    folded = codes | 0x20  # [ and ] differ from { and } by this bit
    marks = np.flatnonzero((folded == ord("{")) | (folded == ord("}")) | (codes == ord(",")) | (codes == ord('"')))
    quotes = codes[marks] == ord('"')
    marks = marks[~quotes & (np.cumsum(quotes) % 2 == 0)]
    depth = np.cumsum((folded[marks] == ord("{")).astype(np.int32) - (folded[marks] == ord("}")))
    if len(depth) and depth.max() > MAX_JSON_DEPTH:
        raise InputError(_TOO_DEEP)
    return marks, depth, codes[marks] == ord(",")


def as_lines(pieces: Iterator[bytes], in_array: bool) -> Iterator[bytes]:
    """An array of objects, or objects spread over many lines, with one object on each line."""
    rest, opening = b"", b""
    for piece in pieces:
        data = opening + rest + piece
        marks, depth, commas = _structure(data)
        codes = np.frombuffer(data, np.uint8).copy()
        closing = codes[marks] == ord("}")
        ends = marks[closing & (depth == int(in_array))]
        if len(ends):
            codes[(codes == ord("\n")) | (codes == ord("\r"))] = ord(" ")
            outer = (commas & (depth <= int(in_array))) | (
                in_array & (depth == (codes[marks] == ord("["))) & ~commas & ~closing
            )
            codes[marks[outer]] = ord(" ")
            yield np.insert(codes[: ends[-1] + 1], ends + 1, ord("\n")).tobytes()
            rest, opening = data[ends[-1] + 1 :], b"[" * in_array
        else:
            rest = data[len(opening) :]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(
                f"has a JSON record longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                "give an array or lines of flat records"
            )
    yield rest.strip(b" \t\r\n,[]").replace(b"\n", b" ").replace(b"\r", b" ")


def _check_depth(block: bytes) -> None:
    codes = np.frombuffer(block, np.uint8)
    ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
    opened = np.diff(np.searchsorted(np.flatnonzero((codes | 0x20) == ord("{")), ends), prepend=0)
    for line in np.flatnonzero(opened > MAX_JSON_DEPTH):
        _structure(block[ends[line - 1] if line else 0 : ends[line]])


def _flatten(record: dict[str, Any]) -> Iterator[tuple[Path, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from (((name, inner), leaf) for inner, leaf in value.items())
        else:
            yield (name,), value


def _load(line: bytes, account: Account | None = None) -> dict[Path, Any] | None:
    try:
        record = json.loads(
            decode(line, account) if account else line.decode("utf-8", "replace"), parse_float=str, strict=False
        )
    except ValueError:
        return None
    return dict(_flatten(record)) if isinstance(record, dict) else None


def batches(blocks: Iterator[bytes], recognise: Recogniser, account: Account) -> Iterator[Batch]:
    layout, head, paths = None, b"", dict[Path, Any]()
    for block in blocks:
        _check_depth(block)
        head += block
        lines = head[: 4 * MAX_LINE_BYTES].splitlines()
        for line in lines[:_SAMPLE]:
            record = _load(line) or {}
            paths = {
                **record,
                **{path: value for path, value in paths.items() if value is not None or path not in record},
            }
        if (layout := recognise([".".join(path) for path in paths], [])) or len(lines) >= _SAMPLE:
            break
    if not head.strip():
        return
    if layout is None:
        raise NoHeader([".".join(path) for path in paths])
    fields = _fields(layout, paths)
    for number, block in enumerate(chain([head], blocks)):
        if number:
            _check_depth(block)
        if block.strip():
            columns = _read_quickly(block, fields) or _read_by_line(block, layout, fields, account)
            yield Batch(layout, columns)


def _fields(layout: Layout, paths: dict[Path, Any]) -> dict[str, tuple[Path, Any]]:
    """Each wanted column's path and Arrow type. Keys that the sample lacks have their formats' own spelling."""
    spelled = [
        ("flow", "start"),
        ("src_ip",),
        ("dest_ip",),
        *((f"{end}{version}_addr",) for end in ("src", "dst") for version in (4, 6)),
    ]
    known = {key("".join(path)): (path, value) for path, value in [*((path, "") for path in spelled), *paths.items()]}
    return {
        name: (known[name][0], pa.int64() if isinstance(known[name][1], int) else pa.string())
        for name in layout.columns
        if name in known
    }


def _read_quickly(block: bytes, fields: dict[str, tuple[Path, Any]]) -> dict[str, Any] | None:
    """None if a line is damaged or a value has another type than those before it."""
    try:
        record = dict(_flatten(json.loads(block[: block.find(b"\n")])))
    except (ValueError, AttributeError):
        return None
    tree: dict[str, Any] = {}
    for path, kind in fields.values():
        kind = pa.float64() if isinstance(record.get(path), float) else kind
        if len(path) == 1:
            tree[path[0]] = kind
        else:
            tree[path[0]] = pa.struct(
                [*(tree[path[0]] if pa.types.is_struct(tree.get(path[0], kind)) else []), (path[1], kind)]
            )
    try:
        table = arrow_json.read_json(
            pa.BufferReader(block),
            arrow_json.ReadOptions(block_size=2 * MAX_LINE_BYTES),
            arrow_json.ParseOptions(explicit_schema=pa.schema(tree), unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
    except (pa.ArrowException, UnicodeError):
        return None
    return {
        name: table[path[0]] if len(path) == 1 else pc.struct_field(table[path[0]], [path[1]])
        for name, (path, _) in fields.items()
    }


def _read_by_line(
    block: bytes, layout: Layout, fields: dict[str, tuple[Path, Any]], account: Account
) -> dict[str, Any]:
    lines = [line for line in block.splitlines() if line.strip()]
    if len(lines) > 2000:
        # One bad line should not slow the whole block down.
        parts = [b"\n".join(lines[at : at + 1000]) + b"\n" for at in range(0, len(lines), 1000)]
        parts[-1] = parts[-1] if block.endswith(b"\n") else parts[-1][:-1]
        read = [_read_quickly(part, fields) or _read_by_line(part, layout, fields, account) for part in parts]
        return {name: pa.concat_arrays([_strings(columns[name]) for columns in read]) for name in fields}
    records = [_load(line, account) for line in lines]
    cut = records[-1] is None and not block.endswith(b"\n")
    account.drop(CUT_OFF, cut)
    account.drop(MALFORMED, records.count(None) - cut)
    cells = {name: [record.get(path) for record in records if record is not None] for name, (path, _) in fields.items()}
    return {
        name: pa.array([None if cell is None else str(cell).encode("utf-8", "replace") for cell in column], pa.string())
        for name, column in cells.items()
    }


def _strings(column: Any) -> Any:
    return (column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column).cast(pa.string())
