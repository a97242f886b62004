"""The nodes, links and observed pairs that a baseline knows, matched by name to a window's columns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LEARNED_NODES
from jaxnet.core.text import natural_order
from jaxnet.core.window.observations import Observations


class Growth(NamedTuple):
    order: Ints  # each series' old position, or -1
    silent: Bools  # new, and known to have read 0 until now


class Readings(NamedTuple):
    """One bin in the roster's order."""

    totals: Floats
    pairs: Floats | None
    complete: bool  # every pair was observed, so one that is not on the roster read 0


@dataclass
class Roster:
    """A node joins with its first traffic. So a name that only later bins use affects no earlier verdict."""

    nodes: list[Any] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    routes: Floats = field(default_factory=lambda: np.zeros((0, 4)))  # link, source, destination, weight
    pairs: Ints = field(default_factory=lambda: np.zeros((0, 2), int))
    idle: list[str] = field(default_factory=list)  # not on the roster, but read as 0

    def routing(self) -> sparse.csr_array:
        link, source, destination = self.routes[:, :3].astype(int).T
        size = len(self.nodes)
        return sparse.csr_array(
            (self.routes[:, 3], (link, source * size + destination)), (len(self.links), size * size)
        )


class Match:
    """A window's columns in a roster's order."""

    def __init__(self, roster: Roster, observations: Observations) -> None:
        self.roster, self.observations = roster, observations
        self.complete = observations.n_observed == observations.n_nodes * (observations.n_nodes - 1)
        self._order = np.argsort(observations.listed_cells, kind="stable")
        self._cells = observations.listed_cells[self._order]
        self._index()

    def _index(self) -> None:
        roster, window = self.roster, self.observations
        names = {str(name): at for at, name in enumerate(window.nodes)}
        meters = {name: at for at, name in enumerate(window.meters)}
        self.node_column = np.array([names.get(str(name), -1) for name in roster.nodes], int)
        self._link_column = np.array([meters.get(name, -1) for name in roster.links], int)
        self.position = np.full(window.n_nodes, -1)
        self.position[self.node_column[self.node_column >= 0]] = np.flatnonzero(self.node_column >= 0)
        self._pair_column = np.full(len(roster.pairs), -1)
        if len(self._cells):
            ends = self.node_column[roster.pairs]
            cells = ends[:, 0] * window.n_nodes + ends[:, 1]
            at = np.searchsorted(self._cells, cells).clip(max=len(self._cells) - 1)
            self._pair_column = np.where((ends >= 0).all(axis=1) & (self._cells[at] == cells), self._order[at], -1)

    def _pair_row(self, index: int) -> Floats:
        counts, row = self.observations.listed_counts, np.zeros(len(self._cells))
        entries = slice(*counts.indptr[index : index + 2])
        row[counts.indices[entries]] = counts.data[entries]
        return row

    def readings(self, index: int) -> Readings:
        window = self.observations
        absent = 0.0 if window.exhaustive else np.nan
        sides = [np.append(side[index], absent)[self.node_column] for side in (window.egress, window.ingress)]
        totals = np.concatenate([*sides, np.append(window.flows[index], np.nan)[self._link_column]])
        if not window.n_observed:
            return Readings(totals, None, False)
        return Readings(
            totals,
            np.append(self._pair_row(index), absent if self.complete else np.nan)[self._pair_column],
            self.complete,
        )

    def enrol(self, index: int, pairs_were_complete: bool) -> tuple[Growth, Growth] | None:
        """Add what is new in this bin to the roster. Returns the growth of the totals and of the pairs, if any."""
        roster, window = self.roster, self.observations
        busy = (window.egress[index] > 0) | (window.ingress[index] > 0)
        links = sorted(
            np.setdiff1d(np.flatnonzero(~np.isnan(window.flows[index])), self._link_column),
            key=window.meters.__getitem__,
        )
        routes = window.routes[links].tocoo() if links else None
        if routes is not None:
            busy[np.concatenate(np.divmod(routes.col, window.n_nodes))] = True
        row = self._pair_row(index)
        wanted = row > 0 if window.exhaustive or self.complete else ~np.isnan(row)
        wanted[self._pair_column[self._pair_column >= 0]] = False
        new_pairs = np.column_stack(np.divmod(window.listed_cells[wanted], window.n_nodes))
        busy[new_pairs] = True
        nodes = sorted(np.flatnonzero(busy & (self.position < 0)), key=lambda at: natural_order(str(window.nodes[at])))
        idle = set(roster.idle)
        if not window.exhaustive:
            zero = ~busy & (self.position < 0) & ((window.egress[index] == 0) | (window.ingress[index] == 0))
            roster.idle += sorted({str(window.nodes[at]) for at in np.flatnonzero(zero)} - idle)
        if not nodes and not links and not wanted.any():
            return None
        size, n_links, n_pairs = len(roster.nodes), len(roster.links), len(roster.pairs)
        if size + len(nodes) > MAX_LEARNED_NODES:
            raise InputError(
                f"a learned baseline holds at most {MAX_LEARNED_NODES:,} nodes; pool some with --max-nodes or --prefix"
            )

        self.position[nodes] = size + np.arange(len(nodes))
        roster.nodes += [window.nodes[at] for at in nodes]
        roster.links += [window.meters[at] for at in links]
        if routes is not None:
            ends = self.position[np.column_stack(np.divmod(routes.col, window.n_nodes))]
            roster.routes = np.vstack([roster.routes, np.column_stack([n_links + routes.row, ends, routes.data])])
        pairs = self.position[new_pairs]
        roster.pairs = np.vstack([roster.pairs, pairs[np.lexsort(pairs.T)]])
        self._index()

        new, old = np.full(len(nodes), -1), np.arange(size)
        order = np.concatenate([old, new, size + old, new, 2 * size + np.arange(n_links), np.full(len(links), -1)])
        was_zero = [False] * size + [window.exhaustive or str(window.nodes[at]) in idle for at in nodes]
        silent = np.array(2 * was_zero + [False] * len(roster.links), bool)
        pair_order = np.concatenate([np.arange(n_pairs), np.full(len(pairs), -1)])
        return Growth(order, silent), Growth(pair_order, (pair_order < 0) & pairs_were_complete)
