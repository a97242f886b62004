"""Meter readings to a table of bins by meters."""

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.clock import format_width, seconds_of
from jaxnet.core.errors import InputError
from jaxnet.io.binning import counters
from jaxnet.io.columns.times import SECOND, Clock
from jaxnet.io.rows import Readings, take
from jaxnet.io.settings import Account


def binned(
    readings: Readings, names: list[str], span: range, clock: Clock, account: Account, cumulative: bool
) -> Floats:
    """(bin, meter), NaN where unknown. The readings' times are on the clock's axis."""
    readings = _distinct(take(readings, ~np.isnan(readings.value)) if cumulative else readings, names, account)
    table = np.full((len(span), len(names)), np.nan)
    if cumulative:
        edges = clock.edge(np.arange(span.start, span.stop + 1))
        bounds = np.searchsorted(readings.meter, np.arange(len(names) + 1))
        for meter, (low, high) in enumerate(zip(bounds, bounds[1:], strict=False)):
            table[:, meter] = counters.traffic(
                readings.micros[low:high], readings.counter[low:high], readings.uptime[low:high], edges
            )
        return table
    steps = np.diff(readings.micros)[np.diff(readings.meter) == 0]
    spacing = float(np.quantile(steps, 0.25)) if len(steps) else float(clock.step)
    if len(steps) >= 3 * len(names) and steps.min() > 1.5 * clock.step:
        raise InputError(
            f"the readings are {steps.min() / SECOND:g}s apart, too far for bins "
            f"of {format_width(clock.width)}; give a longer --bin"
        )
    bins = clock.bins(readings.micros) - span.start
    inside = (bins >= 0) & (bins < len(span))
    cells = (bins * len(names) + readings.meter)[inside]
    sums, present = (
        np.bincount(cells, weights, table.size).reshape(table.shape) for weights in (readings.value[inside], None)
    )
    lengths = np.full(len(span), float(clock.step))
    if clock.zone and clock.local_axis:
        lengths = np.diff([seconds_of(clock.start(bin_)) for bin_ in range(span.start, span.stop + 1)]) * SECOND
    # A bin that lacks one of its finer readings is unknown, not low.
    return np.where(present >= np.maximum(np.rint(lengths / spacing), 1)[:, None], sums, np.nan)


def _distinct(readings: Readings, names: list[str], account: Account) -> Readings:
    """Sorted by meter and time, without exact repeats."""
    readings = take(readings, np.lexsort((readings.absolute, readings.micros, readings.meter)))
    again = np.flatnonzero((np.diff(readings.meter) == 0) & (np.diff(readings.micros) == 0)) + 1
    value, earlier = readings.value[again], readings.value[again - 1]
    differs = (value != earlier) & ~np.isnan(value + earlier) | (readings.counter[again] != readings.counter[again - 1])
    for at in again[differs][:1]:
        when = np.datetime64(int(readings.micros[at]), "us").astype("datetime64[s]")
        raise InputError(
            f"meter {names[readings.meter[at]]!r} has two readings at {when}, "
            f"{readings.value[at - 1]:g} and {readings.value[at]:g}; "
            "keep one or, if the clock went back, give the times with their offsets"
        )
    readings.value[again - 1] = np.fmax(value, earlier)
    account.take_back("exact repeat", len(again))
    keep = np.ones(len(readings.meter), bool)
    keep[again] = False
    return take(readings, keep)
