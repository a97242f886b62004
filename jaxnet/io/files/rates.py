"""Baselines stored as rates."""

import warnings
from collections.abc import Iterable
from itertools import compress

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.baselines.rates import Rates
from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.types import FilePath, Table
from jaxnet.core.window.addresses import canonical
from jaxnet.core.window.pool import POOL
from jaxnet.io.account import Account
from jaxnet.io.columns.names import unescape
from jaxnet.io.columns.twins import unmatched_note
from jaxnet.io.files.side_files import ROW_LABELS, Plan, SideTable, read_table, table_of_pairs
from jaxnet.io.formats.matching import USUAL_TIME
from jaxnet.io.formats.tables.matrix import TOTAL_WORDS
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Header
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.layout import key, position_key

# What the rates' column may be called, as keys. The first that is present is taken.
_RATE = ("rate", "rates", "meanrate", "mean", "average", "avg", "expected", "baseline", "lambda")
_AMOUNT = ("count", "value", "trips", "flows")  # beside a time, these show counts that were given by mistake
_OF_AN_ESTIMATE = ("baseline", "standarderror")  # the further columns of `Estimate.to_frame`
_MARGIN_TOLERANCE = 0.01  # a spreadsheet rounds the cells and their sum apart. A judgement.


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
    notes = Account()
    rates = rates_in(source, Settings(decimal=decimal, encoding=encoding), notes)
    for note in notes.warnings:
        warnings.warn(note, stacklevel=2)
    return rates


def rates_in(source: FilePath | Table, settings: Settings, notes: Account) -> Rates:
    """`read_rates` under all the reading flags."""
    form = "source,destination,rate or a labelled square matrix"
    with blaming(source):
        table = read_table(source, lambda header: _plan_of(header, settings), settings, form, notes)
        sources, destinations, values = _square(table, notes) if table.labels else _long(table)
        nodes = list(dict.fromkeys([*sources, *destinations]))
        matrix = _matrix(nodes, sources, destinations, values)
        widths = {parse_width(width) if width else None for width in set(table.columns.get("bin", [""]))}
        if len(widths) > 1:
            raise InputError("its bin column has several widths; give all rates for one width")
        return Rates(matrix, nodes, widths.pop(), history=_history(table))


def warn_of_idle_rates(baseline: AnyBaseline, in_data: Iterable[str], account: Account) -> None:
    """Rates may be typed, so a node of theirs with no rows may be misspelled rather than silent."""
    if not baseline.named or baseline.learned_noise is not None:
        return
    present = set(map(canonical, in_data))
    missing = [name for name in map(str, baseline.nodes) if canonical(name) not in present and name != POOL]
    if missing:
        account.warn(unmatched_note("--baseline", missing, present))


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
    lengths = table.numbers(written)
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


def _plan_of(header: Header, settings: Settings) -> Plan | None:
    for at in dict.fromkeys([0, len(header.names) - 1, 1]):
        if plan := _matrix_plan(header, at):
            return plan
    has_times = any(key(name) in USUAL_TIME for name in header.names)
    return table_of_pairs(
        header,
        settings,
        needed={"rate": _RATE if has_times else (*_RATE, *_AMOUNT)},
        optional={"bin": ("bin",), "history": ("history",)},
        expected=_OF_AN_ESTIMATE,
    )


def _matrix_plan(header: Header, rows_at: int) -> Plan | None:
    """A table is a matrix if most names in this column recur in the header."""
    rows = {name.casefold() for name in _sample(header, rows_at)}
    labels = {}
    remarks = []
    for at, name in enumerate(header.names):
        if at == rows_at or name.casefold() in ("", *TOTAL_WORDS):
            continue
        cells = _sample(header, at)
        if name.casefold() not in rows and cells and all(cell[0].isalpha() for cell in cells):
            remarks.append(name)
        else:
            labels[position_key(at)] = name
    recurring = rows & {name.casefold() for name in labels.values()}
    is_matrix = len(labels) >= 2 and 2 * len(recurring) > min(len(rows), len(labels))
    return Plan({ROW_LABELS: position_key(rows_at)}, labels, remarks) if is_matrix else None


def _sample(header: Header, at: int) -> list[str]:
    return [row[at] for row in header.rows if 0 <= at < len(row) and row[at]]


def _long(table: SideTable) -> tuple[list[str], list[str], Floats]:
    return table.names("source"), table.names("destination"), table.values(["rate"], empty=None)[0]


def _square(table: SideTable, notes: Account) -> tuple[list[str], list[str], Floats]:
    keep = [name.casefold() not in TOTAL_WORDS for name in table.columns[ROW_LABELS]]
    table = table._replace(columns={name: list(compress(cells, keep)) for name, cells in table.columns.items()})
    rows = table.names(ROW_LABELS)
    columns = [canonical(unescape(name)) for name in table.labels.values()]
    # A column takes the spelling that its node has as a row.
    unpaired = {name.casefold(): name for name in set(rows) - set(columns)}
    columns = [unpaired.get(name.casefold(), name) if name not in rows else name for name in columns]
    # People mark the diagonal in many ways, and it is no part of the model.
    for position, name in zip(table.labels, columns, strict=True):
        cells = table.columns[position]
        if name in rows and not any(map(str.isdigit, cells[rows.index(name)])):
            cells[rows.index(name)] = ""
    values = table.values(list(table.labels), empty=0.0).T
    # A node's row and column can each be a sum by chance, but then its diagonal is not.
    is_margin_row = _ends_in_sums(values) and (rows[-1] not in columns or _ends_in_sums(values.T))
    is_margin_column = _ends_in_sums(values.T) and (columns[-1] not in rows or is_margin_row)
    if is_margin_row:
        notes.warn(f"The rates' row {rows.pop()!r} is the sum of the others, and was left out as a margin.")
    if is_margin_column:
        notes.warn(f"The rates' column {columns.pop()!r} is the sum of the others, and was left out as a margin.")
    if set(rows) != set(columns):
        raise InputError(
            f"{min(set(rows) ^ set(columns))!r} labels a row or a column but not both; the matrix must be square"
        )
    return [name for name in rows for _ in columns], columns * len(rows), values[: len(rows), : len(columns)].ravel()


def _ends_in_sums(values: Floats) -> bool:
    """Whether the last row holds the sums of two or more before it."""
    return len(values) > 2 and values[-1].any() and np.allclose(values[-1], values[:-1].sum(0), _MARGIN_TOLERANCE, 0)
