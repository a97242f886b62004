"""Baselines stored as rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.rates import Rates
from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.io.columns.names import canonical, unescape
from jaxnet.io.files.side_files import Table, read_table, with_columns
from jaxnet.io.formats.layouts import TOTAL_WORDS, Layout
from jaxnet.io.rows import blaming
from jaxnet.io.settings import Settings


def read_rates(source: Any, *, decimal: str | None = None, encoding: str | None = None) -> Rates:
    """Rates from a file or table: `source,destination,rate[,bin][,history]`, or a labelled square matrix."""
    with blaming(source):
        table = read_table(
            source,
            _recognise,
            Settings(decimal=decimal, encoding=encoding),
            "source,destination,rate or a labelled square matrix",
        )
        sources, destinations, values = _square(table) if table.layout.labels else _long(table)
        nodes = list(dict.fromkeys([*sources, *destinations]))
        if len(nodes) > MAX_NODES:
            raise InputError(
                f"has {len(nodes):,} nodes, and the limit is {MAX_NODES:,}; group them with --prefix or --max-nodes"
            )
        position = {name: at for at, name in enumerate(nodes)}
        cells = np.array(
            [position[i] * len(nodes) + position[j] for i, j in zip(sources, destinations, strict=True)], np.int64
        )
        distinct, counts = np.unique(cells, return_counts=True)
        for cell in distinct[counts > 1][:1]:
            raise InputError(
                f"lists {nodes[cell // len(nodes)]!r} -> {nodes[cell % len(nodes)]!r} twice; "
                "keep one rate for each pair"
            )
        widths = {parse_width(width) if width else None for width in set(table.columns.get("bin", [""]))}
        if len(widths) > 1:
            raise InputError("its bin column has several widths; give all rates for one width")
        matrix = sparse.coo_array((values, np.divmod(cells, len(nodes))), (len(nodes), len(nodes)))
        return Rates(matrix, nodes, widths.pop(), history=_history(table))


def _history(table: Table) -> float | None:
    """The number of bins that every row gives; None if the column is absent or empty."""
    cells = table.columns.get("history", [])
    if not any(cells):
        return None
    written = list(dict.fromkeys(cells))
    lengths = table.numbers.read(pa.array(written, pa.string()))[0]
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


def _recognise(header: Sequence[str], rows: Sequence[Sequence[str]], _: bool) -> Layout | None:
    labels = {f"#{at}": name for at, name in enumerate(header) if at and name and name.casefold() not in TOTAL_WORDS}
    first = {row[0] for row in rows if row} - {""}
    if len(labels) >= 2 and 2 * len(first & set(labels.values())) > min(len(first), len(labels)):
        return Layout("matrix", "side", others=("#0",), labels=labels)
    return with_columns(header, ("source", "destination", "rate"), "bin", "history")


def _long(table: Table) -> tuple[list[str], list[str], Floats]:
    return table.names("source"), table.names("destination"), table.values(["rate"], None)[0]


def _square(table: Table) -> tuple[list[str], list[str], Floats]:
    columns, rows = [canonical(unescape(name)) for name in table.layout.labels.values()], table.names("#0")
    keep = [name.casefold() not in TOTAL_WORDS for name in rows]
    rows = [name for name, kept in zip(rows, keep, strict=True) if kept]
    if set(rows) != set(columns):
        raise InputError(
            f"{min(set(rows) ^ set(columns))!r} labels a row or a column but not both; the matrix must be square"
        )
    values = table.values(list(table.layout.labels), 0.0).T[keep]
    return [name for name in rows for _ in columns], columns * len(rows), values.ravel()
