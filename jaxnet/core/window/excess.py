"""Observed pairs that add up to more than a total which holds them."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.window.routing import meter_matrix

# Totals kept as 32-bit floats, or written with seven digits, may fall short of their parts by this share.
ROUNDING = 1e-6
# The same allowance for a total of 0.
_ROUNDING_AT_ZERO = 1e-12
# Inexact meters disagree by a few percent. Parts that pass their total by this share were left out of it.
GROSS_EXCESS = 0.5


class Excesses(NamedTuple):
    """The readings that are less than the observed pairs which they hold, in order of bin and meter."""

    bin: Ints
    meter: Ints
    parts: Floats
    total: Floats
    size: Floats  # parts less total, in standard errors of that difference under a meter error of 1


class ObservedParts:
    """What the observed pairs add to each total."""

    def __init__(self, n_nodes: int, routes: sparse.csr_array, cells: Ints, counts: sparse.csr_array) -> None:
        self._busy, column = np.unique(counts.indices, return_inverse=True)
        # An unknown count adds at least 0, so an excess without it is an excess with it.
        known = np.nan_to_num(counts.data)
        self._counts = sparse.csr_array((known, column, counts.indptr), (counts.shape[0], len(self._busy)))
        self._weights = meter_matrix(n_nodes, routes, cells[self._busy])

    def excesses(self, totals: list[Floats]) -> Excesses:
        """`totals` are the tables of egress, ingress and flows."""
        sums = (self._counts @ self._weights.T).tocoo()
        read = _side_by_side_at(totals, sums.row, sums.col)
        over = np.flatnonzero(sums.data > read * (1 + ROUNDING) + _ROUNDING_AT_ZERO)
        over = over[np.lexsort((sums.col[over], sums.row[over]))]
        bins, meters = sums.row[over], sums.col[over]
        parts, total = sums.data[over], read[over]
        squares = (self._counts.power(2) @ self._weights.power(2).T)[bins, meters] if len(over) else 0.0
        size = (parts - total) / np.sqrt(total**2 + squares)
        return Excesses(bin=bins, meter=meters, parts=parts, total=total, size=size)

    def largest(self, bin_: int, meter: int) -> int:
        """The column of `counts` that adds most to this reading."""
        parts = self._counts[[bin_]].toarray() * self._weights[[meter]].toarray()
        return int(self._busy[np.argmax(parts)])


def is_plainly_within(totals: Floats, routes: Floats, cells: Ints, counts: Floats) -> bool:
    """Whether no total is exceeded. On a small network, dense arrays tell that far sooner than sparse ones."""
    size = (totals.shape[1] - routes.shape[0]) // 2
    weights = np.concatenate([_in_node_totals(size), routes]).take(cells, axis=1)
    # fmax takes an unknown count as 0.
    return not (np.fmax(counts, 0.0) @ weights.T > totals).any()


@cache
def _in_node_totals(size: int) -> Floats:
    """Each cell's weight in every egress and ingress, (2P, P * P)."""
    identity = np.eye(size)
    return np.vstack([np.repeat(identity, size, axis=1), np.tile(identity, size)])


def _side_by_side_at(tables: list[Floats], rows: Ints, columns: Ints) -> Floats:
    """`np.hstack(tables)[rows, columns]`, without joining the tables."""
    values = np.empty(len(rows))
    first = 0
    for table in tables:
        inside = (columns >= first) & (columns < first + table.shape[1])
        values[inside] = table[rows[inside], columns[inside] - first]
        first += table.shape[1]
    return values
