"""Events to counts per bin and pair, in memory that depends on the cells and not on the rows."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.io.rows.kinds import join, take

# Fewer cells than this are not worth a pass to merge them. A judgement.
_MERGE_AT = 400_000


class Cells(NamedTuple):
    """The traffic of a pair in a bin, and how many rows of the input it came from."""

    bin: Ints
    source: Ints
    destination: Ints
    amount: Floats
    rows: Ints


class _Grid(NamedTuple):
    """Gives each bin and pair a key, in the order of bin, source and destination."""

    first_bin: int
    n_nodes: int
    n_keys: int

    @classmethod
    def around(cls, cells: Cells) -> "_Grid":
        first_bin = int(cells.bin.min())
        n_nodes = int(max(cells.source.max(), cells.destination.max())) + 1
        return cls(first_bin, n_nodes, (int(cells.bin.max()) - first_bin + 1) * n_nodes**2)

    def keys(self, cells: Cells, kind: type[np.signedinteger]) -> Ints:
        keys = (cells.bin.astype(np.int64, copy=False) - self.first_bin).astype(kind, copy=False)
        for end in (cells.source, cells.destination):
            keys *= self.n_nodes
            keys += end
        return keys


def no_cells() -> Cells:
    return Cells(
        np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.int64)
    )


def merged(cells: Cells) -> Cells:
    """One entry for each bin and pair, in order of bin, source and destination."""
    if not len(cells.bin):
        return cells
    grid = _Grid.around(cells)
    if grid.n_keys < 1 << 63 and (cells.amount == 1).all() and (cells.rows == 1).all():
        return _counted(cells, grid)
    order, is_first = _sorted_runs(cells, grid)
    starts = np.flatnonzero(is_first)
    first = order[starts]
    amount, rows = (np.add.reduceat(column[order], starts) for column in (cells.amount, cells.rows))
    source, destination = (end[first].astype(np.int32, copy=False) for end in (cells.source, cells.destination))
    return Cells(cells.bin[first], source, destination, amount, rows)


def _counted(cells: Cells, grid: _Grid) -> Cells:
    """Where each entry is one row of weight 1, the keys alone need sorting, and narrow ones sort quicker."""
    keys = grid.keys(cells, np.int32 if grid.n_keys < 1 << 31 else np.int64)
    keys.sort()
    starts = np.flatnonzero(_is_first(keys))
    rows = np.diff(starts, append=len(keys))
    rest, destination = np.divmod(keys[starts], grid.n_nodes)
    bins, source = np.divmod(rest, grid.n_nodes)
    return Cells(
        bins.astype(np.int64) + grid.first_bin,
        source.astype(np.int32, copy=False),
        destination.astype(np.int32, copy=False),
        rows.astype(cells.amount.dtype),
        rows,
    )


def _sorted_runs(cells: Cells, grid: _Grid) -> tuple[Ints, Bools]:
    """The order that sorts the cells, and where in that order each bin and pair first comes."""
    place_bits = len(cells.bin).bit_length()
    if grid.n_keys << place_bits >= 1 << 63:
        pair = cells.source.astype(np.int64) * grid.n_nodes + cells.destination
        order = np.lexsort((pair, cells.bin))
        return order, _is_first(pair[order]) | _is_first(cells.bin[order])
    # Sorting keys that carry their places in their low bits is quicker than argsort, and than Arrow's group_by.
    packed = grid.keys(cells, np.int64)
    packed <<= place_bits
    packed |= np.arange(len(packed))
    packed.sort()
    return packed & ((1 << place_bits) - 1), _is_first(packed >> place_bits)


def _is_first(values: Ints) -> Bools:
    """Where each run of equal values starts."""
    return np.append(True, values[1:] != values[:-1])


class Tally:
    """Sums events as they come."""

    def __init__(self) -> None:
        self._parts = [no_cells()]

    def add(self, bins: Ints, source: Ints, destination: Ints, weight: Floats, counted: Bools | None = None) -> None:
        """`counted` marks the events that stand for a row of the input, if not all do."""
        rows = np.ones(len(bins), np.int64) if counted is None else counted.astype(np.int64)
        self._parts.append(merged(Cells(bins, source, destination, weight, rows)))
        if sum(len(part.bin) for part in self._parts[1:]) > max(_MERGE_AT, len(self._parts[0].bin)):
            self._parts = [self._merged()]

    def _merged(self) -> Cells:
        """Logs come nearly in order of time, so most cells that were merged before meet no new ones."""
        old, *new = self._parts
        first_bin = min((part.bin[0] for part in new if len(part.bin)), default=np.inf)
        n_untouched = int(np.searchsorted(old.bin, first_bin))
        touched = merged(join([take(old, slice(n_untouched, None)), *new]))
        return join([take(old, slice(n_untouched)), touched])

    def pop(self, before: float = np.inf) -> Cells:
        """Remove and return the cells of earlier bins."""
        cells = self._merged()
        n_earlier = np.count_nonzero(cells.bin < before)
        self._parts = [take(cells, np.arange(n_earlier, len(cells.bin)))]  # a copy, which lets the rest be freed
        return take(cells, slice(n_earlier))
