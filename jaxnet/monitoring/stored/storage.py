"""A model's fields as one flat dictionary, and back."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from jaxnet.monitoring.forecast.model import Model


def flatten(state: Any, prefix: str = "model.") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for entry in fields(state):
        value = getattr(state, entry.name)
        flat |= flatten(value, f"{prefix}{entry.name}.") if is_dataclass(value) else {prefix + entry.name: value}
    return flat


def restore(flat: dict[str, Any]) -> Model:
    """Raises KeyError or ValueError if a field is missing or does not fit the others."""
    model = Model()
    _fill(model, flat, "model.")
    totals, slots = 2 * len(model.roster.nodes) + len(model.roster.links), model.season.n_slots
    shapes = [
        model.volume.sums.shape,
        model.meters.sums.shape,
        model.pairs.sums.shape,
        model.correlation.products.shape,
    ]
    if shapes != [(slots, 1), (slots, totals), (1, len(model.roster.pairs)), (totals, totals)]:
        raise ValueError("its tables do not fit its nodes")
    return model


def _fill(state: Any, flat: dict[str, Any], prefix: str) -> None:
    for entry in fields(state):
        blank = getattr(state, entry.name)
        if is_dataclass(blank):
            _fill(blank, flat, f"{prefix}{entry.name}.")
            continue
        value = flat[prefix + entry.name]
        if not isinstance(value, type(blank)) or np.ndim(value) != np.ndim(blank):
            raise ValueError(f"{prefix}{entry.name} has the wrong form")
        setattr(state, entry.name, value)
