"""Meter readings to a table of bins by meters."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.clock import format_width
from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.binning import counters
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.polls import cautions
from jaxnet.io.binning.polls.repeats import distinct
from jaxnet.io.binning.polls.spacing import MISSED_POLL, overall_spacing, usual_spacing
from jaxnet.io.columns.times import SECOND
from jaxnet.io.rows.kinds import MeterRows, take
from jaxnet.io.settings import Settings

__all__ = ["TotalsBinner", "distinct"]

# With fewer intervals for a meter, wide spacing may be only gaps. A judgement.
_INTERVALS_TO_SHOW_SPACING = 3


class TotalsBinner:
    """Bins the readings of one input, whole or span by span."""

    def __init__(self, account: Account, settings: Settings) -> None:
        self._account = account
        self._cumulative = settings.cumulative
        self._may_be_counters = not settings.prometheus  # a server's counters arrive as amounts
        self._doubts = cautions.DoubtCount(account)

    def table(self, readings: MeterRows, names: list[str], span: range, clock: Clock, *, is_whole: bool) -> Floats:
        """(bin, meter), NaN where unknown. The readings' times are on the clock's axis."""
        # A monitor bins the same rows again and again, and must not count their repeats each time.
        account = self._account if is_whole else deepcopy(self._account)
        readings = distinct(readings, names, account, self._cumulative, clock)
        edges = clock.instants(clock.edge(np.arange(span.start, span.stop + 1)))
        steps = np.diff(readings.micros)[np.diff(readings.meter) == 0]
        is_sparse = len(steps) >= _INTERVALS_TO_SHOW_SPACING * len(names) and steps.min() > MISSED_POLL * clock.step
        if is_sparse and not self._cumulative:
            raise InputError(f"the readings are {_too_far(steps, clock)}")
        if self._cumulative:
            return self._from_counters(readings, names, edges, clock)
        if self._may_be_counters and cautions.only_rises(readings):
            self._account.warn(cautions.ONLY_RISES)
        spacing = overall_spacing(steps) if len(steps) else float(clock.step)
        return np.column_stack([_summed(own, edges, spacing) for own in _by_meter(readings, len(names))])

    def _from_counters(self, readings: MeterRows, names: list[str], edges: Ints, clock: Clock) -> Floats:
        table = np.empty((len(edges) - 1, len(names)))
        every_doubt = []
        too_slow = None
        for meter, polls in enumerate(_by_meter(readings, len(names))):
            table[:, meter], doubts = counters.traffic_and_doubts(polls.micros, polls.counter, polls.uptime, edges)
            inside = (polls.micros[1:] > edges[0]) & (polls.micros[:-1] < edges[-1])
            self._doubts.add(names[meter], polls.micros[1:][inside], doubts[inside])
            every_doubt.append(doubts)
            steps = np.diff(polls.micros)
            if len(steps) >= _INTERVALS_TO_SHOW_SPACING and steps.min() > MISSED_POLL * clock.step:
                too_slow = too_slow or f"The polls of meter {names[meter]!r} are {_too_far(steps, clock)}."
        self._doubts.tell()
        if too_slow:
            self._account.warn(too_slow)
        if cautions.often_falls(np.concatenate(every_doubt)):
            self._account.warn(cautions.OFTEN_FALLS)
        return table


def _too_far(steps: Ints, clock: Clock) -> str:
    return f"{steps.min() / SECOND:.0f}s apart, too far for bins of {format_width(clock.width)}; give a longer --bin"


def _by_meter(readings: MeterRows, n_meters: int) -> Iterator[MeterRows]:
    bounds = np.searchsorted(readings.meter, np.arange(n_meters + 1))
    return (take(readings, slice(bounds[meter], bounds[meter + 1])) for meter in range(n_meters))


def _summed(readings: MeterRows, edges: Ints, others_spacing: float) -> Floats:
    """One meter's sums. Each reading stands for the time until the next is due."""
    intervals = np.diff(readings.micros)
    stands_for = np.full(len(readings.micros), others_spacing)
    if len(intervals) >= _INTERVALS_TO_SHOW_SPACING or (len(intervals) and intervals.min() < others_spacing):
        usual = usual_spacing(intervals)
        stands_for[:-1] = np.where(intervals > MISSED_POLL * usual, usual, intervals)
        stands_for[-1] = stands_for[-2]
    n_bins = len(edges) - 1
    bins = np.searchsorted(edges, readings.micros, "right") - 1
    inside = (bins >= 0) & (bins < n_bins)
    bins = bins[inside]
    sums = np.bincount(bins, readings.value[inside], n_bins)
    covered = np.bincount(bins, stands_for[inside], n_bins)
    shortest = np.full(n_bins, np.inf)
    np.minimum.at(shortest, bins, stands_for[inside])
    # A bin that lacks one of its finer readings is unknown, not low.
    return np.where((covered > 0) & (np.diff(edges) - covered < shortest / 2), sums, np.nan)
