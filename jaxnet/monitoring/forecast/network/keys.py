"""One number for each node's meters and for each pair. It lasts until earlier nodes are forgotten."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.pair_values import locate

EGRESS, INGRESS = range(2)
N_SIDES = 2
# Two sums that are treated as meters: all that the unwatched nodes send, and all traffic.
UNWATCHED, WHOLE = -2, -1
# Keys from this one down are marks: entries with no figures, which only say when a node or link was last heard of.
FIRST_MARK = -3
_NODE_BITS = 32


def meter_keys(nodes: Ints) -> Ints:
    """The nodes' egress meters, then their ingress meters."""
    return np.concatenate([N_SIDES * nodes + EGRESS, N_SIDES * nodes + INGRESS])


def node_and_side(keys: Ints) -> tuple[Ints, Ints]:
    return np.divmod(keys, N_SIDES)


def node_marks(nodes: Ints) -> Ints:
    return FIRST_MARK - 2 * nodes


def link_marks(links: Ints) -> Ints:
    return FIRST_MARK - 2 * links - 1


def pair_keys(sources: Ints, destinations: Ints) -> Ints:
    return np.left_shift(sources, _NODE_BITS, dtype=np.int64) | destinations


def pair_ends(keys: Ints) -> tuple[Ints, Ints]:
    return np.divmod(keys, 1 << _NODE_BITS)


def renumbered_meters(keys: Ints, positions: Ints) -> tuple[Ints, Bools]:
    """The new keys, and which of them are left. `positions` has each node's new one, or a negative number."""
    is_meter = keys >= 0
    nodes, sides = node_and_side(keys[is_meter])
    renumbered = keys.copy()
    renumbered[is_meter] = N_SIDES * positions[nodes] + sides
    return renumbered, ~is_meter | (renumbered >= 0)


def renumbered_pairs(keys: Ints, positions: Ints) -> tuple[Ints, Bools]:
    """As `renumbered_meters`."""
    sources, destinations = (positions[ends] for ends in pair_ends(keys))
    return pair_keys(sources, destinations), (sources >= 0) & (destinations >= 0)


class Listed(NamedTuple):
    """Readings by key. Those that are not listed are 0."""

    keys: Ints  # sorted
    values: Floats

    @classmethod
    def of(cls, keys: Ints, values: Floats) -> "Listed":
        """The sum of each key's values. The keys may repeat and come in any order."""
        distinct, place = np.unique(keys, return_inverse=True)
        return cls(distinct, np.bincount(place, values, len(distinct)).astype(float))

    def at(self, keys: Ints) -> Floats:
        place, found = locate(keys, self.keys)
        values = np.zeros(len(keys))
        values[found] = self.values[place[found]]
        return values


NOTHING = Listed(np.zeros(0, np.int64), np.zeros(0))
