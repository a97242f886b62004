"""Tables whose columns are already apart: data frames, Parquet files and NumPy archives."""

import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from jaxnet.core.errors import InputError
from jaxnet.core.types import Table
from jaxnet.io.account import Account
from jaxnet.io.sources.batch import SAMPLE_ROWS, Batch, Header, NoHeader, Recogniser
from jaxnet.io.sources.cells import text
from jaxnet.io.sources.layout import Layout

# Larger batches spend less time in Python for each row, and take more memory. Chosen by judgement.
_BATCH_ROWS = 1 << 18
_SAMPLE_COLUMNS = 2  # a matrix's time and origin
_ARRAY = Layout(
    name="array", time=("time",), source=("source",), destination=("destination",), count="count", binned=True
)


def from_frame(frame: Table, recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    table = _as_arrow(frame)

    def read(names: list[str]) -> list[pa.RecordBatch]:
        return table.select(names).to_batches(_BATCH_ROWS)

    return _batches(table.column_names, table[:SAMPLE_ROWS], read, recogniser, account)


def _as_arrow(frame: Table) -> pa.Table:
    try:
        if hasattr(frame, "reset_index"):
            return _from_pandas(frame)
        is_lazy = hasattr(frame, "collect")  # Polars
        return pa.table(frame.collect() if is_lazy else frame)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise InputError(f"is not a path, or a pandas, Polars or Arrow table ({error})") from None


def _from_pandas(frame: pd.DataFrame) -> pa.Table:
    """An index is a column too, unless it only numbers the rows."""
    index = frame.index
    if index.dtype.kind == "M" and not index.name:
        index = index.rename("time")
    numbers_rows = not any(index.names) and index.dtype.kind in "iu"
    frame = frame.set_axis(index).reset_index(drop=numbers_rows)
    mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == np.dtype(object)}
    return pa.Table.from_pandas(frame.astype(mixed).rename(columns=str), preserve_index=False)


def from_parquet(content: BinaryIO, recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    try:
        file = parquet.ParquetFile(content)
        names = file.schema_arrow.names
        sample = next(file.iter_batches(SAMPLE_ROWS, columns=names[:_SAMPLE_COLUMNS]), pa.table({}))

        def read(wanted: list[str]) -> Iterator[pa.RecordBatch]:
            return file.iter_batches(_BATCH_ROWS, columns=wanted)

        yield from _batches(names, sample, read, recogniser, account)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"is a damaged or cut-off Parquet file ({str(error)[:120]!r}); copy or export it again"
        ) from None


def _batches(
    names: list[str],
    sample: pa.Table | pa.RecordBatch,
    read: Callable[[list[str]], Iterable[pa.RecordBatch]],
    recogniser: Recogniser,
    account: Account,
) -> Iterator[Batch]:
    flat = [column for column in sample.columns[:_SAMPLE_COLUMNS] if not pa.types.is_nested(column.type)]
    rows = list(zip(*(text(column, account).to_pylist() for column in flat), strict=True))
    layout = recogniser.layout_of(Header([name.strip() for name in names], rows))
    if layout is None:
        raise NoHeader(names)
    titles = {column: names[at] for column, at in layout.positions(names).items()}
    for table in read(list(dict.fromkeys(titles.values()))):
        if table.num_rows:
            yield Batch(layout, {column: table[title] for column, title in titles.items()})


def from_npz(content: BinaryIO) -> Iterator[Batch]:
    """One (T, P, P) array, with arrays of its T times and its P names."""
    try:
        with np.load(content, allow_pickle=False) as stored:
            arrays = [np.asarray(stored[name]) for name in stored.files]
        (counts,) = (array for array in arrays if array.ndim == 3 and array.shape[1] == array.shape[2])
        n_bins, n_nodes, _ = counts.shape
        times = next(array for array in arrays if array.shape == (n_bins,) and array.dtype.kind in "UM")
        names = next(array for array in arrays if array.shape == (n_nodes,) and array is not times)
    except (ValueError, StopIteration, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            "is a zip file or a workbook, but no .npz of (T, P, P) counts with times and names; "
            "unpack it, or save it as CSV"
        ) from None
    stamps = pa.array(times.astype(str))
    nodes = pa.array(names.astype(str))
    bins_at_once = max(1, _BATCH_ROWS // counts[0].size)
    for first in range(0, n_bins, bins_at_once):
        part = counts[first : first + bins_at_once]
        bins, sources, destinations = np.nonzero(part)
        columns = {
            "time": stamps.take(first + bins),
            "source": nodes.take(sources),
            "destination": nodes.take(destinations),
            "count": pa.array(part[bins, sources, destinations]),
        }
        yield Batch(_ARRAY, columns)
