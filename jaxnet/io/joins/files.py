"""A monitor's run on files, which are read whole before any bin is judged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxnet.core.arrays import Bools
from jaxnet.core.types import FilePath
from jaxnet.io.binning import totals
from jaxnet.io.joins.carry import Carry
from jaxnet.io.joins.intake import Intake, Plan, Position
from jaxnet.io.joins.leaps import Occupied
from jaxnet.io.joins.long_flows import TOO_LATE, ends_after, first_logged_bin
from jaxnet.io.joins.recent import digest
from jaxnet.io.reading import Reader
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, join, take
from jaxnet.io.sources.inputs import blaming

# Beyond so many, the earlier half of the rows in hand are summed into their bins: about 60 MB. A judgement.
_MOST_ROWS_IN_HAND = 2_000_000
# A run with no new rows gives them this many bins to arrive. A judgement.
_WAIT_BINS = 1.0


class Files(Intake):
    def __init__(self, reader: Reader, carry: Carry, position: Position, *, grace: int, keeps_state: bool) -> None:
        super().__init__(reader, carry, position, grace=grace, keeps_state=keeps_state)
        self._summed = Occupied.of(np.zeros(0, int))
        self._flow_ends = self._summed  # under --volume, where a row of the input gives several of ours
        self._room = _MOST_ROWS_IN_HAND

    def read(self, data: Sequence[FilePath]) -> Plan:
        plan = self._read(data)
        self._note_open_bin()
        return plan

    def _read(self, data: Sequence[FilePath]) -> Plan:
        before = self._recent.all()
        read = self._summed
        final = None
        for source, rows in self.reader.parts(data):
            if final is None:
                self._place_monitor()
            if self.reader.settings.volume and isinstance(rows, Events):
                self._note_flows(rows)
            self._add(source, self._not_long_settled(rows))
            if len(rows.micros):
                bins = self._bins(rows)
                final = self._leaps.end_of(bins)
                read = _joined(read, Occupied.of(bins))
            if self._recent.n_own > self._room and isinstance(rows, Events):
                self._sum_earlier_rows()
        if final is None:
            self._place_monitor()
        self._drop_repeats()
        occupied = self._occupied_in_dates()
        if not self._has_begun:
            return self._first_plan(occupied, final)
        if final is not None:
            self._note_seen(read, final)
        has_new_rows = len(self._summed.bins) > 0 or self._open_digest(self._recent.all()) != self._open_digest(before)
        return self._next_plan(occupied, final, has_new_rows)

    def _note_open_bin(self) -> None:
        newest = self._newest_bin
        if self._keeps_state and not self._is_counters and not self._grace and newest == self._next:
            start, end = (self.reader.clock.start(bin_).isoformat() for bin_ in (newest, newest + 1))
            self.reader.account.warn(f"The bin of {start} stays open for the next run; --to {end} closes it.")

    def _note_flows(self, shares: Events) -> None:
        bins = self._bins(shares)
        self._flow_ends = _joined(self._flow_ends, Occupied.of(bins[shares.counted]))
        if self._has_begun and (ends_after(shares, bins, self._anchor) & (bins < self._settled)).any():
            self.reader.account.warn(TOO_LATE)

    @property
    def _witnesses(self) -> Occupied | None:
        return self._flow_ends if len(self._flow_ends.bins) else None

    def _n_input_rows(self, n_rows: int, first: float, last: float) -> int:
        """The rows of the input that so many of ours stand for, which are all that are in these bins."""
        return int(self._flow_ends.between(first, last).rows.sum()) if len(self._flow_ends.bins) else n_rows

    def _not_long_settled(self, rows: Rows) -> Rows:
        """Rows from before any that were carried over are of no use."""
        if not self._has_begun or isinstance(rows, MeterRows):
            return rows
        carried = [int(earlier.micros.min()) for _, earlier in self._recent.carried]
        return take(rows, rows.micros >= min([self.reader.clock.edge(self._settled), *carried]))

    def _sum_earlier_rows(self) -> None:
        """Rows that may be repeats, and those of the latest bins, must stay as they are."""
        bins = np.concatenate([self._bins(rows) for _, rows in self._recent.own])
        middle = int(np.median(bins)) - self._grace - 1
        first = self._anchor + 1 if self._carry.newest is not None else -np.inf
        for rows in self._recent.take_out(lambda rows: (self._bins(rows) >= first) & (self._bins(rows) < middle)):
            self.reader.add(rows, self._bins(rows))
            self._summed = _joined(self._summed, Occupied.of(self._bins(rows)))
        self._room = max(_MOST_ROWS_IN_HAND, 2 * self._recent.n_own)

    def _drop_repeats(self) -> None:
        self._recent.drop_repeats()
        readings = [rows for _, rows in self._recent.own if isinstance(rows, MeterRows)]
        if readings:
            with blaming(self.reader.name):
                # Only to count the exact repeats once. They are left out each time that bins are made.
                totals.distinct(
                    join(readings), self._names.names, self.reader.account, self._is_counters, self.reader.clock
                )

    def _occupied_in_dates(self) -> Occupied:
        """A counter's polls outside the dates are in hand too, since they tell what passed inside them."""
        rows = self._recent.all()
        if rows is None or not self._is_counters:
            return _joined(self._summed, self._occupied())
        dates = self.reader.dates
        inside = dates.holds(rows.micros)
        inside[: sum(len(carried.micros) for _, carried in self._recent.carried)] = True
        return Occupied.of(self._bins(rows)[inside])

    def _open_digest(self, rows: Rows | None) -> str:
        return digest(None if rows is None else take(rows, self._bins(rows) >= self._settled))

    def _first_plan(self, occupied: Occupied, final: int | None) -> Plan:
        dates = self.reader.dates
        clock = self.reader.clock
        if not len(occupied.bins):
            span = dates.span(occupied.bins, occupied.rows, self.reader.account)  # or the error that none is left
            first, last = span[0], span[0]
        else:
            first, last = self._first_extent(occupied, final, self._witnesses)
            last = max(first, self._before_early_rows(occupied, last, final))
            if dates.since is not None:
                first = clock.bins(dates.since) if dates.earlier else int(occupied.bins[0])
            if dates.until is not None:
                last = int(occupied.bins[-1])
        early = occupied.between(-np.inf, first - 1)
        if len(early.bins):
            self._recent.take_out(lambda rows: self._bins(rows) < first, carried=True)
            n_early = self._n_input_rows(int(early.rows.sum()), -np.inf, first - 1)
            self._set_aside(n_early, int(early.bins[0]), "were left out; --from and --to set the period.")
        if dates.since is None:
            first = first_logged_bin(occupied, self._flow_ends, first, self.reader.account)
        self._next = self._settled = first
        self._has_begun = True
        self._hold_back(occupied, last)
        self._believe_until(last, occupied)
        return self._ending(last, occupied)

    def _next_plan(self, occupied: Occupied, final: int | None, has_new_rows: bool) -> Plan:
        anchor = self._anchor
        believed = self._leaps.last_believed(occupied, anchor, future=self._future, final=final, ends=self._witnesses)
        believed = max(anchor, self._before_early_rows(occupied, believed, final))
        if self.reader.dates.until is not None and len(occupied.bins):
            believed = max(believed, int(occupied.bins[-1]))
        known = occupied.between(-np.inf, believed).bins
        last = int(known[-1]) if len(known) else self._next - 1
        newest = self._carry.newest
        self._believe_until(last, occupied)
        has_moved_on = self._carry.newest != newest
        if has_moved_on:
            self._drop_held_back(after=believed + self._leaps.least)
        is_holding = self._hold_back(self._occupied_in_dates(), believed)
        if has_moved_on or (has_new_rows and not is_holding):
            return self._ending(last, occupied)
        return self._plan_without_rows(last, occupied)

    def _before_early_rows(self, occupied: Occupied, last: int, final: int | None) -> int:
        """A few rows that are early must not close the bins before them, which later runs have yet to fill."""
        reached = self._leaps.before_early_rows(occupied, last, self._anchor if final is None else final)
        bins = occupied.between(reached, last).bins
        stand_apart = len(bins) > 1 and bins[1] - bins[0] > self._leaps.least_early
        return reached if self._keeps_state or stand_apart else last

    def _hold_back(self, occupied: Occupied, last: int) -> bool:
        """Say so of any rows after the last believed bin. With a state they wait there for others to bear them out."""
        if self._keeps_state:
            last += self._leaps.least  # nearer ones just wait for their bins
        ahead = occupied.between(last + 1, np.inf)
        if not len(ahead.bins):
            return False

        def is_ahead(rows: Rows) -> Bools:
            return self._bins(rows) > last

        own = sum(int(np.count_nonzero(is_ahead(rows))) for _, rows in self._recent.own)
        own += int(self._summed.between(last + 1, np.inf).rows.sum())
        own = self._n_input_rows(own, last + 1, np.inf)
        fate = "were set aside until later rows bear them out" if self._keeps_state else "were left out"
        if own:
            self._set_aside(own, int(ahead.bins[0]), f"{fate}; --from and --to set the period.")
        return True

    def _plan_without_rows(self, last: int, occupied: Occupied) -> Plan:
        account = self.reader.account
        dates = self.reader.dates
        newest = self._newest_bin
        since = self.reader.clock.start(self._next - 1 if newest is None else newest).isoformat()
        if self._recent.all() is None and not dates.later:
            account.warn(f"No new rows have come since the bin of {since}.")
            return Plan()
        plan = self._ending(last, occupied)
        if dates.until is None:
            over = self._over_by_clock(wait_bins=_WAIT_BINS, trust_zone=True)
            if plan.settled or plan.unsettled or over <= self._next:
                account.warn(f"No new rows have come since the bin of {since}; give --to to judge the bins up to now.")
                return plan
            plan = self._plan(self._settled, over, occupied)
            self._carry.closed_by_clock = True
        account.warn(f"No new rows have come since the bin of {since}.")
        return plan

    def _note_seen(self, read: Occupied, final: int) -> None:
        earliest = -replace(self._leaps).last_believed(read.mirrored(), -final, future=np.inf)
        self.passed_over = max(min(self._next, final + 1) - earliest, 0)
        past = min(earliest, self._settled) - 1
        strays = read.between(-np.inf, past)
        if len(strays.bins):
            n_strays = self._n_input_rows(int(strays.rows.sum()), -np.inf, past)
            self._set_aside(n_strays, int(strays.bins[0]), "were left out.")
        is_behind = self._recent.n_own == 0 or final < self._next - 1
        if is_behind and self._next - final > self._leaps.least and self.reader.dates.until is None:
            clock = self.reader.clock
            self.reader.account.warn(
                f"The input ends at {clock.start(final).isoformat()}, but the state has reached "
                f"{clock.start(self._next).isoformat()}. If a wrong clock moved it there, run once with --rewind TIME, "
                "where TIME is the first bin that should be judged."
            )


def _joined(one: Occupied, other: Occupied) -> Occupied:
    return Occupied.of(np.append(one.bins, other.bins), np.append(one.rows, other.rows))
