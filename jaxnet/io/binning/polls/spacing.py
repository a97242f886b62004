"""How often a meter is polled. That may change, so it is judged interval by interval."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxnet.core.arrays import Floats, Ints

# These are all judgements.
MISSED_POLL = 1.5  # an interval this many times the usual one has a poll missing
DRIFT = 0.1  # polls may be early or late by this share of their spacing
_LOW_QUANTILE = 0.25  # missed polls only lengthen intervals, so a low one is the usual one
_NEIGHBOURS = 8  # on each side. All but one of them must be long for a long interval to be usual
_STEADY_RUN = 3  # so many equal intervals in a row are a new spacing, and not missed polls


def overall_spacing(intervals: Ints) -> float:
    return float(np.quantile(intervals, _LOW_QUANTILE, method="lower"))


def usual_spacing(intervals: Ints) -> Floats:
    """For each interval, how far apart the polls were meant to be at that time."""
    padded = np.pad(intervals.astype(float), _NEIGHBOURS)
    second_shortest = np.partition(sliding_window_view(padded, _NEIGHBOURS), 1, axis=1)[:, 1]
    before = second_shortest[: len(intervals)]
    after = second_shortest[_NEIGHBOURS + 1 :]
    nearby = np.maximum(before, after)
    nearby[nearby == 0] = overall_spacing(intervals)
    return np.where(_in_steady_run(intervals), np.maximum(intervals, nearby), nearby)


def _in_steady_run(intervals: Ints) -> np.ndarray:
    differs = np.abs(np.diff(intervals)) > DRIFT * intervals[1:]
    run = np.append(0, np.cumsum(differs))
    return np.bincount(run)[run] >= _STEADY_RUN
