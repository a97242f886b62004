"""Cumulative counters to traffic per bin."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.io.binning.polls.rises import Doubt, rises
from jaxnet.io.binning.polls.spacing import DRIFT, MISSED_POLL, usual_spacing


class Traffic(NamedTuple):
    by_bin: Floats  # NaN where unknown
    doubts: Ints  # a `Doubt` for each interval between polls


def traffic(times: Ints, counters: Ints, uptimes: Floats, edges: Ints) -> Floats:
    """One meter's traffic between consecutive `edges`, NaN where unknown. Polls are sorted and distinct."""
    return traffic_and_doubts(times, counters, uptimes, edges).by_bin


def traffic_and_doubts(times: Ints, counters: Ints, uptimes: Floats, edges: Ints) -> Traffic:
    if len(times) < 2:
        return Traffic(np.full(len(edges) - 1, np.nan), np.zeros(0, np.int8))
    intervals = np.diff(times)
    spacing = np.minimum(usual_spacing(intervals), np.diff(edges).max())
    slack = DRIFT * spacing  # a poll this near a bin's edge counts as on it
    amounts, doubts = rises(counters, uptimes, intervals)
    # After a missed poll the traffic is known in sum, but not how it divides at an edge in between.
    crosses = np.searchsorted(edges, times[1:] - slack) > np.searchsorted(edges, times[:-1] + slack, "right")
    doubts[crosses & (intervals > MISSED_POLL * spacing) & (doubts == Doubt.NONE)] = Doubt.MISSED_POLL
    amounts[doubts != Doubt.NONE] = np.nan
    first_interval = (np.searchsorted(times, edges[:-1], "right") - 1).clip(0, len(intervals) - 1)
    return Traffic(_shared_out(amounts, times, edges, slack[first_interval]), doubts)


def _shared_out(amounts: Floats, times: Ints, edges: Ints, slack: Floats) -> Floats:
    """Cut time at every poll and edge. A bin's known rate is carried over unknown slivers of up to its `slack`."""
    n_bins = len(edges) - 1
    widths = np.diff(edges)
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
    return np.where(covered >= widths - slack, sums * (widths / np.maximum(covered, 1)), np.nan)
