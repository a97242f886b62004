"""The forms of a data frame of rates: a labelled square matrix, or rows of source, destination and rate."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.core import frames
from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.core.types import Node, Table, Width

FrameForm = Literal["unlabelled", "square", "pairs"]
_TEXT, _TEXT_OR_IDS = "O", "Oiu"  # dtype kinds


class RateFrame(NamedTuple):
    matrix: Floats | sparse.coo_array  # (P, P)
    nodes: list[Node]
    form: FrameForm
    bin: Width | None = None
    history: float | None = None

    def in_order(self, nodes: Sequence[Node]) -> Floats | sparse.sparray:
        """The matrix for these nodes, which must be the frame's own unless it has no labels."""
        if self.form == "unlabelled":
            frames.warn_if_ambiguous(nodes, "the baseline")
            return self.matrix
        if self.form == "square" and frames.is_default(self.nodes) and not frames.same_names(self.nodes, nodes):
            return self.matrix
        labels, matrix = self.nodes, self.matrix
        if self.form == "pairs":  # which leaves out the nodes that have no traffic
            present = set(map(frames.key, labels))
            labels = labels + [name for name in nodes if frames.key(name) not in present]
            matrix = sparse.csr_array(matrix)
            matrix.resize((len(labels), len(labels)))
        order = frames.order_of(labels, nodes, "the baseline", "nodes")
        return matrix[order][:, order]


def read_frame(table: Table) -> RateFrame:
    frame = frames.as_pandas(table)
    if {"source", "destination", "rate"} <= set(frame.columns):
        return _pairs(frame)
    # Integer ids can be told from rates only by being a column too many.
    frame, rows = frames.labelled_axes(table, _TEXT_OR_IDS if _has_label_column(frame) else _TEXT)
    square = _square(frames.numbers(frame, "the baseline"), rows, frames.plain_labels(frame.columns))
    unlabelled = frames.is_default(square.nodes) and all(map(frames.is_unlabelled, frame.axes))
    return square._replace(form="unlabelled") if unlabelled else square


def _has_label_column(frame: pd.DataFrame) -> bool:
    return frame.shape[1] > 1 and frames.same_names(frame.iloc[:, 0], frame.columns[1:])


def _square(matrix: Floats, rows: list[Node] | None, columns: list[Node]) -> RateFrame:
    """The nodes take the order of the rows. An axis that nobody labelled follows the other."""
    if rows is None or (frames.is_default(rows) and not frames.same_names(rows, columns)):
        rows = columns
    elif frames.is_default(columns) and not frames.same_names(rows, columns):
        columns = rows
    order = frames.order_of(columns, rows, "the baseline's columns", "the baseline's rows")
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the baseline has shape {matrix.shape}; give a row and a column for each node")
    return RateFrame(matrix[:, order], rows, "square")


def _pairs(frame: pd.DataFrame) -> RateFrame:
    if frame.empty:
        raise InputError("the baseline has no rows; give a source, a destination and a rate for each pair")
    for row in np.flatnonzero(frame[["source", "destination"]].isna().any(axis=1))[:1]:
        raise InputError(f"row {row} of the baseline has no source or no destination; fill it in or remove the row")
    ends = frames.plain_labels([*frame["source"], *frame["destination"]])
    names = {frames.key(end): end for end in ends}
    position = {name: at for at, name in enumerate(names)}
    source, destination = np.array([position[frames.key(end)] for end in ends], np.int64).reshape(2, -1)
    nodes = list(names.values())
    for row in np.flatnonzero(pd.Index(source * len(nodes) + destination).duplicated())[:1]:
        pair = f"{nodes[source[row]]!r} -> {nodes[destination[row]]!r}"
        raise InputError(f"the baseline lists {pair} twice; keep one rate for each pair")
    rates = frames.numbers(frame[["rate"]], "the baseline's rate column")[:, 0]
    matrix = sparse.coo_array((rates, (source, destination)), (len(nodes), len(nodes)))
    return RateFrame(matrix, nodes, "pairs", _one_value(frame, "bin"), _one_value(frame, "history"))


def _one_value(frame: pd.DataFrame, column: str) -> Any:  # noqa: ANN401 (a cell can hold anything)
    if column not in frame.columns or frame[column].isna().all():
        return None
    values = frame[column].drop_duplicates().tolist()
    if len(values) > 1:
        raise InputError(
            f"the baseline's {column} column has both {values[0]!r} and {values[1]!r}; give all rates for one {column}"
        )
    return values[0]
