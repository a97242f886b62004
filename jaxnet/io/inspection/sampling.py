"""The first rows of an input, and the time of its last."""

import os
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pyarrow as pa
from pyarrow import parquet

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.io.rows.kinds import Rows, join
from jaxnet.io.rows.reader import RowReader
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import expand, name_of

# These are all judgements.
MOST_ROWS = 500_000
_END_BYTES = 1 << 18  # of each end of a file: enough for any header, and for rows that are a little out of order
_NEARLY_ALL = 0.9  # a place this far into a file says little, as some formats are read from their end


class Sample(NamedTuple):
    reader: RowReader  # with the names, the layouts and the account of these rows
    rows: Rows
    is_whole: bool = True
    # Of an input that was not read whole:
    share: float | None = None  # of its bytes, if that is known
    last_rows: Rows | None = None  # if they could be reached; their nodes have other numbers


def sample_of(data: Sequence[FilePath], settings: Settings) -> Sample:
    inputs = expand(data)
    done: list[int] = []
    reader = RowReader(settings, progress=done.append)
    parts: list[Rows] = []
    n_rows = 0
    for source, rows in reader.read_all(inputs):
        if parts and type(rows) is not type(parts[0]):
            raise InputError(f"{source}: records and totals cannot be read together; give one kind")
        parts.append(rows)
        n_rows += len(rows.micros)
        # Bytes are told of only when the batch after them is asked for, so the share needs a second batch.
        if n_rows and max(n_rows, reader.account.read) > MOST_ROWS and len(parts) > 1:
            files = [path for path in inputs if os.path.isfile(path)]
            size = sum(map(os.path.getsize, files))
            share = sum(done) / size if 0 < sum(done) < _NEARLY_ALL * size else None
            unread = files[[*map(name_of, files), source].index(source) :]
            return Sample(reader, join(parts), False, share, _last_rows(unread, settings))
    if not n_rows:
        raise InputError(f"{name_of(data[0])}: no rows are left to count; check the input. {reader.account.summary()}")
    return Sample(reader, join(parts))


def _last_rows(unread: Sequence[FilePath], settings: Settings) -> Rows | None:
    """`unread` starts with the file in which the sample stopped."""
    for path in reversed(unread):
        rows = _rows_at_both_ends(path, settings)
        if rows is None and path is not unread[0]:
            rows = _first_rows(path, settings)
        if rows is not None:
            return rows
    return None


def _rows_at_both_ends(path: FilePath, settings: Settings) -> Rows | None:
    """Of a text file, whose first lines say how to read its last. Of a Parquet file, those of its last row group."""
    with open(path, "rb") as stream:
        head = stream.read(_END_BYTES)
        stream.seek(max(os.path.getsize(path) - _END_BYTES, len(head)))
        tail = stream.read()
    if head.startswith(b"PAR1"):
        return _last_row_group(path, settings)
    if b"\0" in head or not tail:
        return None
    with TemporaryDirectory() as folder:
        spliced = Path(folder, "ends")
        spliced.write_bytes(head.rpartition(b"\n")[0] + b"\n" + tail.partition(b"\n")[2])
        return _first_rows(spliced, settings)


def _last_row_group(path: FilePath, settings: Settings) -> Rows | None:
    try:
        with parquet.ParquetFile(path) as file:
            group = file.read_row_group(file.num_row_groups - 1)
    except (pa.ArrowException, OSError):
        return None
    return _first_rows(group.slice(max(group.num_rows - MOST_ROWS, 0)), settings)


def _first_rows(source: FilePath | Table, settings: Settings) -> Rows | None:
    reader = RowReader(settings)
    parts = []
    try:
        for rows in reader.read(source):
            parts.append(rows)
            if reader.account.read > MOST_ROWS:
                break
    except InputError:  # a folder's other files, or two ends that do not fit together
        return None
    return join(parts) if reader.account.kept else None
