"""A bin that suits the data."""

from datetime import timedelta

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxnet.core.arrays import Ints
from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError
from jaxnet.io.binning.span import natural_width
from jaxnet.io.columns.times import SECOND
from jaxnet.io.rows.kinds import Events, MeterRows

_ROUND = "1s 2s 5s 10s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 1w"
_ROUND_WIDTHS = list(map(parse_width, _ROUND.split()))
_RECORD_WIDTHS = [parse_width(text) for text in ("1s", "10s", "1m", "5m", "15m", "1h", "1d", "1w")]
# These are all judgements.
ENOUGH_BINS = 30  # for a monitor's warm-up, and as many verdicts again
_MOST_BINS = 20_000
_LEAST_USUAL_WIDTH = timedelta(minutes=1)  # a shorter bin shows single bursts, so it is only for a short capture
_ROWS_IN_A_BIN = 20  # at least, and
_ROWS_OF_A_BUSY_PAIR = 5  # for each of the pairs that make up half the rows
_DRIFT = 0.1  # polls may be this share slower than the round interval that they aim at
_STEPS_OF_A_PACE = 4  # so many long steps running are a slower pace, and not gaps
_SHARE_SERVED = 0.9  # of a meter's time, in which it must be read at least once a bin


def for_records(events: Events, rows_per_second: float, length: timedelta) -> timedelta:
    """The shortest in which the busy pairs have a few rows, or else the longest that gives enough bins."""
    _, by_pair = np.unique(events.source.astype(np.int64) << 32 | events.destination, return_counts=True)
    busy_pairs = np.searchsorted(np.cumsum(np.sort(by_pair)[::-1]), by_pair.sum() / 2) + 1
    wanted = max(_ROWS_IN_A_BIN, _ROWS_OF_A_BUSY_PAIR * busy_pairs)
    filled = [width for width in _RECORD_WIDTHS if rows_per_second * width.total_seconds() >= 1]
    possible = [width for width in filled if length / width >= ENOUGH_BINS]
    for width in possible:
        is_full = rows_per_second * width.total_seconds() >= wanted
        if is_full and width >= _LEAST_USUAL_WIDTH and length / width <= _MOST_BINS:
            return width
    if possible:
        return possible[-1]
    return max(filled[0], _LEAST_USUAL_WIDTH) if filled else _RECORD_WIDTHS[-1]


def own_spacing(times: Ints) -> timedelta | None:
    """Of rows that are already binned, if they are on a grid."""
    try:
        return natural_width(times // SECOND)
    except InputError:
        return None


def for_readings(readings: MeterRows, is_counters: bool) -> timedelta:
    """The interval of the slowest meter."""
    order = np.lexsort((readings.micros, readings.meter))
    meters = readings.meter[order]
    steps = np.diff(readings.micros[order])
    is_interval = (np.diff(meters) == 0) & (steps > 0)
    if not is_interval.any():
        return _LEAST_USUAL_WIDTH
    by_meter = np.split(steps[is_interval], np.flatnonzero(np.diff(meters[1:][is_interval])) + 1)
    # A meter with few readings shows its gaps more than its interval.
    most = max(map(len, by_meter))
    usual = [_slowest_pace(own) for own in by_meter if len(own) * ENOUGH_BINS >= most]
    slowest = timedelta(microseconds=int(max(usual)))
    if not is_counters and own_spacing(readings.micros) == slowest:
        return slowest
    return next((width for width in _ROUND_WIDTHS if width * (1 + _DRIFT) >= slowest), timedelta(days=slowest.days))


def _slowest_pace(steps: Ints) -> int:
    """A meter's usual interval, or the longer one if it kept to that for a good part of the time."""
    usual = int(np.quantile(steps, 0.5, method="lower"))
    if len(steps) < _STEPS_OF_A_PACE:
        return usual
    paces = np.sort(sliding_window_view(steps, _STEPS_OF_A_PACE).min(axis=1))
    elapsed = np.cumsum(paces)
    slow = int(paces[np.searchsorted(elapsed, _SHARE_SERVED * elapsed[-1])])
    return slow if slow > usual * (1 + _DRIFT) else usual
