"""The nodes, links and pairs that have series of their own."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.pair_values import locate
from jaxnet.monitoring.forecast.network.keys import meter_keys, pair_ends, renumbered_pairs
from jaxnet.monitoring.forecast.series.running import NEW, Growth
from jaxnet.monitoring.tuning import TUNING

ABSENT = -1
_NONE = np.zeros(0, np.int64)


class Joiners(NamedTuple):
    """What is to be watched from now on. The silent ones are taken to have read 0 until now."""

    nodes: Ints = _NONE
    silent_nodes: Bools = np.zeros(0, bool)
    pairs: Ints = _NONE
    silent_pairs: bool = False
    links: tuple[str, ...] = ()
    routes: Floats = np.zeros((0, 4))  # as in `Watched`, with these links counted from 0

    @property
    def are_none(self) -> bool:
        return not (len(self.nodes) or len(self.pairs) or self.links)


class Kept(NamedTuple):
    """The positions of the nodes, pairs and links that stay watched, in their new order, and the core's new size."""

    nodes: Ints
    pairs: Ints
    links: Ints
    n_core_nodes: int


class Regrouping(NamedTuple):
    """How the tables follow a change in what is watched."""

    watched: "Watched"
    meters: Growth
    pairs: Growth
    core_meters: Growth
    core_pairs: Growth


@dataclass(frozen=True, eq=False)
class Watched:
    """Its meters are every node's egress, then every node's ingress, then the links.

    A node is given by its position in the roster, and its "place" is its position here. The first nodes and links
    make up the core, whose errors have a full correlation matrix.
    """

    nodes: Ints = field(default_factory=lambda: _NONE)
    links: tuple[str, ...] = ()
    routes: Floats = field(default_factory=lambda: np.zeros((0, 4)))  # link, source, destination, weight
    pairs: Ints = field(default_factory=lambda: _NONE)  # their keys; both ends are watched
    n_core_nodes: int = 0

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_meters(self) -> int:
        return 2 * self.n_nodes + len(self.links)

    @cached_property
    def meter_keys(self) -> Ints:
        """Of the nodes' meters; links have none."""
        return meter_keys(self.nodes)

    @cached_property
    def pair_places(self) -> tuple[Ints, Ints]:
        """The places of the pairs' sources, and of their destinations."""
        sources, destinations = pair_ends(self.pairs)
        return self.places(sources), self.places(destinations)

    @cached_property
    def core_meters(self) -> Ints:
        return self.meters_of(np.arange(self.n_core_nodes))

    def meters_of(self, places: Ints) -> Ints:
        """The egress and the ingress meters of some nodes, and then the core's links."""
        links = 2 * self.n_nodes + np.arange(min(len(self.links), TUNING.core_links))
        return np.concatenate([places, self.n_nodes + places, links])

    def routing(self, places: Ints) -> sparse.csr_array:
        """The weight in each of the core's links of each pair i * n + j among n of the nodes."""
        link, source, destination, weight = self.routes.T
        order = np.argsort(self.nodes[places])
        sources, destinations = (_find(ends.astype(int), self.nodes[places], order) for ends in (source, destination))
        n_links = min(len(self.links), TUNING.core_links)
        kept = (sources != ABSENT) & (destinations != ABSENT) & (link < n_links)
        cells = (sources * len(places) + destinations)[kept]
        return sparse.csr_array((weight[kept], (link[kept].astype(int), cells)), (n_links, len(places) ** 2))

    @cached_property
    def _node_order(self) -> Ints:
        return np.argsort(self.nodes)

    @cached_property
    def _pair_order(self) -> Ints:
        return np.argsort(self.pairs)

    def places(self, nodes: Ints) -> Ints:
        """ABSENT for a node that is not watched."""
        return _find(nodes, self.nodes, self._node_order)

    def pair_series(self, keys: Ints) -> Ints:
        """Each pair's position in `pairs`, or ABSENT."""
        return _find(keys, self.pairs, self._pair_order)

    def all_kept(self, n_core_nodes: int) -> Kept:
        return Kept(np.arange(self.n_nodes), np.arange(len(self.pairs)), np.arange(len(self.links)), n_core_nodes)

    def keeps_as_is(self, kept: Kept) -> bool:
        same_nodes = np.array_equal(kept.nodes, np.arange(self.n_nodes))
        same_others = len(kept.pairs) == len(self.pairs) and len(kept.links) == len(self.links)
        return same_nodes and same_others and kept.n_core_nodes == self.n_core_nodes

    def renumbered(self, positions: Ints) -> "Watched":
        """The same series, where `positions` has each node's new one in the roster."""
        routes = self.routes.copy()
        routes[:, 1:3] = positions[self.routes[:, 1:3].astype(int)]
        pairs, _ = renumbered_pairs(self.pairs, positions)
        return replace(self, nodes=positions[self.nodes], routes=routes, pairs=pairs)

    def _routes_of(self, links: Ints) -> Floats:
        """With these links counted from 0."""
        routes = self.routes.copy()
        routes[:, 0] = _find(routes[:, 0].astype(int), links, np.argsort(links))
        return routes[routes[:, 0] != ABSENT]

    def regrouped(self, kept: Kept, joiners: Joiners) -> Regrouping:
        """With the joiners after the nodes, pairs and links that are kept."""
        kept_nodes, kept_pairs, kept_links, n_core_nodes = kept
        routes = joiners.routes + [len(kept_links), 0, 0, 0]
        after = Watched(
            nodes=np.concatenate([self.nodes[kept_nodes], joiners.nodes]),
            links=tuple(self.links[at] for at in kept_links) + joiners.links,
            routes=np.vstack([self._routes_of(kept_links), routes]),
            pairs=np.concatenate([self.pairs[kept_pairs], joiners.pairs]),
            n_core_nodes=n_core_nodes,
        )
        new_nodes = np.full(len(joiners.nodes), NEW)
        links = np.concatenate([2 * self.n_nodes + kept_links, np.full(len(joiners.links), NEW)])
        meters = np.concatenate([kept_nodes, new_nodes, self.n_nodes + kept_nodes, new_nodes, links])
        silent_side = np.concatenate([np.zeros(len(kept_nodes), bool), joiners.silent_nodes])
        silent_meters = np.concatenate([silent_side, silent_side, np.zeros(len(links), bool)])
        pairs = np.concatenate([kept_pairs, np.full(len(joiners.pairs), NEW)])

        core_meters = _find(meters[after.core_meters], self.core_meters, np.argsort(self.core_meters))
        core_nodes = core_meters[: after.n_core_nodes]
        both_kept = (core_nodes != ABSENT)[:, None] & (core_nodes != ABSENT)
        core_pairs = np.where(both_kept, core_nodes[:, None] * self.n_core_nodes + core_nodes, NEW).ravel()
        return Regrouping(
            watched=after,
            meters=Growth(meters, silent_meters),
            pairs=Growth(pairs, (pairs == NEW) & joiners.silent_pairs),
            core_meters=Growth(core_meters, np.zeros(len(core_meters), bool)),
            core_pairs=Growth(core_pairs, np.zeros(len(core_pairs), bool)),
        )


def _find(wanted: Ints, among: Ints, order: Ints) -> Ints:
    """Each value's position in `among`, or ABSENT. `order` sorts `among`."""
    if not len(among):
        return np.full(len(wanted), ABSENT)
    place, found = locate(wanted, among[order])
    return np.where(found, order[place], ABSENT)
