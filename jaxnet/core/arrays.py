"""Array aliases and the padded sizes that let one compiled kernel serve many problems."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Element = TypeVar("Element", bound=np.generic)

# Up to this many nodes, padding depends on the shape alone, so no new window or baseline recompiles.
SMALL_NETWORK = 32
# Below this, wasted padding costs less than one more shape to compile.
_FINER_BUCKETS = 64
# Few pairs lie on more routes than this, so most networks share one width.
_USUAL_ROUTES = 4
_INFINITY_BITS = np.float64(np.inf).view(np.uint64)


def bucket(size: int, least: int = 1) -> int:
    """The first power of two, or one and a half times one, that holds `size`."""
    needed = int(max(size, least, 1))
    power = 1 << (needed - 1).bit_length()
    between = power * 3 // 4
    return between if power >= _FINER_BUCKETS and needed <= between else power


def view_slots(views: Ints, routes: int) -> int:
    """The padded width of a table of pairs' meters, given how many each has: two ends and some routes."""
    return 2 + min(routes, bucket(int(views.max(initial=2)) - 2, _USUAL_ROUTES))


def padded(array: NDArray[Element], *shape: int, fill: float = 0) -> NDArray[Element]:
    result = np.full(shape, fill, dtype=array.dtype)
    result[tuple(slice(size) for size in array.shape)] = array
    return result


def compressed(table: Floats | sparse.csr_array) -> sparse.csr_array:
    """The table with one entry for each value that is not 0. A sparse one is tidied in place."""
    if not isinstance(table, np.ndarray):
        table.sum_duplicates()
        table.eliminate_zeros()
        return table
    # SciPy's own conversion goes by way of another format, which takes several times as long on a small table.
    rows, columns = table.shape
    kept = np.flatnonzero(table != 0)
    starts = np.searchsorted(kept, np.arange(rows + 1) * columns)
    return sparse.csr_array((table.ravel()[kept], kept % max(columns, 1), starts), table.shape)


def is_plainly_sound(values: Floats) -> bool:
    """Whether all are finite and not negative, in one pass. NaN and -0.0 are not plainly so. They must be 64-bit."""
    # Read as whole numbers, every other float comes at or after infinity.
    return bool(np.maximum.reduce(values.view(np.uint64), None, initial=0) < _INFINITY_BITS)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """top / bottom, with `otherwise` where the bottom is not positive."""
    result = np.full(np.broadcast(top, bottom).shape, float(otherwise))
    return np.divide(top, bottom, out=result, where=np.greater(bottom, 0))


def spans(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every position from each start up to its stop: which span it is in, and the position itself."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) + (starts - (lengths.cumsum() - lengths))[owner]


def by_pair(pair: Ints, meter: Ints, weight: Floats, shape: tuple[int, int]) -> tuple[Ints, Floats]:
    """Views that are sorted by pair, as tables of meters and of weights with a row for each pair, padded with 0."""
    slot = np.arange(len(pair)) - np.searchsorted(pair, pair)
    meters, weights = np.zeros(shape, np.int32), np.zeros(shape)
    meters[pair, slot], weights[pair, slot] = meter, weight
    return meters, weights


def union(*parts: Ints) -> Ints:
    """The distinct values, sorted. On integers this is many times quicker than NumPy's own, which hashes them."""
    values = np.sort(np.concatenate(parts, axis=None))
    return values[np.diff(values, prepend=values[:1] - 1) != 0]
