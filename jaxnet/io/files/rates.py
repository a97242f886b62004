"""Baselines stored as rates."""

import numpy as np
import pyarrow as pa
from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.rates import Rates
from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.types import FilePath, Table
from jaxnet.io.columns.names import canonical, unescape
from jaxnet.io.files.side_files import ROW_LABELS, SideTable, read_table, with_columns
from jaxnet.io.formats.tables.matrix import TOTAL_WORDS
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Header
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.layout import Layout, position_key


def read_rates(source: FilePath | Table, *, decimal: str | None = None, encoding: str | None = None) -> Rates:
    """Read a baseline that is stored as rates.

    Args:
        source: a path, or a pandas, Polars or Arrow table. It is a square matrix with labelled rows and columns, or
            has the columns `source,destination,rate`. Beside those, `bin` may give the width that the rates are for,
            and `history` the number of bins that they are the means of.
        decimal: the decimal mark, `.` or `,`, for a file whose numbers do not show it.
        encoding: the code page of a file that is not Unicode, such as `cp1251`.

    Returns:
        The rates, with their nodes' names. A pair that is not listed has the rate 0.

    Raises:
        InputError: if the table or an argument is wrong. The message says how to put it right.
    """
    with blaming(source):
        settings = Settings(decimal=decimal, encoding=encoding)
        table = read_table(source, _layout_of, settings, "source,destination,rate or a labelled square matrix")
        sources, destinations, values = _square(table) if table.layout.labels else _long(table)
        nodes = list(dict.fromkeys([*sources, *destinations]))
        matrix = _matrix(nodes, sources, destinations, values)
        widths = {parse_width(width) if width else None for width in set(table.columns.get("bin", [""]))}
        if len(widths) > 1:
            raise InputError("its bin column has several widths; give all rates for one width")
        return Rates(matrix, nodes, widths.pop(), history=_history(table))


def _matrix(nodes: list[str], sources: list[str], destinations: list[str], values: Floats) -> sparse.coo_array:
    size = len(nodes)
    if size > MAX_NODES:
        raise InputError(f"has {size:,} nodes, and the limit is {MAX_NODES:,}; group them with --prefix or --max-nodes")
    position = {name: at for at, name in enumerate(nodes)}
    cells = np.array([position[i] * size + position[j] for i, j in zip(sources, destinations, strict=True)], np.int64)
    distinct, counts = np.unique(cells, return_counts=True)
    if (counts > 1).any():
        i, j = divmod(distinct[counts > 1][0], size)
        raise InputError(f"lists {nodes[i]!r} -> {nodes[j]!r} twice; keep one rate for each pair")
    return sparse.coo_array((values, np.divmod(cells, size)), (size, size))


def _history(table: SideTable) -> float | None:
    """The number of bins that every row gives; None if the column is absent or empty."""
    cells = table.columns.get("history", [])
    if not any(cells):
        return None
    written = list(dict.fromkeys(cells))
    lengths = table.numbers.read(pa.array(written, pa.string())).values
    for cell, length in zip(written, lengths, strict=True):
        if not length > 0:
            raise InputError(
                f"data row {cells.index(cell) + 1} has the history {cell!r}; give every row the number of bins "
                "that the rates are the means of, or remove the column if they are known exactly"
            )
        if length != lengths[0]:
            raise InputError(
                f"data row {cells.index(cell) + 1} has the history {cell}, but row 1 has {written[0]}; "
                "give all rates for one history"
            )
    return float(lengths[0])


def _layout_of(header: Header) -> Layout | None:
    """A table is a matrix if most names in its first column recur in the header."""
    labels = {
        position_key(at): name
        for at, name in enumerate(header.names)
        if at and name and name.casefold() not in TOTAL_WORDS
    }
    first = {row[0] for row in header.rows if row} - {""}
    if len(labels) >= 2 and 2 * len(first & set(labels.values())) > min(len(first), len(labels)):
        return Layout(name="matrix", kind="side", others=(ROW_LABELS,), labels=labels)
    return with_columns(header, ("source", "destination", "rate"), "bin", "history")


def _long(table: SideTable) -> tuple[list[str], list[str], Floats]:
    return table.names("source"), table.names("destination"), table.values(["rate"], empty=None)[0]


def _square(table: SideTable) -> tuple[list[str], list[str], Floats]:
    columns = [canonical(unescape(name)) for name in table.layout.labels.values()]
    rows = table.names(ROW_LABELS)
    keep = [name.casefold() not in TOTAL_WORDS for name in rows]
    rows = [name for name, kept in zip(rows, keep, strict=True) if kept]
    if set(rows) != set(columns):
        raise InputError(
            f"{min(set(rows) ^ set(columns))!r} labels a row or a column but not both; the matrix must be square"
        )
    values = table.values(list(table.layout.labels), empty=0.0).T[keep]
    return [name for name in rows for _ in columns], columns * len(rows), values.ravel()
