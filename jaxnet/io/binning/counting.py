"""Events to counts per bin and pair, in memory that depends on the cells and not on the rows."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxnet.core.arrays import Floats, Ints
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


def no_cells() -> Cells:
    return Cells(
        np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.int64)
    )


def merged(cells: Cells) -> Cells:
    """One entry for each bin and pair."""
    if not len(cells.bin):
        return cells
    first = int(cells.bin.min())
    size = int(max(cells.source.max(), cells.destination.max())) + 1
    pair = cells.source.astype(np.int64) * size + cells.destination
    keys = {"bin": cells.bin, "pair": pair}
    packed = (int(cells.bin.max()) - first + 1) * size**2 < 1 << 62
    if packed:  # one key hashes twice as fast as two
        keys = {"pair": (cells.bin - first) * size**2 + pair}
    table = pa.table({**keys, "count": cells.amount, "rows": cells.rows})
    sums = table.group_by(list(keys), use_threads=False).aggregate([("count", "sum"), ("rows", "sum")])
    offset, pair = np.divmod(sums["pair"].to_numpy(), size**2)
    source, destination = (end.astype(np.int32) for end in np.divmod(pair, size))
    bins = first + offset if packed else sums["bin"].to_numpy()
    return Cells(bins, source, destination, sums["count_sum"].to_numpy(), sums["rows_sum"].to_numpy())


class Tally:
    """Sums events as they come."""

    def __init__(self) -> None:
        self._parts = [no_cells()]

    def add(self, bins: Ints, source: Ints, destination: Ints, weight: Floats) -> None:
        self._parts.append(merged(Cells(bins, source, destination, weight, np.ones(len(bins), np.int64))))
        if sum(len(part.bin) for part in self._parts[1:]) > max(_MERGE_AT, len(self._parts[0].bin)):
            self._parts = [merged(join(self._parts))]

    def pop(self, before: float = np.inf) -> Cells:
        """Remove and return the cells of earlier bins."""
        cells = merged(join(self._parts))
        self._parts = [take(cells, cells.bin >= before)]
        return take(cells, cells.bin < before)
