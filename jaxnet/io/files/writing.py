"""Counts, totals and rates as CSV that a spreadsheet opens safely and jaxnet reads back unchanged."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.atomic import replacing
from jaxnet.core.clock import format_width
from jaxnet.core.pair_values import PairValues
from jaxnet.core.text import printable
from jaxnet.core.types import FilePath, Node
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.counting import Cells

# Larger batches spend less time in Python for each row, and take more memory. Chosen by judgement.
_BATCH_ROWS = 1 << 18


def cell(name: Node) -> str:
    """A name as one CSV cell. A leading apostrophe keeps a spreadsheet from taking it for a formula."""
    text = str(name)
    text = "'" + text if text[:1] in tuple("=+-@'") else text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\r\n\t') else text


def labels(names: Iterable[Node]) -> pa.StringArray:
    return pa.array([cell(name) for name in names], pa.string())


def numbers(values: Floats) -> pa.StringArray:
    """Whole numbers without a point or an exponent, and unknown ones empty."""
    whole = (np.abs(values) < 2.0**63) & (values == np.rint(values))
    integers = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
    if whole.all():
        return integers
    return pc.if_else(whole, integers, pa.array(values, from_pandas=True).cast(pa.string())).fill_null("")


def write_csv(path: FilePath | None, header: str, batches: Iterable[Sequence[pa.StringArray | str]]) -> None:
    """Write columns of ready cells to a file, or to standard output for None or `-`."""

    def chunks() -> Iterator[bytes]:
        yield header.encode() + b"\n"
        for columns in batches:
            lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*columns, ","), "", "\n")
            yield pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer().to_pybytes()

    if path is None or str(path) == "-":
        for chunk in chunks():
            shown = "\n".join(map(printable, chunk.decode().split("\n"))).encode() if sys.stdout.isatty() else chunk
            sys.stdout.buffer.write(shown)
        sys.stdout.buffer.flush()
        return
    with replacing(path) as stream:
        stream.writelines(chunks())


def _parts(count: int) -> Iterator[slice]:
    return (slice(first, min(first + _BATCH_ROWS, count)) for first in range(0, count, _BATCH_ROWS))


def write_counts(path: FilePath | None, cells: Cells, names: list[str], clock: Clock) -> None:
    rank = pc.rank(pa.array(names, pa.string())).to_numpy()
    nodes = labels(names)
    order = np.lexsort((rank[cells.destination], rank[cells.source], cells.bin))
    bins, index = np.unique(cells.bin, return_inverse=True)
    times = pa.array([clock.start(bin_).isoformat() for bin_ in bins], pa.string())
    rows = (order[part] for part in _parts(len(order)))
    batches = (
        (
            times.take(index[at]),
            nodes.take(cells.source[at]),
            nodes.take(cells.destination[at]),
            numbers(cells.amount[at]),
        )
        for at in rows
    )
    write_csv(path, "time,source,destination,count", batches)


def write_totals(path: FilePath | None, table: Floats, names: Sequence[str], starts: Sequence[datetime]) -> None:
    times = pa.array([start.isoformat() for start in starts])
    meters = labels(names)
    places = (np.divmod(np.arange(part.start, part.stop), len(names)) for part in _parts(table.size))
    write_csv(
        path,
        "time,meter,value",
        ((times.take(row), meters.take(column), numbers(table[row, column])) for row, column in places),
    )


def write_pairs(path: FilePath | None, nodes: Sequence[Node], shown: Bools, columns: dict[str, Floats]) -> None:
    """A row for each shown pair, with a value from each (P, P) matrix."""
    _write_cells(path, nodes, np.flatnonzero(shown), {name: matrix[shown] for name, matrix in columns.items()})


def write_rates(
    path: FilePath | None,
    rates: PairValues | Floats,
    nodes: Sequence[Node],
    width: timedelta | None,
    history: float | None = None,
) -> None:
    """A row for each positive rate. `history` is the number of bins that the rates are the means of."""
    listed = rates if isinstance(rates, PairValues) else PairValues.from_matrix(rates)
    positive = listed.values > 0
    columns: dict[str, Floats | str] = {"rate": listed.values[positive]}
    if width:
        columns["bin"] = format_width(width)
    if history is not None:
        columns["history"] = numbers(np.array([history], float))[0].as_py()
    _write_cells(path, nodes, listed.cells[positive], columns)


def _write_cells(path: FilePath | None, nodes: Sequence[Node], cells: Ints, columns: dict[str, Floats | str]) -> None:
    """A row for each cell i * P + j. A column has a value for each cell, or one text for every row."""
    names = labels(nodes)

    def batch(part: slice) -> list[pa.StringArray | str]:
        ends = [names.take(end) for end in np.divmod(cells[part], len(nodes))]
        return ends + [column if isinstance(column, str) else numbers(column[part]) for column in columns.values()]

    write_csv(path, ",".join(["source", "destination", *columns]), map(batch, _parts(len(cells))))


def write_frame(path: FilePath | None, frame: pd.DataFrame) -> None:
    """A pandas table, with its text guarded like any name."""
    columns = [
        numbers(column.to_numpy(float))
        if column.dtype.kind in "iuf"
        else labels(column.astype(object).where(column.notna(), ""))
        for _, column in frame.items()
    ]
    write_csv(path, ",".join(frame.columns), [columns])
