"""The traffic from each poll of a counter to the next, and why some of it cannot be known."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.io.binning.polls.strays import IN_LINE, NARROW, RECENT, excursion, leaps, recent, stuck_after

_ALL_ONES = (NARROW - 1, (1 << 64) - 1)  # what some agents give in place of an error
# These are all judgements.
_BUSIEST_QUANTILE = 0.99
_FAR_OUT_OF_LINE = 100.0
# A restart passes for a wrap only if it comes as near the counter's top as the traffic that the wrap implies.
_VERY_RARE_SHARE = 0.001  # of the range. Within it, a wrap may be somewhat busier than the intervals before it
_RARE_SHARE = 0.05  # within it, a wrap may be any amount quieter than they are
_FEWEST_RECENT = 4
_STEADY = 0.1  # the share by which steady traffic may differ from one interval to the next
_NEARLY_ALL = 0.9  # of a counter's range
_UPTIME_SHORTFALL = 0.5  # an uptime that gains less than this share of the time that passed has restarted


class Doubt(IntEnum):
    """Why an interval's traffic is unknown."""

    NONE = 0
    RESTART = 1
    FALL = 2
    FALSE_READING = 3
    MISSED_POLL = 4


class Rises(NamedTuple):
    amounts: Floats  # of no meaning where there is a doubt
    doubts: Ints


def rises(counters: Ints, uptimes: Floats, intervals: Ints) -> Rises:
    is_wide = np.maximum.accumulate(counters[:-1]) >= NARROW
    fell = counters[1:] < counters[:-1]
    steps = np.diff(counters)  # unsigned, so a fall wraps
    amounts = np.where(fell & ~is_wide, steps % NARROW, steps).astype(float)
    rates = amounts / intervals
    doubts = np.full(len(intervals), Doubt.NONE, np.int8)
    doubts[_restarted(uptimes, intervals)] = Doubt.RESTART
    doubts[_beside_false_values(counters, rates, trusted=~fell & (doubts == Doubt.NONE))] = Doubt.FALSE_READING
    trusted = ~fell & (doubts == Doubt.NONE)
    for at in np.flatnonzero(fell & (doubts == Doubt.NONE)).tolist():
        if doubts[at] != Doubt.NONE:
            continue
        trusted[at] = _is_wrap(at, rates, trusted, share=amounts[at] / (2.0**64 if is_wide[at] else NARROW))
        if not trusted[at]:
            doubts[at] = Doubt.FALL
            false = excursion(at, counters, rates, trusted) or stuck_after(at, counters)
            doubts[false] = Doubt.FALSE_READING
            trusted[false] = False
    for false in leaps(counters, amounts, rates, trusted):
        doubts[false] = Doubt.FALSE_READING
    trusted &= doubts == Doubt.NONE
    if trusted.any():
        # Over a long gap the counter may have gone all the way round unseen.
        is_long = ~is_wide & (intervals > np.median(intervals) * (1 + _STEADY))
        may_have_lapped = is_long & (np.median(rates[trusted]) * intervals > amounts + NARROW / 2)
        doubts[may_have_lapped & (doubts == Doubt.NONE)] = Doubt.MISSED_POLL
    return Rises(amounts, doubts)


def _busiest(rates: Floats) -> float:
    return float(np.quantile(rates, _BUSIEST_QUANTILE)) if len(rates) else 0.0


def _restarted(uptimes: Floats, intervals: Ints) -> Bools:
    """An uptime's unit is seldom stated, so its usual pace stands for that of the clock."""
    gains = np.diff(uptimes)
    restarted = gains < 0
    if (gains > 0).any():
        passed = np.median((gains / intervals)[gains > 0]) * intervals
        # After two restarts close together the uptime may be higher than before, and yet shorter than the interval.
        restarted |= (gains > 0) & (uptimes[1:] < (1 - _STEADY) * passed) & (gains < _UPTIME_SHORTFALL * passed)
    return restarted


def _beside_false_values(counters: Ints, rates: Floats, trusted: Bools) -> Bools:
    """The intervals that touch a 0 or an all-ones value which an agent gave when it had no reading."""
    false = np.zeros(len(counters), bool)
    is_marker = (counters == 0) | np.isin(counters, np.array(_ALL_ONES, np.uint64))
    ordinary = rates[trusted & ~is_marker[:-1] & ~is_marker[1:]]
    busiest = _busiest(ordinary)
    starts, stops = np.flatnonzero(np.diff(is_marker, prepend=False, append=False)).reshape(-1, 2).T
    for start, stop in zip(starts, stops, strict=True):
        if start == 0:
            # A counter may well start from 0, and an idle one may stay there.
            is_false = stop == 1 and 0 < _FAR_OUT_OF_LINE * busiest < rates[0]
        elif stop == start + 1 and len(ordinary) and abs(rates[start - 1] / (np.median(ordinary) or 1) - 1) < _STEADY:
            is_false = False  # the counter came to that value at its usual pace
        elif counters[start] or stop == len(counters):
            is_false = bool(counters[start]) and rates[start - 1] > IN_LINE * busiest
        else:
            is_false = _comes_back(counters[start - 1], counters[stop], rates[stop - 1], ordinary)
        false[start:stop] = is_false
    return false[:-1] | false[1:]


def _comes_back(before: int, after: int, rate: float, ordinary: Floats) -> bool:
    """Whether a counter went on from where it was before some zeros, as opposed to counting up from 0 anew."""
    if after >= before or not len(ordinary):
        return True
    # It may have wrapped meanwhile, and then only the rate since the zero can tell.
    return bool(before < NARROW and not ordinary.min() * (1 - _STEADY) <= rate <= ordinary.max() * (1 + _STEADY))


def _is_wrap(at: int, rates: Floats, trusted: Bools, *, share: float) -> bool:
    """`share` is that of the counter's range which the wrap would imply."""
    usual = recent(rates, trusted, at)
    if len(usual) < _FEWEST_RECENT:
        usual = np.append(usual, rates[at : at + RECENT][trusted[at : at + RECENT]])
        if len(usual):
            # One of the later ones may be the way back from a false reading.
            typical = np.quantile(usual[usual > 0], 0.5, method="lower") if usual.any() else 0.0
            usual = usual[usual <= _FAR_OUT_OF_LINE * typical]
    high = usual.max(initial=0.0)
    if share < _VERY_RARE_SHARE:
        return bool(rates[at] <= IN_LINE * high)
    # Two restarts would not imply one rate, unless both came early in the counter's range.
    if at and share < _NEARLY_ALL and abs(rates[at] - rates[at - 1]) <= _STEADY * rates[at - 1]:
        return True
    if not len(usual) or rates[at] > high * (1 + _STEADY * max(_FEWEST_RECENT / len(usual), 1)):
        return False
    margin = (high - usual.min()) / 2 + high * _STEADY * (1 + _FEWEST_RECENT / len(usual))
    return bool(share < _RARE_SHARE or rates[at] >= usual.min() - margin)
