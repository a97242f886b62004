"""One query's traffic in each bin, series by series."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.io.binning import counters
from jaxnet.io.columns.times import SECOND
from jaxnet.io.formats.meters.prometheus_reply import Reply, Series
from jaxnet.io.prometheus.client import Client, Refused
from jaxnet.io.prometheus.fetching import Fetcher
from jaxnet.io.prometheus.queries import Query

_MINUTE = 60 * SECOND
_LARGEST_COUNTER = 2.0**64 - 2048  # the last float below 2^64
# These are all judgements.
# A counter is read so many bins past both ends, within these bounds, for its samples beyond the edges and its spacing.
_MARGIN_BINS = 3
_MARGIN_BOUNDS = (20 * _MINUTE, 180 * _MINUTE)
_STEPS_BEFORE = 20  # likewise where the server gives one value for each bin
_AWAITED_SCRAPES = 2.5  # a series that has been silent for more of its intervals holds up no bin
_GAUGE_FALLS = 0.25  # the share of changes that are falls, above which a series is no counter,
_LEAST_FALLS = 5  # if there are so many
_CHANGES_TO_BE_SURE = 40  # after which later falls are taken as resets, however many
_BUSY_SHARE = 0.8  # of steps with a rise, above which a step with none has only repeated a stale sample


class Answer(NamedTuple):
    series: list[Series]  # with the samples that are no amount of traffic too
    amounts: list[Floats]  # of each series, by bin
    complete_until: int  # later bins may lack samples that are yet to be scraped
    notes: list[str]


class Side:
    """What the nodes sent, or what they received. Times are in microseconds since 1970."""

    def __init__(self, query: Query, client: Client, *, is_surely_counter: bool) -> None:
        self.query = query
        self.fetcher = Fetcher(client)
        self._is_surely_counter = is_surely_counter

    def answer(self, edges: Ints, now: int) -> Answer:
        """For the bins between the edges, none of which is after `now`."""
        if self.query.window is None:
            return self._from_counters(edges, now)
        return self._from_rates(edges, now, self.query.window)

    def _from_rates(self, edges: Ints, now: int, window: float) -> Answer:
        """Steps no longer than the window, so that no traffic falls between them."""
        seconds = int(np.gcd.reduce(np.diff(edges))) // SECOND
        step = SECOND * next(size for size in range(max(min(int(window), seconds), 1), 0, -1) if seconds % size == 0)
        reply = self.fetcher.evaluated(self.query.text, int(edges[0]) + step, int(edges[-1]), step)
        scale = step / SECOND / self.query.unit
        answer = self._answer(reply, [scale * _summed(_usable(one), edges, step) for one in reply.series], now)
        if window > seconds:
            answer.notes.append(
                f"{self.query.flag} averages over {window:g} s, more than a bin, which blurs and delays a change; "
                "give the counters themselves, or a window of one bin."
            )
        return answer

    def _from_counters(self, edges: Ints, now: int) -> Answer:
        margin = int(np.clip(_MARGIN_BINS * (edges[1] - edges[0]), *_MARGIN_BOUNDS))
        reply = self._scraped(int(edges[0]) - margin, min(int(edges[-1]) + margin, now))
        if reply is None:
            return self._from_evaluated_counters(edges, now)
        polls = list(map(_usable, reply.series))
        self._check_counters(polls)
        answer = self._answer(reply, [_risen(one, edges) for one in polls], now)
        if edges[-1] + margin <= now:
            return answer
        return answer._replace(complete_until=min((_heard_until(one, now) for one in polls), default=now))

    def _scraped(self, first: int, last: int) -> Reply | None:
        """None if the query must be asked as it was typed. So the server's complaint is about the user's own text."""
        try:
            return self.fetcher.scraped(self.query.selector, first, last) if self.query.selector else None
        except Refused:
            return None

    def _from_evaluated_counters(self, edges: Ints, now: int) -> Answer:
        step = int(np.gcd.reduce(np.diff(edges)))
        first = int(edges[0]) - _STEPS_BEFORE * step
        reply = self.fetcher.evaluated(self.query.text, first, int(edges[-1]), step)
        polls = list(map(_usable, reply.series))
        self._check_counters(polls)
        answer = self._answer(reply, [_risen(_without_repeats(one), edges) for one in polls], now)
        answer.notes.append(
            f"{self.query.flag} was read as counters that the server works out at each bin's edge, which can hide "
            "resets and missed scrapes. The counters' own name, or their rate(), is safer."
        )
        return answer

    def _answer(self, reply: Reply, amounts: list[Floats], now: int) -> Answer:
        notes = [f"Prometheus warns of {self.query.flag}: {warning}" for warning in reply.warnings]
        # Remarks on the query itself start so. Any other warning is of a store that did not answer.
        if self.query.sums and not all(warning.startswith("PromQL ") for warning in reply.warnings):
            notes.append(f"The sums of {self.query.flag} that came with a warning may lack terms, so they are unknown.")
            amounts = [np.full_like(one, np.nan) for one in amounts]
        return Answer(reply.series, amounts, complete_until=now, notes=notes)

    def _check_counters(self, series: list[Series]) -> None:
        if self._is_surely_counter or not series:
            return
        changes = np.concatenate([np.diff(one.values) for one in series])
        falls = np.count_nonzero(changes < 0)
        if falls >= _LEAST_FALLS and falls > _GAUGE_FALLS * np.count_nonzero(changes):
            name = self.query.selector or f"({self.query.text})"
            window = "[5m]" if self.query.selector else "[5m:]"
            raise Refused(
                f"its values fall too often to be counters. If they are rates per second, give "
                f"avg_over_time({name}{window}); if each is an amount of traffic, give sum_over_time({name}{window}); "
                "if they are counters after all, add --cumulative"
            )
        self._is_surely_counter = bool(np.count_nonzero(changes) >= _CHANGES_TO_BE_SURE)


def is_amount(values: Floats) -> Bools:
    return np.isfinite(values) & (values >= 0)


def _usable(series: Series) -> Series:
    usable = is_amount(series.values)
    return series._replace(micros=series.micros[usable], values=series.values[usable])


def _summed(series: Series, edges: Ints, step: int) -> Floats:
    """A value tells of the step before it. A bin that lacks any of its steps is unknown."""
    n_bins = len(edges) - 1
    bins = np.searchsorted(edges, series.micros) - 1
    inside = (bins >= 0) & (bins < n_bins)
    is_whole = np.bincount(bins[inside], minlength=n_bins) == np.diff(edges) // step
    return np.where(is_whole, np.bincount(bins[inside], series.values[inside], n_bins), np.nan)


def _risen(series: Series, edges: Ints) -> Floats:
    """To Prometheus any fall is a reset and never a wrap, which is what an uptime that falls with it says."""
    polls = np.rint(np.minimum(series.values, _LARGEST_COUNTER)).astype(np.uint64)
    falls = np.flatnonzero(np.diff(series.values) < 0)
    uptimes = np.full(len(polls), np.nan)
    uptimes[falls] = 1
    uptimes[falls + 1] = 0
    return counters.traffic(series.micros, polls, uptimes, edges)


def _without_repeats(series: Series) -> Series:
    """For five minutes after a series' last sample, the server goes on giving that one."""
    is_fresh = np.diff(series.values, prepend=np.nan) != 0
    if np.count_nonzero(is_fresh) <= _BUSY_SHARE * len(is_fresh):
        return series
    return series._replace(micros=series.micros[is_fresh], values=series.values[is_fresh])


def _heard_until(series: Series, now: int) -> int:
    """A counter's bin ends between two samples, so it waits for the second."""
    if len(series.micros) < 2:
        return now
    return max(int(series.micros[-1]), now - int(_AWAITED_SCRAPES * np.median(np.diff(series.micros))))
