"""Cumulative counters to traffic per bin."""

import numpy as np

from jaxnet.core.arrays import Floats, Ints

# These are all judgements.
# A wrap is accepted if the traffic that it implies is within this factor of the meter's busiest other intervals.
_IN_LINE = 3.0
_BUSIEST_QUANTILE = 0.99
# Polls this share of their usual spacing from a bin's edge count as on it.
_DRIFT = 0.1
# The usual spacing is this quantile of the intervals: a low one, as missed polls only lengthen them.
SPACING_QUANTILE = 0.25
# An interval this many times the usual one has a poll missing.
MISSED_POLL = 1.5


def traffic(times: Ints, counters: Ints, uptimes: Floats, edges: Ints) -> Floats:
    """One meter's traffic between consecutive `edges`, NaN where unknown. Polls are sorted and distinct."""
    if len(times) < 2:
        return np.full(len(edges) - 1, np.nan)
    intervals = np.diff(times)
    spacing = min(np.quantile(intervals, SPACING_QUANTILE, method="lower"), edges[1] - edges[0])
    slack = _DRIFT * spacing
    amounts = _rises(counters, uptimes, intervals)
    # After a missed poll the traffic is known in sum, but not how it divides at an edge in between.
    crosses = np.searchsorted(edges, times[1:] - slack) > np.searchsorted(edges, times[:-1] + slack, "right")
    amounts[crosses & (intervals > MISSED_POLL * spacing)] = np.nan
    return _shared_out(amounts, times, edges, slack)


def _rises(counters: Ints, uptimes: Floats, intervals: Ints) -> Floats:
    """The traffic from each poll to the next, NaN across a restart."""
    rises = np.diff(counters)  # unsigned, so a fall wraps at 2^64
    if counters.max() < 1 << 32:
        rises = rises & np.uint64((1 << 32) - 1)
    amounts = rises.astype(float)
    rates = amounts / intervals
    fell = counters[1:] < counters[:-1]
    restarted = np.diff(uptimes) < 0
    running = np.diff(uptimes) > 0
    busiest = np.quantile(rates[~fell], _BUSIEST_QUANTILE) if (~fell).any() else -1.0
    amounts[restarted | (fell & ~running & (rates > _IN_LINE * busiest))] = np.nan
    return amounts


def _shared_out(amounts: Floats, times: Ints, edges: Ints, slack: float) -> Floats:
    """Cut time at every poll and edge. A bin's known rate is carried over unknown slivers of up to `slack` in all."""
    n_bins = len(edges) - 1
    width = edges[1] - edges[0]
    cuts = np.union1d(times, edges)
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    lengths = np.diff(cuts)
    interval = np.searchsorted(times, cuts[:-1], "right") - 1
    # The appended entry serves the pieces before the first poll and after the last.
    pieces = np.append(amounts, np.nan)[interval] * (lengths / np.append(np.diff(times), 1)[interval])
    bins = np.searchsorted(edges, cuts[:-1], "right") - 1
    known = ~np.isnan(pieces)
    covered = np.bincount(bins[known], lengths[known], n_bins)
    sums = np.bincount(bins[known], pieces[known], n_bins)
    return np.where(covered >= width - slack, sums * (width / np.maximum(covered, 1)), np.nan)
