"""Events that last, cut into a share for each bin that they overlap."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.clock import format_width
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_BINS
from jaxnet.io.account import OUTSIDE_DATES
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.span import Dates
from jaxnet.io.rows.kinds import Events, take

# Both are judgements.
_SHARES_AT_ONCE = 500_000  # with their working copies, about 70 MB
_MOST_SHARES = 50_000_000  # of one batch; if no two were of the same pair and bin, their sums would take 1.6 GB


class _Extent(NamedTuple):
    """The part of each event that lies within the dates, on the clock's axis. Both ends are included."""

    first: Ints
    last: Ints


def shared_among_bins(events: Events, clock: Clock, dates: Dates) -> Iterator[Events]:
    """The shares within the dates, with their times on the clock's axis, a limited number at a time.

    An event's last share stands for its row, which is therefore late or outside the dates only if all of it is.
    """
    extent = _within_dates(events, clock, dates)
    inside = extent.first <= extent.last
    clock.account.take_back(OUTSIDE_DATES, np.count_nonzero(events.counted & ~inside))
    events, extent = take(events, inside), take(extent, inside)
    if not inside.any():
        yield events
        return
    first_bin = clock.bins(extent.first)
    n_shares = clock.bins(extent.last) - first_bin + 1
    _check_size(n_shares, clock)
    stops = np.cumsum(n_shares)
    for done in range(0, int(stops[-1]), _SHARES_AT_ONCE):
        share = np.arange(done, min(done + _SHARES_AT_ONCE, stops[-1]))
        event = np.searchsorted(stops, share, "right")
        bins = first_bin[event] + share - (stops - n_shares)[event]
        opens = np.maximum(clock.edge(bins), extent.first[event])
        closes = np.minimum(clock.edge(bins + 1), extent.last[event] + 1)
        whole = take(events, event)
        yield whole._replace(
            micros=opens,
            weight=whole.weight * _fraction(whole, opens, closes, clock),
            counted=whole.counted & (share == stops[event] - 1),
            duration=np.zeros(len(share), np.int64),
        )


def _within_dates(events: Events, clock: Clock, dates: Dates) -> _Extent:
    first = clock.axis(events.micros, events.absolute)
    after_first = np.maximum(events.duration - 1, 0)
    last = first + after_first
    if clock.local_axis:  # the clocks may change in between
        last = np.maximum(clock.axis(events.micros + after_first, events.absolute), first)
    dates.holds(np.append(first, last))  # so that they know whether the data goes on past them
    if dates.since is not None:
        first = np.maximum(first, dates.since)
    if dates.until is not None:
        last = np.minimum(last, dates.until - 1)
    return _Extent(first, last)


def _check_size(n_shares: Ints, clock: Clock) -> None:
    if n_shares.max() > MAX_BINS or n_shares.sum() > _MOST_SHARES:
        raise InputError(
            f"the flows last up to {n_shares.max():,} bins of {format_width(clock.width)}, too many to share their "
            "traffic among; give a longer --bin, or a shorter period with --from and --to"
        )


def _fraction(events: Events, opens: Ints, closes: Ints, clock: Clock) -> Floats:
    """How much of each event's duration passes between two places on the axis."""
    passed = closes - opens
    if clock.zone and clock.local_axis:  # a day may have 23 or 25 hours
        start = events.micros
        end = start + events.duration
        # An event's own start and end are known as instants, even in an hour that comes twice.
        since = np.where(opens == clock.axis(start, events.absolute), start, _instants(opens, clock))
        until = np.where(closes > clock.axis(end - 1, events.absolute), end, _instants(closes, clock))
        passed = np.where(events.absolute, until - since, passed)
    return np.where(events.duration > 0, passed / np.maximum(events.duration, 1), 1.0)


def _instants(local: Ints, clock: Clock) -> Ints:
    """Readings of the zone's clock as UTC."""
    moments = pd.DatetimeIndex(local.astype("datetime64[us]"))
    zoned = moments.tz_localize(clock.zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward")
    return np.asarray(zoned.tz_convert(None).to_numpy("datetime64[us]").astype(np.int64))
