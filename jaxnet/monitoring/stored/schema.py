"""The entries of a file of the present format, and the form of each.

Users' files depend on every name and size here, so none follows a class or a tuned constant.
To change one, raise `archive.FORMAT_VERSION` and add a step to `migrations`.
"""

from types import UnionType
from typing import Any, NamedTuple, SupportsFloat, TypeAlias, TypeVar

import numpy as np

# Arrays and JSON values by name. Until they are checked, a file may hold anything.
Entries: TypeAlias = dict[str, Any]
Value = TypeVar("Value")


class Array(NamedTuple):
    """An axis is a fixed length, or a name. Axes of one name have one length throughout a file."""

    axes: tuple[int | str, ...]
    dtype: type = float


Schema: TypeAlias = dict[str, Array | type | UnionType]


def under(prefix: str, entries: dict[str, Value]) -> dict[str, Value]:
    return {f"{prefix}.{name}": value for name, value in entries.items()}


def part(prefix: str, entries: Entries) -> Entries:
    """The reverse of `under`."""
    start = f"{prefix}."
    return {name.removeprefix(start): value for name, value in entries.items() if name.startswith(start)}


def _series(prefix: str, *, series: int | str, slots: int | str, early_bins: int | str) -> Schema:
    schema: Schema = {
        "sums": Array((slots, series)),
        "exposures": Array((slots, series)),
        "visits": Array((slots, series)),
        "long_run": Array((2, series)),  # its sums, then its exposures
        "drift": Array((2, 2, series)),  # errors, then forecasts; each fast, then slow
        "regression": Array((5, 6, series)),  # the blend's normal equations, with the right-hand side last
        "steady": Array((series,)),
        # The outlying run's signed length, and its sums: of readings, forecasts, exposures, blamed bins, all bins,
        # squared exposures, and exposures times excesses.
        "run": Array((8, series)),
        "away": Array((series,)),  # 1 or 0
        "held": Array((early_bins, series)),  # the warm-up's readings
        # Series, cycle, phase, credit, whether confirmed, reliability, size, second that it is due by, and seen so far.
        "jobs": Array((f"{prefix} jobs", 9)),
        "tail.bins": Array((3, series)),  # all, those with traffic, and the outlying ones
        "tail.own": Array((2, 2, series)),  # outliers, then their summed reaches; each for falls, then rises
        "tail.groups": Array((2, 2, 9)),
        "tail.since_shock": int,
        "noise.shared": Array((2,)),  # the linear term of the variance, then the quadratic
        "noise.shared_weight": Array((2,)),
        "noise.scale": Array((series,)),
        "noise.count": Array((series,)),
        "noise.recent": Array((14, series)),
        "noise.products": Array((16,)),  # squares of one-step errors and of seasonal ones, then products at 14 lags
        "noise.bins": int,
    }
    return under(prefix, schema)


def _ledger(prefix: str) -> Schema:
    schema: Schema = {
        "keys": Array((prefix,), int),  # sorted; the first is of nothing
        "updated": Array((prefix,), int),
        "figures": Array((3, prefix)),  # bins with traffic, sums and peaks
        "bins": int,
    }
    return under(prefix, schema)


def _cusum(prefix: str, *, signs: int, series: str) -> Schema:
    # The sums are the total, the retreat, bins, scores, own scores, excesses and the scale.
    return under(prefix, {"sums": Array((7, signs, series)), "began": Array((signs, series))})


# A baseline, or part of a monitor's state.
MODEL: Schema = {
    "model.season_name": str,
    "model.bin_seconds": float,  # 0 if the width is unknown
    "model.timed": bool,  # whether the bins have times
    "model.roster.nodes": list,
    "model.roster.watched": Array(("watched",), int),  # the nodes that have series
    "model.roster.core": int,  # how many of them, from the first, have a full correlation matrix
    "model.roster.links": list,
    "model.roster.routes": Array(("route entries", 4)),  # link, source, destination, weight
    "model.roster.pairs": Array(("pairs", 2), int),  # source, destination
    "model.roster.idle": list,
    **_series("model.volume", series=1, slots="slots", early_bins=0),
    **_series("model.meters", series="meters", slots="slots", early_bins="early bins"),
    **_series("model.pairs", series="pairs", slots=1, early_bins="early bins"),
    "model.correlation.products": Array(("core meters", "core meters")),
    "model.correlation.weights": Array((2,)),  # the sum of the bins' weights, and of their squares
    "model.correlation.surprise": Array(("core meters",)),
    "model.correlation.bins": int,
    # A meter's key is twice its node's position, plus 1 for ingress; -1 is all traffic, and -2 that with no series.
    # Keys from -3 down only say when a watched node (-3 - 2 * position) or link (-4 - 2 * place) was last heard of.
    **_ledger("model.meter_ledger"),
    **_ledger("model.pair_ledger"),  # a key is source * 2**32 + destination
    "model.bursts.overshoots": Array((7, 200)),
    "model.bursts.recorded": int,
    "model.bursts.frequency": float,
    **_cusum("model.slow.meters", signs=2, series="meters"),
    **_cusum("model.slow.matched", signs=1, series="core pairs"),
    **_cusum("model.slow.pairs", signs=2, series="pairs"),
    "model.slow.meters.wander": Array((3, "meters")),  # the running mean, its mean square, and the readings
    "model.slow.pairs.wander": Array((3, "pairs")),
    "model.tails.scores": Array((7, 730)),  # volume, pair, node, spread, observed pair, burst and lasting
    "model.tails.recorded": int,
    "model.held_slots": Array(("early bins", 4), int),
    "model.last_readings": Array(("last readings",)),
    "model.smallest_step": float,
    "model.pairs_complete": bool,
    "model.bins": int,
    "model.ready": bool,  # whether the warm-up is over
}

MONITOR: Schema = {
    "alpha": SupportsFloat,
    "meter_error": float,
    "season": str,
    "accept_after": int | str | None,  # bins, or a span such as "3d"
    "ignore": list,  # of [start, end], in ISO 8601
    "budget": str | None,  # such as "1/week"
    # The command line's "bin", "tz" and "pool", and where it has them its "flags", "told", "outbox", "carry" and
    # "checkpoint". Empty if it has never run this state.
    "extra": dict,
    # What else the file has: "nothing"; MODEL for "history" (being learned) and "baseline" (held to);
    # MATRIX for "matrix" and "sparse matrix"; NAMED_RATES for "rates".
    "holds": str,
}

# Part of a monitor's state. A checkpoint has these and any MODEL under "before.", as far as they differ from the
# state's own. Where an array keeps its shape, it is stored as the exclusive or of the two.
PROGRESS: Schema = {
    "seen": int,  # how many bins
    "until": float | None,  # the end of the last one, in seconds since 1970
    "incidents.open": list,
    "incidents.ended": list,
    "incidents.leading_since": str | None,
    "openings.counts": Array((95,)),  # for thresholds from 1e-10, ten to a decade
    "openings.bins_to_close": Array((95,), int),
    "openings.bins": float,
    "attendance.meters": list | None,  # of [kind, source, destination]; with a list comes ATTENDANCE
    "clock_change.day": int,
    "clock_change.sums": Array((24,)),
    "clock_change.counts": Array((24,)),
    "clock_change.shapes": Array((28, 24)),
    "clock_change.weekdays": Array((28,)),
    "clock_change.moved": Array((28, 2)),
    "clock_change.evidence": Array((2,)),
    "clock_change.told": bool,
}


def _gaps(prefix: str, meters: int | str) -> Schema:
    schema: Schema = {
        "scores": Array((f"{prefix} slots", meters), int),
        "missed": Array((f"{prefix} slots", meters), bool),
        "figures": Array((8, meters)),  # length, due, began, overdue, usual, bins, missed, gaps
    }
    return under(prefix, schema)


ATTENDANCE: Schema = {
    "attendance.bin_seconds": float | None,
    **_gaps("attendance.network", 1),
    **_gaps("attendance.gaps", "listed meters"),
}

# The rows that the command line carries over, one source after another. "carry" in "extra" has their lengths.
_CARRIED: Schema = {"carry.micros": Array(("rows",), int), "carry.absolute": Array(("rows",), bool)}
CARRIED_RECORDS: Schema = {
    **_CARRIED,
    "carry.source": Array(("rows",), int),
    "carry.destination": Array(("rows",), int),
    "carry.weight": Array(("rows",)),
}
CARRIED_READINGS: Schema = {
    **_CARRIED,
    "carry.meter": Array(("rows",), int),
    "carry.value": Array(("rows",)),
    "carry.counter": Array(("rows",), np.uint64),
    "carry.uptime": Array(("rows",)),
    "carry.second_pass": Array(("rows",), bool),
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
