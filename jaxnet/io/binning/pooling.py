"""Choose which addresses are nodes, and pool the rest into one so that the totals still balance."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.types import Node
from jaxnet.core.window.observations import PooledAddress
from jaxnet.core.window.pool import POOL
from jaxnet.io.account import Account
from jaxnet.io.binning.busiest import WATCHED, Activity, Past, busiest, by_bin, updated
from jaxnet.io.binning.counting import Cells, merged
from jaxnet.io.binning.selection import Selection
from jaxnet.io.columns.names import Names
from jaxnet.io.columns.twins import unmatched_note
from jaxnet.io.rows.kinds import take
from jaxnet.io.settings import Settings

_NEVER = np.iinfo(np.int64).max
_ALWAYS = np.iinfo(np.int64).min
# When a pooled address bursts, and so becomes a node. These are all judgements.
_LEAST_BURST_ROWS = 20
_TIMES_THE_OTHERS = 5  # in one window: against the busiest address after the few that are watched
_TIMES_THE_RECORD = 2  # bin by bin: against the pool's record,
_BINS_TO_SET_RECORD = 10  # once it has seen this many bins,
_ROOM_FACTOR = 1.2  # and while the nodes are fewer than this many times the places,
_ROOM_NODES = 5  # plus these

# What a pool carries from bin to bin, as JSON: the last `bin` watched, how many `bins` were, and a `Past` for each of
# `sent` and `received`.
PoolMemory: TypeAlias = dict[str, Any]


class Pool:
    """`known` nodes, from a baseline or a monitor's state, are always kept.

    A `causal` pool gives places in order of appearance, so that no choice rests on later bins. It updates `memory` in
    place. A `closed` one serves a fixed baseline: if that has a pool, it has settled which addresses are nodes.
    """

    def __init__(
        self,
        names: Names,
        settings: Settings,
        account: Account,
        *,
        known: Iterable[Node] = (),
        causal: bool = False,
        memory: PoolMemory | None = None,
        closed: bool = False,
    ) -> None:
        self.names = names
        self.account = account
        self.causal = causal
        self.closed = closed
        self.selection = None if settings.nodes is None else Selection(settings.nodes, settings.encoding)
        self.memory = {} if memory is None else memory
        self.known = [names.reserve(str(name)) for name in [*known, *self.memory.get("kept", [])]]
        self.number = names.reserve(POOL)
        self.places = 0 if closed and self.number in self.known else (settings.max_nodes or _NEVER) - 1
        self.since: Ints = np.zeros(0, np.int64)  # the bin from which each name is a node of its own
        self._eligible: Bools = np.zeros(0, bool)
        self._was_pooled: Bools = np.zeros(0, bool)

    @property
    def kept(self) -> Ints:
        return np.flatnonzero(self.since < _NEVER)

    def apply(self, cells: Cells, span: range | None) -> tuple[Cells, list[list[PooledAddress]] | None]:
        """The cells with the pool in place of pooled addresses, and the busiest of those in each bin of `span`."""
        self._extend()
        self._admit(cells)
        if not any((cells.bin < self.since[ends]).any() for ends in (cells.source, cells.destination)):
            return cells, None
        leaders = None if span is None else self._watch(cells, span)
        source = self._pooled(cells.source, cells.bin)
        destination = self._pooled(cells.destination, cells.bin)
        self.since[self.number] = _ALWAYS
        inside = source == destination
        self.account.take_back("between pooled addresses", cells.rows[inside].sum())
        return merged(take(cells._replace(source=source, destination=destination), ~inside)), leaders

    def warn_of_unmatched(self) -> None:
        """Name the entries of --nodes that select nothing."""
        if note := self._unmatched():
            self.account.warn(note)

    def _unmatched(self) -> str:
        missing = self.selection.unmatched(self.names.names) if self.selection else []
        return unmatched_note("--nodes", missing, self.names.names) if missing else ""

    def note(self) -> str | None:
        if not self._was_pooled.any():
            return None
        if len(self.kept) < 2:
            raise InputError(f"no node in the data matches --nodes; check the names or ranges. {self._unmatched()}")
        remedy = "--nodes, --prefix and --max-nodes choose the nodes"
        return (
            f"{self._was_pooled.sum():,} addresses are pooled into the node {POOL}, "
            f"beside {len(self.kept) - 1:,} kept; {remedy}."
        )

    def _pooled(self, ends: Ints, bins: Ints) -> Ints:
        replaced = np.where(bins < self.since[ends], self.number, ends)
        self._was_pooled[ends[ends != replaced]] = True
        return replaced

    def _extend(self) -> None:
        """Make room for the names met since the last call."""
        new = self.names.names[len(self.since) :]
        chosen = np.array(self.selection.chosen(new), bool) if self.selection else np.ones(len(new), bool)
        self._eligible = np.append(self._eligible, chosen)
        self._was_pooled = np.append(self._was_pooled, np.zeros(len(new), bool))
        self.since = np.append(self.since, np.full(len(new), _NEVER))
        self.since[self.known] = _ALWAYS

    def _admit(self, cells: Cells) -> None:
        """Give the free places to the busiest addresses, or in a causal pool to the earliest."""
        ends = np.append(cells.source, cells.destination)
        bins = np.tile(cells.bin, 2)
        amounts = np.tile(cells.amount, 2)
        if (ends == self.number).any():  # counts that were pooled before
            self.since[self.number] = _ALWAYS
        first_bin = np.full(len(self.since), _NEVER)
        np.minimum.at(first_bin, ends, bins if self.causal else 0)
        waiting = np.flatnonzero((first_bin < _NEVER) & self._eligible & (self.since == _NEVER))
        free = max(self.places - int(np.count_nonzero(self.kept != self.number)), 0)
        by_traffic_alone = not self.causal and not self.selection
        # If one more place would leave nothing to pool, the pool's own is given away.
        spare = 1 if by_traffic_alone and self.places > 0 and self.since[self.number] == _NEVER else 0
        if len(waiting) > free + spare:
            if self.causal:
                amounts = np.where(bins == first_bin[ends], amounts, 0.0)
            traffic = np.bincount(ends, amounts, len(self.since))
            name_rank = np.array([self.names.names[number] for number in waiting], object).argsort().argsort()
            waiting = waiting[np.lexsort((name_rank, -traffic[waiting], first_bin[waiting]))[:free]]
        self.since[waiting] = _ALWAYS
        if by_traffic_alone and self.places == 0:
            self._admit_bursts(np.bincount(ends, np.tile(cells.rows, 2), len(self.since)))

    def _admit_bursts(self, rows: Ints) -> None:
        """With no place free, an address still becomes a node if it has far more rows than the rest of the pool."""
        rows = np.where(self.since == _NEVER, rows, 0)
        others = np.sort(rows)[-WATCHED - 1] if len(rows) > WATCHED else 0
        self.since[rows > max(_TIMES_THE_OTHERS * others, _LEAST_BURST_ROWS)] = _ALWAYS

    def _watch(self, cells: Cells, span: range) -> list[list[PooledAddress]]:
        """Find each bin's busiest pooled addresses. In a causal pool, one that breaks all records becomes a node."""
        senders, receivers = (
            by_bin(cells.bin, ends, cells.amount, cells.rows, among=cells.bin < self.since[ends], span=span)
            for ends in (cells.source, cells.destination)
        )
        leaders: list[list[PooledAddress]] = []
        for bin_, sent, received in zip(span, senders, receivers, strict=True):
            if bin_ <= self.memory.get("bin", _ALWAYS):  # watched in an earlier run
                leaders.append([])
                continue
            leaders.append(self._leaders(bin_, sent, sends=True) + self._leaders(bin_, received, sends=False))
            self.memory["bin"] = bin_
            self.memory["bins"] = self.memory.get("bins", 0) + 1
        return leaders

    def _leaders(self, bin_: int, activity: Activity, *, sends: bool) -> list[PooledAddress]:
        side = "sent" if sends else "received"
        past: Past = self.memory.get(side, Past(record=0.0, levels={}))
        names = self.names.names
        # An address may have become a node since the sums were taken.
        activity = take(activity, bin_ < self.since[activity.address])
        top = busiest(activity, names)
        if top and self._breaks_out(activity.traffic[top[0]], activity.rows[top[0]], past):
            self.since[activity.address[top.pop(0)]] = bin_
        now = {names[activity.address[at]]: float(activity.traffic[at]) for at in top}
        self.memory[side] = updated(past, now)
        return [PooledAddress(name, sends, amount - past["levels"].get(name, 0.0)) for name, amount in now.items()]

    def _breaks_out(self, traffic: float, rows: float, past: Past) -> bool:
        if not self.causal or self.selection or self.memory.get("bins", 0) < _BINS_TO_SET_RECORD:
            return False
        is_burst = traffic > _TIMES_THE_RECORD * past["record"] and rows >= _LEAST_BURST_ROWS
        return is_burst and len(self.kept) < _ROOM_FACTOR * self.places + _ROOM_NODES
