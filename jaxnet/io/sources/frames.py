"""Tables whose columns are already apart: data frames, Parquet files and NumPy archives."""

import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_READINGS
from jaxnet.core.types import Table
from jaxnet.io.account import Account
from jaxnet.io.sources.batch import SAMPLE_ROWS, Batch, Header, NoHeader, NotTraffic, Recogniser
from jaxnet.io.sources.cells import Column, text
from jaxnet.io.sources.layout import Layout
from jaxnet.io.sources.packed.allowance import Allowance

# Larger batches spend less time in Python for each row, and take more memory. Chosen by judgement.
_BATCH_ROWS = 1 << 18
_SAMPLE_COLUMNS = 100  # more than a flow log has, and of a wider matrix only the first two matter
# Counts that are mostly 0 pack far better than any log, so only larger arrays are held to the limit on unpacking.
_FREE_ARRAY_BYTES = 8 * MAX_READINGS
_ARRAY = Layout(
    name="array", time=("time",), source=("source",), destination=("destination",), count="count", binned=True
)


def from_frame(frame: Table, recogniser: Recogniser) -> Iterator[Batch]:
    table = _flattened(_as_arrow(frame))

    def read(names: list[str]) -> Iterator[pa.Table]:
        wanted = table.select(names)
        return (wanted.slice(at, _BATCH_ROWS) for at in range(0, table.num_rows, _BATCH_ROWS))

    return _batches(table.column_names, table[:SAMPLE_ROWS], read, recogniser)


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
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if index.dtype.kind == "M" and not index.name:
        index = index.rename("time")
    numbers_rows = not any(index.names) and index.dtype.kind in "iu"
    frame = _with_dictionaries_spread(frame.set_axis(index).reset_index(drop=numbers_rows))
    mixed = {name: "string" for name, kind in frame.dtypes.items() if kind == np.dtype(object)}
    for name, kind in frame.dtypes.items():
        if isinstance(kind, pd.PeriodDtype):  # Arrow would store a count of periods
            frame[name] = pd.PeriodIndex(frame[name]).to_timestamp()
    return pa.Table.from_pandas(frame.astype(mixed).rename(columns=str), preserve_index=False)


def _with_dictionaries_spread(frame: pd.DataFrame) -> pd.DataFrame:
    """A column of dictionaries, as `pandas.read_json` leaves nested keys, becomes a column for each key."""
    parts = []
    is_nested = False
    for name, column in frame.items():
        filled = column.first_valid_index() if column.dtype == np.dtype(object) else None
        if filled is not None and isinstance(column[filled], dict):
            is_nested = True
            parts.append(pd.json_normalize([{str(name): cell} if isinstance(cell, dict) else {} for cell in column]))
        else:
            parts.append(column)
    return pd.concat(parts, axis=1) if is_nested else frame


def _flattened(table: pa.Table) -> pa.Table:
    """Each field of a struct as a column of its own, named with dots as in JSON."""
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def from_parquet(content: IO[bytes], recogniser: Recogniser) -> Iterator[Batch]:
    try:
        file = parquet.ParquetFile(content)
        no_rows = _flattened(pa.Table.from_batches([], file.schema_arrow))
        names = no_rows.column_names

        def read(wanted: list[str], rows: int = _BATCH_ROWS) -> Iterator[pa.Table]:
            return (_flattened(pa.table(part)) for part in file.iter_batches(rows, columns=wanted))

        sample = next(read(names[:_SAMPLE_COLUMNS], SAMPLE_ROWS), no_rows)
        yield from _batches(names, sample, read, recogniser)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"is a damaged or cut-off Parquet file ({str(error)[:120]!r}); copy or export it again"
        ) from None


def _batches(
    names: list[str], sample: pa.Table, read: Callable[[list[str]], Iterable[pa.Table]], recogniser: Recogniser
) -> Iterator[Batch]:
    rows = list(zip(*map(_sample_cells, sample.columns[:_SAMPLE_COLUMNS]), strict=True))
    layout = recogniser.layout_of(Header([name.strip() for name in names], rows))
    if layout is None:
        raise NoHeader(names)
    titles = {column: names[at] for column, at in layout.positions(names).items()}
    for title in titles.values():
        if names.count(title) > 1:
            raise InputError(f"has two columns named {title!r}; rename or remove one")
    for table in read(list(dict.fromkeys(titles.values()))):
        if table.num_rows:
            yield Batch(layout, {column: _single_values(table, title) for column, title in titles.items()})


def _sample_cells(column: pa.ChunkedArray) -> list[str]:
    """Empty cells for a column that cannot be text, which does no harm unless the column is wanted."""
    try:
        return list(text(_of_common_type(column), Account()).to_pylist())
    except InputError:
        return [""] * len(column)


def _single_values(table: pa.Table, title: str) -> Column:
    column = _of_common_type(table[title])
    if pa.types.is_nested(column.type):
        raise InputError(f"its column {title!r} holds several values in each cell; name a column of single values")
    return column


def _of_common_type(column: pa.ChunkedArray) -> Column:
    """Arrow's functions take few of its rarer types."""
    if column.type == pa.uuid():
        return pa.array([cell and str(cell) for cell in column.to_pylist()], pa.string())
    if isinstance(column.type, pa.BaseExtensionType):
        return column.combine_chunks().storage
    if pa.types.is_float16(column.type):
        return column.cast(pa.float64())
    return column.cast(pa.string()) if pa.types.is_null(column.type) else column


def from_npz(content: IO[bytes], allowance: Allowance) -> Iterator[Batch]:
    """One (T, P, P) array, with arrays of its T times and its P names."""
    unpacked = sum(entry.file_size for entry in zipfile.ZipFile(content).infolist())
    if unpacked > _FREE_ARRAY_BYTES:
        allowance.spend(unpacked)
    content.seek(0)
    try:
        with np.load(content, allow_pickle=False) as stored:
            arrays = [np.asarray(stored[name]) for name in stored.files]
        (counts,) = (array for array in arrays if array.ndim == 3 and array.shape[1] == array.shape[2])
        n_bins, n_nodes, _ = counts.shape
        times = next(array for array in arrays if array.shape == (n_bins,) and array.dtype.kind in "UM")
        names = next(array for array in arrays if array.shape == (n_nodes,) and array is not times)
    except (OSError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"is a damaged or cut-off .npz ({str(error)[:120]!r}); copy or save it again") from None
    except (ValueError, StopIteration):
        raise NotTraffic("is no .npz of (T, P, P) counts with times and names; save those three arrays") from None
    stamps = pa.array(times.astype(str))
    nodes = pa.array(names.astype(str))
    bins_at_once = max(1, _BATCH_ROWS // max(n_nodes**2, 1))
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
