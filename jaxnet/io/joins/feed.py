"""A live feed, whose bins close as later rows arrive, or by the clock."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.core.clock import DAY
from jaxnet.core.errors import InputError
from jaxnet.core.types import Node
from jaxnet.io.binning.pooling import PoolMemory
from jaxnet.io.binning.span import STRAY
from jaxnet.io.joins.carry import Carry
from jaxnet.io.joins.intake import Intake, Plan, Position
from jaxnet.io.joins.leaps import Occupied
from jaxnet.io.joins.long_flows import TOO_LATE, ends_after, first_logged_bin
from jaxnet.io.joins.recent import numbered_by, numbers_in
from jaxnet.io.reading import Reader
from jaxnet.io.rows.kinds import Rows, counted, join, take
from jaxnet.io.sources.inputs import STANDARD_INPUT
from jaxnet.io.sources.pipe import Pipe

LATE = "late"
# These are all judgements.
_TICK_SECONDS = 0.1  # between looks at the clock
_QUIET_SECONDS = 1.0  # a pipe that has paused for less may only be catching up
_WAIT_BINS = 0.5  # after a bin's end, for its last rows
_STRAY_BEHIND = 45 * DAY  # a row this late has a wrong time, which no --grace would mend
_SPARE_NAMES = 10_000  # names of nodes that are gone may pile up to this many, and to as many as are in use


class Feed(Intake):
    """A bin closes when a row arrives that is more than `grace` bins later, or when its time is well over."""

    def __init__(self, reader: Reader, carry: Carry, position: Position, *, grace: int, keeps_state: bool) -> None:
        if reader.settings.bin is None:
            raise InputError("a live feed needs the bins' width; give --bin, such as --bin 1m")
        super().__init__(reader, carry, position, grace=grace, keeps_state=keeps_state)
        self._place_monitor()
        self.last_stray: datetime | None = None  # the bin of the latest row that was set aside
        self._resumed_at = self._settled if self._has_begun else -np.inf
        self._seen_before = self._anchor if self._has_begun else np.inf  # the last bin that earlier runs had rows of
        self._first_seen: int | None = None
        self._latest = self._newest_bin  # of the rows accepted
        self._doubted: list[Rows] = []
        self._opening: list[Rows] = []
        self._names_in_use = 0

    def plans(self, should_stop: Callable[[], bool]) -> Iterator[Plan]:
        """An empty plan comes at every tick while the feed is quiet. Carry out each before asking for the next."""
        heard_at = time.monotonic()
        for rows in self._arrivals(should_stop):
            if rows is not None:
                yield from map(self._after, self.reader.placed(rows))
                heard_at = time.monotonic()
            else:
                yield self._by_clock() if time.monotonic() > heard_at + _QUIET_SECONDS else Plan()
        yield self._at_end(is_cut_short=should_stop())

    def _arrivals(self, should_stop: Callable[[], bool]) -> Iterator[Rows | None]:
        """Batches, and None at each tick with none. The reading thread runs only while this one waits for it."""
        pipe = Pipe()
        batches = self.reader.rows.read(pipe)
        arrived: queue.SimpleQueue[Rows | BaseException] = queue.SimpleQueue()

        def read_one() -> None:
            with pipe.turn:
                try:
                    arrived.put(next(batches))
                except BaseException as error:  # the end of the input too
                    arrived.put(error)

        with pipe.turn:
            is_reading = False
            while not should_stop() or not arrived.empty():
                if not is_reading:
                    threading.Thread(target=read_one, daemon=True).start()
                    is_reading = True
                with pipe.giving_turn():
                    try:
                        result = arrived.get(timeout=_TICK_SECONDS)
                    except queue.Empty:
                        result = None
                if isinstance(result, StopIteration):
                    return
                if isinstance(result, BaseException):
                    raise result
                is_reading = result is None
                yield result

    def _after(self, rows: Rows) -> Plan:
        self.reader.note_kind(rows)
        if not len(rows.micros):
            return Plan()
        if self._has_begun:
            self._take_in(rows)
        else:
            self._opening.append(rows)
            self._begin(is_forced=False)
        if self._latest is None or not self._has_begun:
            return Plan()
        stop = self._latest - self._grace - self._is_counters
        if stop <= self._settled and self._newest_bin == self._latest:
            self._note_newest(rows)
            return Plan()
        occupied = self._in_hand()
        return self._plan(stop, stop, occupied) if stop > self._settled else Plan()

    def _note_newest(self, rows: Rows) -> None:
        """Without a pass over all the rows in hand, which would be too slow for each batch of a busy bin."""
        times = rows.micros[self._bins(rows) == self._latest]
        carry = self._carry
        if len(times) and carry.newest is not None and times.max() > carry.newest:
            self._learn_delay()
            carry.newest = int(times.max())
            carry.read_at = time.time()

    def _in_hand(self) -> Occupied:
        self._recent.drop_repeats()
        occupied = self._occupied()
        if self._latest is not None:
            newest = self._carry.newest
            self._believe_until(self._latest, occupied)
            if self._carry.newest != newest:
                self._drop_held_back(after=self._latest + self._leaps.least)
        return occupied

    def _begin(self, is_forced: bool) -> None:
        """The very first rows may be the wrong ones, so they are weighed together, as a file's are."""
        carried = [rows for _, rows in self._recent.carried]
        occupied = Occupied.of(np.concatenate([self._bins(rows) for rows in [*carried, *self._opening]]))
        ends = Occupied.of(np.concatenate([self._bins(rows)[counted(rows)] for rows in [*carried, *self._opening]]))
        first, last = self._first_extent(occupied, final=None, ends=ends if self.reader.settings.volume else None)
        if not is_forced and (last == first or len(ends.bins) == 1):
            return
        if self.reader.dates.since is None and self.reader.settings.volume:
            first = first_logged_bin(occupied, ends, first, self.reader.account)
        if self.reader.dates.since is not None and self.reader.dates.earlier:
            first = self.reader.clock.bins(self.reader.dates.since)
        self._next = self._settled = self._latest = first
        self._has_begun = True
        opening, self._opening = self._opening, []
        for rows in opening:
            self._take_in(rows)

    def _take_in(self, rows: Rows) -> None:
        """Accept the rows up to each leap in time, and doubt those that leap."""
        while len(rows.micros):
            bins = self._bins(rows)
            anchor = self._reached
            reached = np.maximum.accumulate(np.append(anchor, bins))[:-1]
            used = _first(bins > reached + self._leaps.least_early)
            if used:
                if bins[:used].max() >= self._settled:
                    self._drop_doubted()
                self._accept(take(rows, slice(used)))
            else:
                used = _first(bins <= anchor + self._leaps.least_early)
                self._doubt(take(rows, slice(used)), anchor, final=int(bins[used]) if used < len(bins) else None)
            rows = take(rows, slice(used, None))

    def _accept(self, rows: Rows) -> None:
        bins = self._bins(rows)
        reached = np.maximum.accumulate(np.append(self._settled if self._latest is None else self._latest, bins))[1:]
        was_seen = bins < self._resumed_at
        is_late = ~was_seen & (bins < np.maximum(reached - self._grace - self._is_counters, self._settled))
        is_far_behind = reached - bins > max(self._grace + 1, _STRAY_BEHIND / self.reader.clock.width)
        is_stray = is_late & is_far_behind
        self.reader.account.take_back(LATE, np.count_nonzero(is_late & ~is_stray & counted(rows)))
        if self.reader.settings.volume:
            is_lost = is_late | (was_seen & ends_after(rows, bins, self._seen_before))
            if (is_lost & ~is_stray & ~counted(rows)).any():
                self.reader.account.warn(TOO_LATE)
        # A replay is far behind too, but it comes before the new rows.
        follows_new_rows = np.logical_or.accumulate(bins >= self._settled) | (self._latest is not None)
        is_stray |= was_seen & is_far_behind & follows_new_rows
        if is_stray.any():
            self._note_strays(take(rows, is_stray))
        if (was_seen & ~is_stray).any():
            self._count_passed_over(bins[~is_stray])
        # Of the rows that were seen before, those near the carried ones show whether this is a replay.
        floor = min((carried.micros.min() for _, carried in self._recent.carried), default=np.inf)
        self._add(STANDARD_INPUT, take(rows, ~is_late & (~was_seen | (rows.micros >= floor))))
        if (bins >= self._settled).any():
            self._latest = int(reached[-1])

    def _count_passed_over(self, bins: Ints) -> None:
        first = int(bins.min()) if self._first_seen is None else min(self._first_seen, int(bins.min()))
        self._first_seen = first
        self.passed_over = max(self.passed_over, min(int(bins.max()) + 1, self._next) - first)

    def _doubt(self, rows: Rows, anchor: int, final: int | None) -> None:
        self._doubted.append(rows)
        doubted = join(self._doubted)
        self._doubted = [doubted]
        bins = self._bins(doubted)
        if bins.min() <= anchor + self._leaps.least and not self._leaps.are_enough(len(bins)):
            return
        held = [self._bins(carried) for _, carried in self._recent.carried]
        occupied = Occupied.of(np.concatenate([bins, *held]))
        ends = Occupied.of(bins[counted(doubted)]) if self.reader.settings.volume else None
        last = self._leaps.last_believed(occupied, anchor, future=self._future, final=final, ends=ends)
        self._believe_doubted(last)

    def _believe_doubted(self, last: int) -> None:
        if not self._doubted:
            return
        doubted = join(self._doubted)
        bins = self._bins(doubted)
        if not (bins <= last).any():
            return
        # Rows that are ahead of these too are weighed afresh, and the rest come in as if there had been no leap.
        self._doubted = []
        self._latest = int(bins[bins <= last].min())
        if (bins > last).any():
            self._doubted = [take(doubted, bins > last)]
        self._accept(take(doubted, bins <= last))

    def _drop_doubted(self) -> None:
        """Those that are only a little early wait for their bins."""
        if self._doubted:
            doubted = join(self._doubted)
            self._doubted = []
            is_near = self._bins(doubted) <= self._reached + self._leaps.least
            self._add(STANDARD_INPUT, take(doubted, is_near))
            self._note_strays(take(doubted, ~is_near))

    @property
    def _reached(self) -> int:
        return self._anchor if self._latest is None else max(self._anchor, self._latest)

    def _note_strays(self, rows: Rows) -> None:
        if len(rows.micros):
            self.reader.account.take_back(STRAY, np.count_nonzero(counted(rows)))
            self.last_stray = self.reader.clock.start(int(self._bins(rows)[0]))

    def _by_clock(self) -> Plan:
        if not self._has_begun and (self._opening or self._recent.carried) and self._opens_now():
            self._begin(is_forced=True)
            self._in_hand()
        over = self._over_by_clock(wait_bins=_WAIT_BINS, trust_zone=False)
        if not self._has_begun or over <= self._next:
            return Plan()
        self._believe_doubted(over)
        plan = self._plan(self._settled, over, self._in_hand())
        self._carry.closed_by_clock = True
        return plan

    def _opens_now(self) -> bool:
        """Whether the opening rows are recent, so that the clock has a say."""
        rows = self._opening[-1] if self._opening else self._recent.carried[-1].rows
        return self._is_recent(int(rows.micros[-1]), time.time())

    def _at_end(self, is_cut_short: bool) -> Plan:
        if not self._has_begun and self._opening:
            self._begin(is_forced=True)
        if self._doubted and not self._keeps_state:
            self._believe_doubted(self._reached + self._leaps.least)
        if self._doubted and self._keeps_state:
            doubted = join(self._doubted)
            self._note_strays(take(doubted, self._bins(doubted) > self._reached + self._leaps.least))
            self._add(STANDARD_INPUT, doubted)
            self._doubted = []
        self._drop_doubted()
        if self._latest is None or not self._has_begun:
            return Plan()
        if not self._keeps_state:
            for early in self._recent.take_out(lambda rows: self._bins(rows) > self._reached):
                self._note_strays(early)
        occupied = self._in_hand()
        # A feed that was stopped has not ended, and its last bin is not over.
        return Plan() if is_cut_short else self._ending(self._latest, occupied)

    def tidy(self, known: Callable[[], Iterable[Node]], memory: PoolMemory) -> None:
        """Call it after a plan that settled bins. It forgets their rows, and the names that nothing uses."""
        self._forget_settled(self._recent)
        names = self._names
        if len(names.names) < max(_SPARE_NAMES, self._names_in_use) + self._names_in_use or self._doubted:
            return
        used = numbers_in([*self._recent.carried, *self._recent.own])
        kept = [names.names[number] for number in used]
        numbers = np.zeros(len(names.names), np.int32)
        names.clear()
        numbers[used] = numbered_by(names, kept)
        self._recent.renumber(numbers)
        self.reader.start_pool(known(), memory)
        self._names_in_use = len(names.names)


def _first(marks: np.ndarray) -> int:
    """The position of the first mark, or the length if there is none."""
    return int(marks.argmax()) if marks.any() else len(marks)
