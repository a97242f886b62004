"""Readings of one meter at one time: exact repeats, and the two passes of an hour that the clock repeats."""

import numpy as np

from jaxnet.core.arrays import Bools
from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.binning.clock import Clock
from jaxnet.io.rows.kinds import MeterRows, take

_REPEATED_HOUR = "in a repeated hour"
_SKIPPED_HOUR = "in a skipped hour"


def distinct(readings: MeterRows, names: list[str], account: Account, cumulative: bool, clock: Clock) -> MeterRows:
    """Sorted by meter and time, without exact repeats, and without the polls of counters that have no value.

    The times are on the clock's axis, and come back as instants.
    """
    if cumulative:
        readings = take(readings, ~np.isnan(readings.value))
    readings = _without_unplaced(readings, account, cumulative, clock)
    readings = readings._replace(micros=clock.instants(readings.micros, readings.second_pass))
    readings = _in_order(readings)
    again = np.flatnonzero(_is_again(readings))
    value = readings.value[again]
    earlier = readings.value[again - 1]
    differs = (value != earlier) & ~np.isnan(value + earlier)
    differs |= readings.counter[again] != readings.counter[again - 1]
    if differs.any():
        at = again[differs][0]
        when = clock.written(int(readings.micros[at]))
        raise InputError(
            f"meter {names[readings.meter[at]]!r} has two readings at {when}, "
            f"{readings.value[at - 1]:g} and {readings.value[at]:g}; keep one. If they are of two meters, give every "
            "column that names them to --node or --meter. If the clock went back, give its zone with --tz"
        )
    readings.value[again - 1] = np.fmax(value, earlier)
    account.take_back("exact repeat", len(again))
    return take(readings, ~_is_again(readings))


def _in_order(readings: MeterRows) -> MeterRows:
    return take(readings, np.lexsort((readings.absolute, readings.second_pass, readings.micros, readings.meter)))


def _is_again(readings: MeterRows) -> Bools:
    again = np.zeros(len(readings.meter), bool)
    again[1:] = (np.diff(readings.meter) == 0) & (np.diff(readings.micros) == 0) & ~np.diff(readings.second_pass)
    return again


def _without_unplaced(readings: MeterRows, account: Account, cumulative: bool, clock: Clock) -> MeterRows:
    """A time with no offset does not say in which pass of a repeated hour it lies. A long bin's sum takes both."""
    if clock.zone is None or readings.absolute.all():
        return readings
    is_skipped = clock.is_skipped(readings.micros)
    account.take_back(_SKIPPED_HOUR, np.count_nonzero(is_skipped))
    readings = _in_order(take(readings, ~is_skipped))
    is_unplaced = ~readings.absolute & clock.is_repeated(readings.micros)
    if clock.local_axis and not cumulative:
        return readings._replace(second_pass=readings.second_pass | (is_unplaced & _is_again(readings)))
    account.take_back(_REPEATED_HOUR, np.count_nonzero(is_unplaced))
    return take(readings, ~is_unplaced)
