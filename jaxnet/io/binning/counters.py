"""Cumulative counters to traffic per bin."""

import numpy as np

from jaxnet.core.arrays import Floats, Ints

# A wrap is accepted if the traffic that it implies is within this factor of the meter's other intervals.
_IN_LINE = 3.0
# Polls this share of their usual spacing from a bin's edge count as on it.
_DRIFT = 0.1


def traffic(times: Ints, counters: Ints, uptimes: Floats, edges: Ints) -> Floats:
    """One meter's traffic between consecutive `edges`, NaN where unknown. Polls are sorted and distinct."""
    if len(times) < 2:
        return np.full(len(edges) - 1, np.nan)
    spans, width = np.diff(times), edges[1] - edges[0]
    usual = np.quantile(spans, 0.25, method="lower") if len(spans) > 3 else spans.min()
    wide = counters.max() >= 1 << 32
    rises = np.diff(counters)  # unsigned, so a fall wraps at 2^64
    amounts = (rises if wide else rises & np.uint64((1 << 32) - 1)).astype(float)
    fell, rates = counters[1:] < counters[:-1], amounts / spans
    restarted, running = np.diff(uptimes) < 0, np.diff(uptimes) > 0
    highest = np.quantile(rates[~fell], 0.99) if (~fell).any() else -1.0
    amounts[restarted | (fell & ~running & (rates > _IN_LINE * highest))] = np.nan

    # After a missed poll the traffic is known in sum, but not how it divides at an edge in between.
    slack = _DRIFT * min(usual, width)
    crosses = np.searchsorted(edges, times[1:] - slack) > np.searchsorted(edges, times[:-1] + slack, "right")
    amounts[crosses & (spans > 1.5 * min(usual, width))] = np.nan

    # Cut time at every poll and edge; a bin's traffic is its known rate carried over small unknown slivers.
    cuts = np.union1d(times, edges)
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    interval, lengths = np.searchsorted(times, cuts[:-1], "right") - 1, np.diff(cuts)
    pieces = np.append(amounts, np.nan)[interval] * (lengths / np.append(spans, 1)[interval])
    bins, known = np.searchsorted(edges, cuts[:-1], "right") - 1, ~np.isnan(pieces)
    covered = np.bincount(bins[known], lengths[known], len(edges) - 1)
    sums = np.bincount(bins[known], pieces[known], len(edges) - 1)
    return np.where(covered >= width - slack, sums * (width / np.maximum(covered, 1)), np.nan)
