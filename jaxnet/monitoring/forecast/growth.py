"""Arrays with one entry for each series, which grow as nodes and pairs appear."""

from dataclasses import field, fields, is_dataclass
from typing import Any

import numpy as np

from jaxnet.core.arrays import Ints


def per_series(*shape: int, fill: float = 0.0) -> Any:
    """A dataclass field whose last axis runs over the series. A new series starts at `fill`."""
    return field(default_factory=lambda: np.zeros((*shape, 0)), metadata={"fill": fill})


def grow(state: Any, order: Ints) -> None:
    """Rearrange every such field. `order` gives each series' old position, or -1 for a new one."""
    for entry in fields(state):
        value = getattr(state, entry.name)
        if "fill" in entry.metadata:
            blank = np.full((*value.shape[:-1], 1), entry.metadata["fill"])
            setattr(state, entry.name, np.ascontiguousarray(np.concatenate([value, blank], axis=-1)[..., order]))
        elif is_dataclass(value):
            grow(value, order)
