"""The nodes, links and observed pairs that a model knows, and where a window has their readings."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LEARNED_NODES
from jaxnet.core.text import natural_order
from jaxnet.core.types import Node
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.running import NEW, Growth

# As an index, this picks the filler that is appended to a row of readings.
_ABSENT = -1


class BinReadings(NamedTuple):
    """One bin in the known network's order."""

    totals: Floats  # egress, ingress, links
    pairs: Floats | None
    all_pairs_observed: bool  # so a pair that the network does not list read 0


class Newcomers(NamedTuple):
    """What one bin shows that a network does not know yet. Positions are those that hold once it is added."""

    nodes: list[Node]
    links: list[str]
    routes: Floats
    pairs: Ints
    idle: list[str]
    from_records: bool  # so a node that was not listed before had no traffic
    all_pairs_observed: bool

    @property
    def need_series(self) -> bool:
        return bool(self.nodes or self.links or len(self.pairs))


@dataclass
class KnownNetwork:
    """A node joins with its first traffic. So a name that only later bins use affects no earlier verdict.

    Its meters are every node's egress, then every node's ingress, then the links.
    """

    nodes: list[Node] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    routes: Floats = field(default_factory=lambda: np.zeros((0, 4)))  # link, source, destination, weight
    pairs: Ints = field(default_factory=lambda: np.zeros((0, 2), int))  # source, destination
    idle: list[str] = field(default_factory=list)  # names that were read as 0 before they had any traffic

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def cells(self) -> Ints:
        """The pairs as positions i * P + j."""
        source, destination = self.pairs.T
        return source * self.n_nodes + destination

    def routing(self) -> sparse.csr_array:
        """The weight of each cell in each link."""
        link, source, destination, weight = self.routes.T
        cells = source.astype(int) * self.n_nodes + destination.astype(int)
        return sparse.csr_array((weight, (link.astype(int), cells)), (len(self.links), self.n_nodes**2))

    def meter_growth(self, newcomers: Newcomers) -> Growth:
        """Where the newcomers' meters would go."""
        egress = np.arange(self.n_nodes)
        ingress = self.n_nodes + egress
        links = 2 * self.n_nodes + np.arange(len(self.links))
        new_nodes = np.full(len(newcomers.nodes), NEW)
        new_links = np.full(len(newcomers.links), NEW)
        order = np.concatenate([egress, new_nodes, ingress, new_nodes, links, new_links])
        idle = set(self.idle)
        side = [False] * self.n_nodes + [newcomers.from_records or str(name) in idle for name in newcomers.nodes]
        return Growth(order, silent=np.array(side + side + [False] * (len(links) + len(new_links)), bool))

    def pair_growth(self, newcomers: Newcomers, were_observed: bool) -> Growth:
        """Where the newcomers' pairs would go."""
        order = np.concatenate([np.arange(len(self.pairs)), np.full(len(newcomers.pairs), NEW)])
        return Growth(order, silent=(order == NEW) & were_observed)

    def add(self, newcomers: Newcomers) -> None:
        self.idle += newcomers.idle
        if newcomers.need_series:
            self.nodes += newcomers.nodes
            self.links += newcomers.links
            self.routes = np.vstack([self.routes, newcomers.routes])
            self.pairs = np.vstack([self.pairs, newcomers.pairs])


class WindowColumns:
    """A window's columns, matched by name to a known network. It changes neither."""

    def __init__(self, network: KnownNetwork, observations: Observations) -> None:
        self.network = network
        self.observations = observations
        self.all_pairs_observed = observations.n_observed == observations.n_nodes * (observations.n_nodes - 1)
        self._cell_order = np.argsort(observations.listed_cells, kind="stable")
        self._sorted_cells = observations.listed_cells[self._cell_order]
        self.match()

    def match(self) -> None:
        """Find the columns. Call it again when the network has grown."""
        window = self.observations
        node_columns = {str(name): at for at, name in enumerate(window.nodes)}
        link_columns = {name: at for at, name in enumerate(window.meters)}
        # For each known node, link and pair, its column in the window.
        self.node_column = np.array([node_columns.get(str(name), _ABSENT) for name in self.network.nodes], int)
        self._link_column = np.array([link_columns.get(name, _ABSENT) for name in self.network.links], int)
        self._pair_column = self._pair_columns()
        # For each node of the window, its position in the network.
        present = self.node_column != _ABSENT
        self.node_position = np.full(window.n_nodes, _ABSENT)
        self.node_position[self.node_column[present]] = np.flatnonzero(present)

    def _pair_columns(self) -> Ints:
        if not len(self._sorted_cells):
            return np.full(len(self.network.pairs), _ABSENT)
        source, destination = self.node_column[self.network.pairs].T
        cells = source * self.observations.n_nodes + destination
        at = np.searchsorted(self._sorted_cells, cells).clip(max=len(self._sorted_cells) - 1)
        listed = (source != _ABSENT) & (destination != _ABSENT) & (self._sorted_cells[at] == cells)
        return np.where(listed, self._cell_order[at], _ABSENT)

    def meter_positions(self) -> Ints:
        """For each total of the window, its position among the network's meters, or -1."""
        size = self.network.n_nodes
        ingress = np.where(self.node_position == _ABSENT, _ABSENT, size + self.node_position)
        known_links = {name: 2 * size + at for at, name in enumerate(self.network.links)}
        links = np.array([known_links.get(name, _ABSENT) for name in self.observations.meters], int)
        return np.concatenate([self.node_position, ingress, links])

    def readings(self, index: int) -> BinReadings:
        window = self.observations
        unlisted = 0.0 if window.exhaustive else np.nan
        egress = np.append(window.egress[index], unlisted)[self.node_column]
        ingress = np.append(window.ingress[index], unlisted)[self.node_column]
        links = np.append(window.flows[index], np.nan)[self._link_column]
        totals = np.concatenate([egress, ingress, links])
        if not window.n_observed:
            return BinReadings(totals, pairs=None, all_pairs_observed=False)
        unlisted_pair = unlisted if self.all_pairs_observed else np.nan
        pairs = np.append(self._pair_counts(index), unlisted_pair)[self._pair_column]
        return BinReadings(totals, pairs, self.all_pairs_observed)

    def _pair_counts(self, index: int) -> Floats:
        counts = self.observations.listed_counts
        entries = slice(counts.indptr[index], counts.indptr[index + 1])
        row = np.zeros(counts.shape[1])
        row[counts.indices[entries]] = counts.data[entries]
        return row

    def newcomers(self, index: int) -> Newcomers:
        window = self.observations
        links = self._new_links(index)
        routes = self._routes_of(links)
        pairs = self._new_pairs(index)
        in_use = (window.egress[index] > 0) | (window.ingress[index] > 0)
        in_use[routes.ends] = True
        in_use[pairs] = True
        unknown = self.node_position == _ABSENT
        nodes = sorted(np.flatnonzero(unknown & in_use), key=lambda at: natural_order(str(window.nodes[at])))
        if self.network.n_nodes + len(nodes) > MAX_LEARNED_NODES:
            raise InputError(
                f"a learned baseline holds at most {MAX_LEARNED_NODES:,} nodes; pool some with --max-nodes or --prefix"
            )
        position = self.node_position.copy()
        position[nodes] = self.network.n_nodes + np.arange(len(nodes))
        pairs = position[pairs]
        return Newcomers(
            nodes=[window.nodes[at] for at in nodes],
            links=[window.meters[at] for at in links],
            routes=np.column_stack([len(self.network.links) + routes.link, position[routes.ends], routes.weight]),
            pairs=pairs[np.lexsort(pairs.T)],
            idle=self._newly_idle(index, unknown & ~in_use),
            from_records=window.exhaustive,
            all_pairs_observed=self.all_pairs_observed,
        )

    def _new_links(self, index: int) -> list[int]:
        """The columns of the unknown links that have a reading, in order of name."""
        is_new = ~np.isnan(self.observations.flows[index])
        is_new[self._link_column[self._link_column != _ABSENT]] = False
        return sorted(np.flatnonzero(is_new).tolist(), key=lambda at: self.observations.meters[at])

    def _routes_of(self, links: list[int]) -> "_RouteEntries":
        if not links:
            return _NO_ROUTES
        entries = self.observations.routes[links].tocoo()
        return _RouteEntries(link=entries.row, ends=self._ends(entries.col), weight=entries.data)

    def _new_pairs(self, index: int) -> Ints:
        """The ends of the unknown pairs that need a series. Where silence is implied, only those with traffic do."""
        counts = self._pair_counts(index)
        is_new = counts > 0 if self.observations.exhaustive or self.all_pairs_observed else ~np.isnan(counts)
        is_new[self._pair_column[self._pair_column != _ABSENT]] = False
        return self._ends(self.observations.listed_cells[is_new])

    def _ends(self, cells: Ints) -> Ints:
        return np.column_stack(np.divmod(cells, self.observations.n_nodes))

    def _newly_idle(self, index: int, unused: Bools) -> list[str]:
        window = self.observations
        if window.exhaustive or not unused.any():
            return []
        read_as_zero = unused & ((window.egress[index] == 0) | (window.ingress[index] == 0))
        return sorted({str(window.nodes[at]) for at in np.flatnonzero(read_as_zero)} - set(self.network.idle))


class _RouteEntries(NamedTuple):
    link: Ints
    ends: Ints  # (entries, 2), as the window's columns
    weight: Floats


_NO_ROUTES = _RouteEntries(link=np.zeros(0, int), ends=np.zeros((0, 2), int), weight=np.zeros(0))
