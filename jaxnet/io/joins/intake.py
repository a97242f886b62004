"""What files and feeds share: the rows in hand, which bins have been judged, and which may be judged again."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.core.clock import HOUR, moment_at, seconds_of
from jaxnet.core.window.observations import Observations
from jaxnet.io.binning.span import EDGE_PARTS, STRAY
from jaxnet.io.columns.names import Names
from jaxnet.io.columns.times import SECOND
from jaxnet.io.joins.carry import Carry
from jaxnet.io.joins.ends import reaches_end
from jaxnet.io.joins.leaps import Leaps, Occupied
from jaxnet.io.joins.recent import RecentRows, digest, numbered_by, numbers_in, renumbered
from jaxnet.io.reading import Reader
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, take

# Times with no zone may be from anywhere between UTC-12 and UTC+14.
_ZONES_APART = 26 * HOUR
# The rest are judgements.
LONGEST_SILENCE = 20_000  # empty bins in a row that get verdicts: ten weeks of five minutes
_METER_BINS = 20  # meters' rows are kept for so many settled bins, as they show a meter's usual spacing and traffic
_LEAST_WAIT = 2 * SECOND  # for a row, before the clock closes its bin
_DELAY_MARGIN = 1.5  # on a delay that closed a bin too early
_LONGEST_DELAY = 3600 * SECOND  # a longer one was an outage, and the next should be noticed
_USUAL_ROWS_BINS = 200  # the latest bins, from which the usual number of rows is taken


class Position(NamedTuple):
    """How far a monitor has got, in seconds since 1970. Both are None before its first bin."""

    judged_until: float | None
    settled_until: float | None  # the bins from here on may be judged again
    has_untold_events: bool = False  # which these bins must then be, once they are settled


class Wholeness(Enum):
    """Of a bin that is closed, but may be judged again."""

    GIVEN = auto()  # by --to, by the clock, or by a row from every meter
    LIKELY = auto()  # its rows reach its end
    LACKING = auto()  # some meters' rows are missing


class Plan(NamedTuple):
    """What to judge now, in this order."""

    again: bool = False  # whether the monitor must first go back to its last settled bin
    settles: bool = False  # whether it can no longer go back there afterwards
    settled: tuple[range, ...] = ()
    unsettled: range = range(0)  # closed, but to be judged again if more rows come
    wholeness: Wholeness = Wholeness.GIVEN


class Intake:
    """With `keeps_state`, the last bin stays open unless it is whole. `grace` keeps further bins open."""

    def __init__(self, reader: Reader, carry: Carry, position: Position, *, grace: int, keeps_state: bool) -> None:
        self.reader = reader
        self.passed_over = 0  # bins that earlier runs had judged
        self.has_untold_events = position.has_untold_events
        self._carry = replace(carry)
        self._position = position
        self._grace = grace
        self._keeps_state = keeps_state
        self._is_counters = reader.settings.cumulative
        self._is_totals = bool(carry.segments) and isinstance(carry.segments[0].rows, MeterRows)
        numbers = numbered_by(self._names, carry.names)
        self._recent = RecentRows([renumbered(segment, numbers) for segment in carry.segments])
        self._leaps = Leaps(reader.clock.width, carry.usual_rows, carry.longest_gap)
        self._next = self._settled = 0  # the first bin that is not yet judged, and the first that may still be
        self._has_begun = False

    def _place_monitor(self) -> None:
        """Call it once the bins' width is known."""
        self._leaps.width = self.reader.clock.width
        judged, settled, _ = self._position
        if judged is not None and settled is not None:
            self._next, self._settled = self._first_bin_from(judged), self._first_bin_from(settled)
            self._has_begun = True

    def _first_bin_from(self, seconds: float) -> int:
        clock = self.reader.clock
        return clock.bins(clock.place(moment_at(seconds, clock.zone)) - 1) + 1

    def seconds_at(self, bin_: int) -> float:
        return seconds_of(self.reader.clock.start(bin_))

    @property
    def _names(self) -> Names:
        return self.reader.rows.meters if self._is_totals else self.reader.rows.nodes

    def _bins(self, rows: Rows) -> Ints:
        """A poll just before a bin's edge counts as on it."""
        clock = self.reader.clock
        return clock.bins(rows.micros + (clock.step // EDGE_PARTS if self._is_counters else 0))

    def _add(self, source: str, rows: Rows) -> None:
        self._is_totals = isinstance(rows, MeterRows)
        self._recent.add(source, rows)
        self.reader.note_kind(rows)

    def _occupied(self) -> Occupied:
        rows = self._recent.all()
        return Occupied.of(np.zeros(0, int) if rows is None else self._bins(rows))

    def _digest(self) -> str:
        """Of the rows that make the unsettled bins. The polls that end a counter's bin lie in the next."""
        rows = self._recent.all()
        if rows is None:
            return ""
        bins = self._bins(rows)
        return digest(take(rows, (bins >= self._settled) & (bins < self._next + self._is_counters)))

    # Wrong clocks.

    @property
    def _newest_bin(self) -> int | None:
        newest = self._carry.newest
        clock = self.reader.clock
        return None if newest is None else clock.bins(newest + (clock.step // EDGE_PARTS if self._is_counters else 0))

    @property
    def _anchor(self) -> int:
        """The latest bin that is known to have come."""
        newest = self._newest_bin
        return self._next - 1 if newest is None else max(newest, self._next - 1)

    @property
    def _future(self) -> int:
        clock = self.reader.clock
        return clock.bins(clock.place(datetime.now(UTC) + _ZONES_APART)) + 1

    def _first_extent(self, occupied: Occupied, final: int | None, ends: Occupied | None) -> tuple[int, int]:
        """The first and last bin to believe, for a monitor that has judged none."""
        main = max(
            self._leaps.groups(occupied),
            key=lambda group: (min(len(group.bins), group.n_flows(ends)), group.rows.sum()),
        )
        self._leaps.usual_rows = float(np.median(main.rows))
        gaps = np.diff(occupied.bins)
        # Where most gaps are leaps, the traffic is only sparse.
        self._leaps.longest_gap = int(np.quantile(gaps, 0.9, method="lower")) if len(gaps) > 1 else 0
        last = self._leaps.last_believed(occupied, int(main.bins[-1]), future=self._future, final=final, ends=ends)
        first = -self._leaps.last_believed(
            occupied.mirrored(), -int(main.bins[0]), future=np.inf, ends=ends and ends.mirrored()
        )
        return first, last

    def _set_aside(self, count: int, bin_: int, fate: str) -> None:
        when = self.reader.clock.start(bin_).isoformat()
        self.reader.account.take_back(STRAY, count)
        self.reader.account.warn(f"{count} row(s) with stray times far from the rest, such as {when}, {fate}")

    def _drop_held_back(self, after: int) -> None:
        """The data has gone on from where it was, so rows that an earlier run set aside beyond it were wrong."""
        self._recent.take_out(lambda rows: self._bins(rows) > after, own=False, carried=True)

    def _believe_until(self, last: int, occupied: Occupied) -> None:
        rows = self._recent.all()
        times = np.zeros(0, int) if rows is None else rows.micros[self._bins(rows) <= last]
        carry = self._carry
        if rows is not None and len(times) and (carry.newest is None or times.max() > carry.newest):
            self._learn_delay()
            carry.newest = int(times.max())
            carry.read_at = time.time()
            carry.is_zoned = self.reader.clock.zone is not None or bool(rows.absolute.all())
        whole = occupied.between(self._settled, last - 1).rows[-_USUAL_ROWS_BINS:]
        if len(whole):
            weight = len(whole) / _USUAL_ROWS_BINS if self._leaps.usual_rows else 1.0
            self._leaps.usual_rows += weight * (float(np.median(whole)) - self._leaps.usual_rows)

    # The machine's clock.

    def _is_recent(self, row_time: int, read_at: float) -> bool:
        """Whether a row was recent when it was read. Those of an old file are not."""
        clock = self.reader.clock
        lag = timedelta(microseconds=clock.place(datetime.fromtimestamp(read_at, UTC)) - row_time)
        return abs(lag) <= _ZONES_APART + 2 * clock.width

    def _over_by_clock(self, *, wait_bins: float, trust_zone: bool) -> int:
        """The first bin whose rows could still be on their way. The data's time has run on since its newest row."""
        carry = self._carry
        if carry.newest is None or not self._is_recent(carry.newest, carry.read_at):
            return self._next
        clock = self.reader.clock
        now = carry.newest + int((time.time() - carry.read_at) * SECOND)
        if trust_zone and carry.is_zoned:
            now = max(now, clock.place(datetime.now(UTC)))
        wait = max(int(wait_bins * clock.step), _LEAST_WAIT, carry.delay)
        stop = clock.bins(now - wait) - self._grace - self._is_counters
        until = self.reader.dates.until
        return min(stop, self._next + LONGEST_SILENCE, stop if until is None else clock.bins(until))

    def _learn_delay(self) -> None:
        carry = self._carry
        if carry.closed_by_clock and carry.newest is not None and self._digest() != carry.judged_digest:
            waited = max(self.reader.clock.edge(self._next) - carry.newest, (time.time() - carry.read_at) * SECOND)
            carry.delay = max(carry.delay, int(min(_DELAY_MARGIN * waited, _LONGEST_DELAY)))
        carry.closed_by_clock = False

    # Closing bins.

    def _ending(self, last: int, occupied: Occupied) -> Plan:
        """For an input that has ended, whose last believed row is in the bin `last`."""
        dates = self.reader.dates
        clock = self.reader.clock
        stop = last if self._is_counters else last + 1
        if not self._keeps_state:
            if dates.until is not None and dates.later:
                asked = clock.bins(dates.until - 1) + 1
                stop = min(last + 1, asked) if self._is_counters else asked
            stop = stop if self.reader.rows.live else max(stop, self._next + 1)  # a single poll gives one unknown bin
            return self._plan(stop, stop, occupied)
        open_from = stop - 1 - self._grace
        if dates.until is not None:
            asked = clock.bins(dates.until)
            if dates.later or asked <= stop:
                return self._plan(min(open_from, asked - 1), asked, occupied)
            has_passed = dates.until <= clock.place(datetime.now(UTC))
            if has_passed and asked - self._anchor <= LONGEST_SILENCE:
                # The poll that ends a counter's last bin may be yet to come.
                return self._plan(open_from, asked - self._is_counters, occupied)
        if self._grace or not (self._is_counters or self._is_whole(last)):
            return self._plan(open_from, open_from, occupied)
        wholeness = Wholeness.LIKELY
        if self._is_totals:
            rows = occupied.between(-np.inf, last).rows[-2:]
            wholeness = Wholeness.GIVEN if len(rows) and rows[-1] >= rows[0] else Wholeness.LACKING
        return self._plan(open_from, stop, occupied)._replace(wholeness=wholeness)

    def _is_whole(self, bin_: int) -> bool:
        rows = self._recent.all()
        clock = self.reader.clock
        if rows is None:
            return False
        recent = rows.micros[rows.micros >= clock.edge(bin_ - _METER_BINS)]
        return reaches_end(recent, clock.edge(bin_), clock.edge(bin_ + 1))

    def _plan(self, settle_until: int, close_until: int, occupied: Occupied) -> Plan:
        if close_until <= self._settled:
            return Plan()
        moves_on = close_until > self._next or settle_until > self._settled
        has_changed = self._settled < self._next and self._digest() != self._carry.judged_digest
        again = has_changed or (self._settled < self._next and self.has_untold_events and moves_on)
        start = self._settled if again else self._next
        settles = again or settle_until >= self._next
        settled = range(start, max(start, settle_until))
        unsettled = range(settled.stop, max(settled.stop, close_until))
        if settles:
            self._settled = settled.stop
        self._next = unsettled.stop
        self._carry.judged_digest = self._digest()
        return Plan(again, settles, self._without_skipped(settled, occupied), unsettled)

    def _without_skipped(self, span: range, occupied: Occupied) -> tuple[range, ...]:
        """Leave out the bins before --from that have no rows, and the rest of any very long silence."""
        since = self.reader.dates.since
        bins = occupied.between(span.start, span.stop - 1).bins
        before = np.append(span.start - 1, bins)
        after = np.append(bins, span.stop)
        first_asked = span.start if since is None else self.reader.clock.bins(since)
        spans = []
        start = span.start
        for at in np.flatnonzero((after - before > LONGEST_SILENCE + 1) | (before < first_asked - 1)):
            earlier, later = int(before[at]), int(after[at])
            if earlier < first_asked - 1:
                spans.append(range(start, earlier + 1))
                start = min(first_asked, later)
                earlier = start - 1
            if later - earlier > LONGEST_SILENCE + 1:
                spans.append(range(start, earlier + 1 + LONGEST_SILENCE))
                start = later
        return tuple(filter(None, [*spans, range(start, span.stop)]))

    def windows(self, span: range) -> Iterator[Observations]:
        """Call it for the spans of a plan, in order."""
        rows = self._recent.all()
        clock = self.reader.clock
        if isinstance(rows, MeterRows):
            near = rows.micros >= clock.edge(span.start - _METER_BINS)
            self.reader.readings = [take(rows, near & (self._bins(rows) <= max(self._anchor, span.stop) + _METER_BINS))]
        elif isinstance(rows, Events):
            bins = clock.bins(rows.micros)
            inside = (bins >= span.start) & (bins < span.stop)
            self.reader.add(take(rows, inside), bins[inside])
        return self.reader.windows(span)

    # What is handed on.

    def carry(self) -> Carry:
        """Call it once a plan has been carried out."""
        recent = self._recent.copy()  # a replay that is still under way needs the carried rows as they are
        recent.drop_repeats()
        self._forget_settled(recent)
        segments = [*recent.carried, *recent.own]
        used = numbers_in(segments)
        numbers = np.zeros(len(self._names.names), np.int32)
        numbers[used] = np.arange(len(used))
        return replace(
            self._carry,
            segments=[renumbered(segment, numbers) for segment in segments],
            names=[self._names.names[number] for number in used],
            usual_rows=self._leaps.usual_rows,
            longest_gap=self._leaps.longest_gap,
        )

    def _forget_settled(self, recent: RecentRows) -> None:
        if self._has_begun:
            first_kept = self._settled - (_METER_BINS if self._is_totals else 0)
            recent.forget_before(self.reader.clock.edge(first_kept))
