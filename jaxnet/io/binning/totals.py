"""Meter readings to a table of bins by meters."""

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.clock import format_width, seconds_of
from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.binning import counters
from jaxnet.io.binning.clock import Clock
from jaxnet.io.columns.times import SECOND, to_the_second
from jaxnet.io.rows.kinds import MeterRows, take

# With fewer intervals for each meter, wide spacing may be only gaps. A judgement.
_INTERVALS_TO_SHOW_SPACING = 3


def binned(
    readings: MeterRows, names: list[str], span: range, clock: Clock, account: Account, cumulative: bool
) -> Floats:
    """(bin, meter), NaN where unknown. The readings' times are on the clock's axis."""
    if cumulative:
        polls = _distinct(take(readings, ~np.isnan(readings.value)), names, account)
        return _from_counters(polls, len(names), span, clock)
    return _summed(_distinct(readings, names, account), len(names), span, clock)


def _from_counters(readings: MeterRows, n_meters: int, span: range, clock: Clock) -> Floats:
    table = np.full((len(span), n_meters), np.nan)
    edges = clock.edge(np.arange(span.start, span.stop + 1))
    bounds = np.searchsorted(readings.meter, np.arange(n_meters + 1))
    for meter in range(n_meters):
        polls = take(readings, slice(bounds[meter], bounds[meter + 1]))
        table[:, meter] = counters.traffic(polls.micros, polls.counter, polls.uptime, edges)
    return table


def _summed(readings: MeterRows, n_meters: int, span: range, clock: Clock) -> Floats:
    steps = np.diff(readings.micros)[np.diff(readings.meter) == 0]
    spacing = float(np.quantile(steps, counters.SPACING_QUANTILE)) if len(steps) else float(clock.step)
    if len(steps) >= _INTERVALS_TO_SHOW_SPACING * n_meters and steps.min() > counters.MISSED_POLL * clock.step:
        raise InputError(
            f"the readings are {steps.min() / SECOND:g}s apart, too far for bins "
            f"of {format_width(clock.width)}; give a longer --bin"
        )
    bins = clock.bins(readings.micros) - span.start
    inside = (bins >= 0) & (bins < len(span))
    cells = (bins * n_meters + readings.meter)[inside]
    shape = (len(span), n_meters)
    sums = np.bincount(cells, readings.value[inside], len(span) * n_meters).reshape(shape)
    present = np.bincount(cells, minlength=len(span) * n_meters).reshape(shape)
    lengths = np.full(len(span), float(clock.step))
    if clock.zone and clock.local_axis:
        lengths = np.diff([seconds_of(clock.start(bin_)) for bin_ in range(span.start, span.stop + 1)]) * SECOND
    # A bin that lacks one of its finer readings is unknown, not low.
    return np.where(present >= np.maximum(np.rint(lengths / spacing), 1)[:, None], sums, np.nan)


def _distinct(readings: MeterRows, names: list[str], account: Account) -> MeterRows:
    """Sorted by meter and time, without exact repeats."""
    readings = take(readings, np.lexsort((readings.absolute, readings.micros, readings.meter)))
    again = np.flatnonzero((np.diff(readings.meter) == 0) & (np.diff(readings.micros) == 0)) + 1
    value = readings.value[again]
    earlier = readings.value[again - 1]
    differs = (value != earlier) & ~np.isnan(value + earlier)
    differs |= readings.counter[again] != readings.counter[again - 1]
    if differs.any():
        at = again[differs][0]
        raise InputError(
            f"meter {names[readings.meter[at]]!r} has two readings at {to_the_second(readings.micros[at])}, "
            f"{readings.value[at - 1]:g} and {readings.value[at]:g}; "
            "keep one or, if the clock went back, give the times with their offsets"
        )
    readings.value[again - 1] = np.fmax(value, earlier)
    account.take_back("exact repeat", len(again))
    keep = np.ones(len(readings.meter), bool)
    keep[again] = False
    return take(readings, keep)
