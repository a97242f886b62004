"""Which pairs stay observed under --observe."""

import zlib

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LISTED_PAIRS

# Lots are drawn for this many pairs at a time: half a megabyte, which stays in the processor's cache.
_LOTS_AT_ONCE = 1 << 16


def drawn_cells(nodes: list[str], share: float, seed: int) -> Ints:
    """A seeded share of the pairs. Each pair's lot depends on its names alone, so it is the same in every file."""
    size = len(nodes)
    if share == 0:
        return np.zeros(0, np.int64)
    if (expected := share * size * (size - 1)) > MAX_LISTED_PAIRS:
        raise InputError(
            f"--observe {share:g} of {size:,} nodes would list about {expected:,.0f} pairs, and the limit is "
            f"{MAX_LISTED_PAIRS:,}; give a smaller share, or 1 for all pairs, or fewer nodes with --max-nodes"
        )
    tags = np.array([zlib.crc32(f"{seed}:{name}".encode()) for name in nodes], np.uint64)
    rows = max(_LOTS_AT_ONCE // size, 1)
    drawn = []
    for first in range(0, size, rows):
        lots = (tags[first : first + rows, None] << np.uint64(32)) | tags
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):  # SplitMix64's
            lots ^= lots >> np.uint64(31)
            lots *= np.uint64(multiplier)
        cells = first * size + np.flatnonzero(lots < np.uint64(share * 2.0**64))
        drawn.append(cells[cells % (size + 1) != 0])
    return np.concatenate(drawn)
