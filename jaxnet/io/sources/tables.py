"""Any input as batches of raw columns, told apart by content."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from jaxnet.core.errors import InputError
from jaxnet.io.columns.values import text
from jaxnet.io.formats.layouts import Layout, positions
from jaxnet.io.settings import Account
from jaxnet.io.sources import delimited, json_logs, streams
from jaxnet.io.sources.delimited import Batch, NoHeader

_ROWS = 1 << 18
# recognise(header, first rows, logs) -> layout
Recognise = Callable[[Sequence[str], Sequence[Sequence[str]], bool], Layout | None]


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if str(source) == "-" else str(source)
    return f"the {type(source).__name__}"


def batches(
    source: Any,
    recognise: Recognise,
    account: Account,
    encoding: str | None = None,
    live: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Iterator[Batch]:
    """Raises NoHeader if nothing in the source is recognised. `progress` is told of bytes read."""
    if not isinstance(source, str | os.PathLike):
        table = _as_arrow(source)
        yield from _tables(
            table.column_names, table[:300], lambda names: table.select(names).to_batches(_ROWS), recognise, account
        )
        return
    with closing(streams.Stream(source, live)) as stream:
        done = 0
        for batch in _from_stream(stream, recognise, account, encoding):
            yield batch
            if progress and (position := stream.position()) > done:
                progress(position - done)
                done = position


def _from_stream(
    stream: streams.Stream, recognise: Recognise, account: Account, encoding: str | None
) -> Iterator[Batch]:
    if stream.head == b"PAR1":
        yield from _parquet(stream.seekable_source(), recognise, account)
        return
    if stream.head == b"PK\x03\x04":
        yield from _npz(stream.seekable_source())
        return
    pieces, head = stream.text(encoding), b""
    for piece in pieces:
        head += piece
        if b"\n" in head.lstrip() or b"\r" in head.lstrip() or len(head) > 4096:
            break
    pieces, start = chain([head], pieces), head.lstrip()
    if not start:
        raise InputError("is empty")
    in_array = start[:1] == b"[" and start[1:].lstrip()[:1] in b"{]["
    if in_array or start[:1] == b"{":
        if in_array or start.splitlines()[0].strip() == b"{":
            pieces = json_logs.as_lines(pieces, in_array)
        yield from json_logs.batches(streams.lines(pieces), lambda header, rows: recognise(header, rows, True), account)
    else:
        yield from delimited.batches(
            streams.lines(pieces), lambda header, rows: recognise(header, rows, False), account, stream.live
        )


def _as_arrow(frame: Any) -> Any:
    try:
        if hasattr(frame, "reset_index"):  # pandas: a named or time index is a column too
            index = (
                frame.index.rename("time") if frame.index.dtype.kind == "M" and not frame.index.name else frame.index
            )
            frame = frame.set_axis(index).reset_index(drop=not any(index.names) and index.dtype.kind in "iu")
            mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == np.dtype(object)}
            return pa.Table.from_pandas(frame.astype(mixed).rename(columns=str), preserve_index=False)
        return pa.table(frame.collect() if hasattr(frame, "collect") else frame)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(f"is not a path, or a pandas, Polars or Arrow table ({error})") from None


def _tables(
    header: list[str], sample: Any, read: Callable[[list[str]], Any], recognise: Recognise, account: Account
) -> Iterator[Batch]:
    leading = [
        text(column, account).to_pylist() for column in sample.columns[:2] if not pa.types.is_nested(column.type)
    ]
    layout = recognise([name.strip() for name in header], list(zip(*leading, strict=True)), False)
    if layout is None:
        raise NoHeader(header)
    where = {name: header[at] for name, at in positions(layout, header).items()}
    for table in read(list(dict.fromkeys(where.values()))):
        if table.num_rows:
            yield Batch(layout, {name: table[column] for name, column in where.items()})


def _parquet(source: Any, recognise: Recognise, account: Account) -> Iterator[Batch]:
    try:
        file = parquet.ParquetFile(source)
        header = file.schema_arrow.names
        sample = next(file.iter_batches(300, columns=header[:2]), pa.table({}))
        yield from _tables(header, sample, lambda names: file.iter_batches(_ROWS, columns=names), recognise, account)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"is a damaged or cut-off Parquet file ({str(error)[:120]!r}); copy or export it again"
        ) from None


def _npz(source: Any) -> Iterator[Batch]:
    """One (T, P, P) array, with arrays of its T times and its P names."""
    try:
        with np.load(source, allow_pickle=False) as stored:
            arrays = [np.asarray(stored[name]) for name in stored.files]
        (counts,) = (array for array in arrays if array.ndim == 3 and array.shape[1] == array.shape[2])
        times = next(array for array in arrays if array.shape == counts.shape[:1] and array.dtype.kind in "UM")
        names = next(array for array in arrays if array.shape == counts.shape[1:2] and array is not times)
    except (ValueError, StopIteration, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            "is a zip file or a workbook, but no .npz of (T, P, "
            "P) counts with times and names; unpack it, or save it as CSV"
        ) from None
    layout = Layout("array", "events", ("time",), ("source",), ("destination",), "count")
    stamps, labels = pa.array(times.astype(str)), pa.array(names.astype(str))
    length = max(1, _ROWS // counts[0].size)
    for first in range(0, len(counts), length):
        at = np.nonzero(counts[first : first + length])
        cells = stamps.take(first + at[0]), labels.take(at[1]), labels.take(at[2]), pa.array(counts[first:][at])
        yield Batch(layout, dict(zip(layout.columns, cells, strict=True)))
