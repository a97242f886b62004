"""The entries of a file of the present format, and the form of each.

Users' files depend on every name and size here, so none follows a class or a tuned constant.
To change one, raise `archive.FORMAT_VERSION` and add a step to `migrations`.
"""

from types import UnionType
from typing import Any, NamedTuple, SupportsFloat, TypeAlias

import numpy as np

# Arrays and JSON values by name. Until they are checked, a file may hold anything.
Entries: TypeAlias = dict[str, Any]


class Array(NamedTuple):
    """An axis is a fixed length, or a name. Axes of one name have one length throughout a file."""

    axes: tuple[int | str, ...]
    dtype: type = float


Schema: TypeAlias = dict[str, Array | type | UnionType]


def _series(prefix: str, *, series: int | str, slots: int | str, early_bins: int | str) -> Schema:
    schema: Schema = {
        "sums": Array((slots, series)),
        "exposures": Array((slots, series)),
        "visits": Array((slots, series)),
        "drift": Array((2, 2, series)),  # errors, then forecasts; each fast, then slow
        "regression": Array((4, 5, series)),  # the blend's normal equations, with the right-hand side last
        "run": Array((4, series)),  # the outlying run's signed length, readings, forecasts and exposures
        "away": Array((series,)),  # 1 or 0
        "held": Array((early_bins, series)),  # the warm-up's readings
        "noise.shared": Array((2,)),  # the linear term of the variance, then the quadratic
        "noise.shared_weight": Array((2,)),
        "noise.scale": Array((series,)),
        "noise.count": Array((series,)),
        "noise.recent": Array((14, series)),
        "noise.products": Array((16,)),  # squares of one-step errors and of seasonal ones, then products at 14 lags
        "noise.bins": int,
    }
    return {f"{prefix}.{name}": form for name, form in schema.items()}


# A baseline, or part of a monitor's state.
MODEL: Schema = {
    "model.season_name": str,
    "model.bin_seconds": float,  # 0 if the width is unknown
    "model.timed": bool,  # whether the bins have times
    "model.roster.nodes": list,
    "model.roster.links": list,
    "model.roster.routes": Array(("route entries", 4)),  # link, source, destination, weight
    "model.roster.pairs": Array(("pairs", 2), int),  # source, destination
    "model.roster.idle": list,
    **_series("model.volume", series=1, slots="slots", early_bins=0),
    **_series("model.meters", series="meters", slots="slots", early_bins="early bins"),
    **_series("model.pairs", series="pairs", slots=1, early_bins="early bins"),
    "model.correlation.products": Array(("meters", "meters")),
    "model.correlation.weights": Array((2,)),  # the sum of the bins' weights, and of their squares
    "model.correlation.surprise": Array(("meters",)),
    "model.correlation.bins": int,
    "model.tails.scores": Array((5, 730)),  # the rows are volume, pair, node, spread and observed pair
    "model.tails.recorded": int,
    "model.held_slots": Array(("early bins", 4), int),
    "model.last_readings": Array(("last readings",)),
    "model.smallest_step": float,
    "model.pairs_complete": bool,
    "model.bins": int,
    "model.ready": bool,  # whether the warm-up is over
    "model.extreme_run": int,
}

MONITOR: Schema = {
    "alpha": SupportsFloat,
    "meter_error": float,
    "season": str,
    "ignore": list,  # of [start, end], in ISO 8601
    "seen": int,  # how many bins
    "until": float | None,  # the end of the last one, in seconds since 1970
    "extra": dict,  # the command line's "bin", "tz" and "pool"; empty if it has never run this state
    # What else the file has: "nothing"; MODEL for "history" (being learned) and "baseline" (held to);
    # MATRIX for "matrix" and "sparse matrix"; NAMED_RATES for "rates".
    "holds": str,
}

MATRIX: Schema = {
    "size": int,
    "cells": Array(("rates",), int),  # source * size + destination
    "rates": Array(("rates",)),
}

NAMED_RATES: Schema = {
    **MATRIX,
    "nodes": list,
    "bin": float | None,  # in seconds
    "history": int | float | None,
    "frame_form": str | None,  # None unless the rates came from a data frame
}


def check(entries: Entries, schema: Schema) -> None:
    """Raises KeyError if an entry is missing, and ValueError if it has the wrong form."""
    lengths: dict[str, int] = {}
    for name, form in schema.items():
        value = entries[name]
        fits = _fits(value, form, lengths) if isinstance(form, Array) else isinstance(value, form)
        if not fits:
            raise ValueError(f"{name} has the wrong form")


def _fits(value: object, form: Array, lengths: dict[str, int]) -> bool:
    """The first array with a named axis sets its length in `lengths`."""
    if not isinstance(value, np.ndarray) or value.ndim != len(form.axes):
        return False
    shape = tuple(
        lengths.setdefault(axis, length) if isinstance(axis, str) else axis
        for axis, length in zip(form.axes, value.shape, strict=True)
    )
    return value.shape == shape and np.can_cast(value.dtype, form.dtype, "same_kind")
