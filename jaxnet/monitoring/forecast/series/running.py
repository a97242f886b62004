"""Tables of running means, which fade as bins pass and change width as nodes and pairs come and go."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints

NEW = -1
# The type of the tables that make up most of a stored model. Seven digits are ample for a forecast.
COMPACT = np.float32


def gain(count: Floats | float, memory: float) -> Floats:
    """The weight of a new value in a running mean. Early values, from a poorer model, fade first."""
    return np.maximum(2 / (np.asarray(count) + 2), 1 / memory)


class Growth(NamedTuple):
    """Where new series go among the old ones. An old one that is left out is dropped."""

    order: Ints  # each series' old position, or NEW
    silent: Bools  # new, and known to have read 0 until now

    def widen(self, table: Floats, fill: float = 0.0) -> Floats:
        """A table whose last axis runs over the series, with `fill` for the new ones."""
        blank = np.full((*table.shape[:-1], 1), fill, table.dtype)
        return np.ascontiguousarray(np.concatenate([table, blank], axis=-1)[..., self.order])
