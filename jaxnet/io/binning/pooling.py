"""Choose which addresses are nodes, and pool the rest into one so that the totals still balance."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.window.pool import POOL, Busy
from jaxnet.io.binning.counting import Cells, merged
from jaxnet.io.columns.names import Names, Selection
from jaxnet.io.rows import take
from jaxnet.io.settings import Account, Settings

_NEVER = np.iinfo(np.int64).max
_ALWAYS = np.iinfo(np.int64).min
_LEADERS = 5
_LEAST_BURST = 20


class Pool:
    """`known` nodes, from a baseline or a monitor's state, are always kept.

    A `causal` pool gives places in order of appearance, so that no choice rests on later bins.
    `memory` is what it carries from bin to bin, in a form that JSON can hold.
    """

    def __init__(
        self,
        names: Names,
        settings: Settings,
        account: Account,
        known: Iterable[Any] = (),
        causal: bool = False,
        memory: dict[str, Any] | None = None,
        closed: bool = False,
    ) -> None:
        self.names, self.account, self.causal = names, account, causal
        self.selection = None if settings.nodes is None else Selection(settings.nodes, settings.encoding)
        self.memory = {} if memory is None else memory
        self.known = [names.number(str(name)) for name in [*known, *self.memory.get("kept", [])]]
        self.number = names.number(POOL)
        # A baseline that pooled has settled which addresses are nodes.
        self.places = 0 if closed and self.number in self.known else (settings.max_nodes or _NEVER) - 1
        self.since: Ints = np.zeros(0, np.int64)  # the bin from which each name is a node of its own
        self._eligible = np.zeros(0, bool)
        self._pooled = np.zeros(0, bool)

    @property
    def kept(self) -> Ints:
        return np.flatnonzero(self.since < _NEVER)

    def apply(self, cells: Cells, span: range | None) -> tuple[Cells, list[list[Busy]] | None]:
        """The cells with the pool in place of pooled addresses, and the busiest of those in each bin of `span`."""
        self._extend()
        self._admit(cells)
        if not ((cells.bin < self.since[cells.source]) | (cells.bin < self.since[cells.destination])).any():
            return cells, None
        leaders = None if span is None else self._watch(cells, span)
        ends = [np.where(cells.bin < self.since[end], self.number, end) for end in (cells.source, cells.destination)]
        for before, after in zip((cells.source, cells.destination), ends, strict=True):
            self._pooled[before[before != after]] = True
        self.since[self.number] = _ALWAYS
        self.account.take_back("between pooled addresses", cells.rows[ends[0] == ends[1]].sum())
        return merged(take(cells._replace(source=ends[0], destination=ends[1]), ends[0] != ends[1])), leaders

    def note(self) -> str | None:
        if not self._pooled.any():
            return None
        if len(self.kept) < 2:
            raise InputError("no node in the data matches --nodes; check the names or ranges")
        remedy = "--nodes, --prefix and --max-nodes choose the nodes"
        return (
            f"{self._pooled.sum():,} addresses are pooled into the node {POOL}, "
            f"beside {len(self.kept) - 1:,} kept; {remedy}."
        )

    def _extend(self) -> None:
        new = self.names.names[len(self.since) :]
        chosen = np.array([name in self.selection for name in new], bool) if self.selection else np.ones(len(new), bool)
        self._eligible, self._pooled = (
            np.append(self._eligible, chosen),
            np.append(self._pooled, np.zeros(len(new), bool)),
        )
        self.since = np.append(self.since, np.full(len(new), _NEVER))
        self.since[self.known] = _ALWAYS

    def _admit(self, cells: Cells) -> None:
        ends, bins, counts = np.append(cells.source, cells.destination), np.tile(cells.bin, 2), np.tile(cells.amount, 2)
        if (ends == self.number).any():  # counts that were pooled before
            self.since[self.number] = _ALWAYS
        first = np.full(len(self.since), _NEVER)
        np.minimum.at(first, ends, bins if self.causal else 0)
        waiting = np.flatnonzero((first < _NEVER) & self._eligible & (self.since == _NEVER))
        free = max(self.places - int(np.count_nonzero(self.kept != self.number)), 0)
        if len(waiting) > free + (
            not self.causal and self.places > 0 and not self.selection and self.since[self.number] == _NEVER
        ):
            traffic = np.bincount(ends, counts * (bins == first[ends]) if self.causal else counts, len(first))
            labels = np.array([self.names.names[number] for number in waiting], object).argsort().argsort()
            waiting = waiting[np.lexsort((labels, -traffic[waiting], first[waiting]))[:free]]
        self.since[waiting] = _ALWAYS
        if self.places == 0 and not self.causal and not self.selection:
            traffic = np.bincount(ends, np.tile(cells.rows, 2), len(first)) * (self.since == _NEVER)
            usual = np.sort(traffic)[-_LEADERS - 1] if len(traffic) > _LEADERS else 0
            self.since[traffic > max(5 * usual, _LEAST_BURST)] = _ALWAYS

    def _watch(self, cells: Cells, span: range) -> list[list[Busy]]:
        """Find each bin's busiest pooled addresses. In a causal pool, one that breaks all records becomes a node."""
        sides = {True: self._by_bin(cells, cells.source, span), False: self._by_bin(cells, cells.destination, span)}
        leaders = list[list[Busy]]()
        for at, bin_ in enumerate(span):
            if bin_ <= self.memory.get("bin", _ALWAYS):
                leaders.append([])
                continue
            found = []
            for sends, side in sides.items():
                numbers, traffic, rows = side[at]
                pooled = bin_ < self.since[numbers]  # an address may have become a node since the sums were taken
                found += self._side(bin_, sends, numbers[pooled], traffic[pooled], rows[pooled])
            leaders.append(found)
            self.memory["bin"], self.memory["bins"] = bin_, self.memory.get("bins", 0) + 1
        return leaders

    def _by_bin(self, cells: Cells, ends: Ints, span: range) -> list[tuple[Ints, Floats, Floats]]:
        """For each bin, the pooled addresses among `ends`, with their traffic and their rows."""
        pooled, size = cells.bin < self.since[ends], len(self.since)
        keys, index = np.unique((cells.bin[pooled] - span.start) * size + ends[pooled], return_inverse=True)
        traffic, rows = (np.bincount(index, column[pooled]) for column in (cells.amount, cells.rows))
        bins, numbers = np.divmod(keys, size)
        edges = np.searchsorted(bins, np.arange(len(span) + 1)).tolist()
        return [(numbers[part], traffic[part], rows[part]) for part in map(slice, edges, edges[1:])]

    def _side(self, bin_: int, sends: bool, numbers: Ints, traffic: Floats, rows: Any) -> list[Busy]:
        past = self.memory.setdefault("sent" if sends else "received", {"record": 0.0, "levels": {}})
        near_top = np.flatnonzero(traffic >= min(np.sort(traffic)[-_LEADERS:], default=0))
        top = sorted(near_top, key=lambda at: (-traffic[at], self.names.names[numbers[at]]))[:_LEADERS]
        may_promote = self.causal and not self.selection and self.memory.get("bins", 0) >= 10
        if (
            top
            and may_promote
            and traffic[top[0]] > 2 * past["record"]
            and rows[top[0]] >= _LEAST_BURST
            and len(self.kept) < 1.2 * self.places + 5
        ):
            self.since[numbers[top.pop(0)]] = bin_
        now = {self.names.names[numbers[at]]: float(traffic[at]) for at in top}
        busy = [Busy(name, sends, amount - past["levels"].get(name, 0.0)) for name, amount in now.items()]
        levels = {name: 0.95 * level for name, level in past["levels"].items()}
        for name, amount in now.items():
            levels[name] = levels.get(name, 0.0) + 0.05 * amount
        if len(levels) > 10 * _LEADERS:
            levels = dict(sorted(levels.items(), key=lambda entry: (-entry[1], entry[0]))[: 10 * _LEADERS])
        past["levels"] = levels
        past["record"] = max([0.98 * past["record"], *now.values()])
        return busy
