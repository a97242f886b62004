"""Where a window has the readings of the nodes, links and pairs that a model knows."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.pair_values import locate
from jaxnet.core.text import natural_order
from jaxnet.core.types import Node
from jaxnet.core.window.excess import ROUNDING
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.network.keys import NOTHING, Listed, meter_keys, pair_ends, pair_keys
from jaxnet.monitoring.forecast.network.roster import Roster
from jaxnet.monitoring.forecast.network.watched import ABSENT, Watched


class BinReadings(NamedTuple):
    """One bin. The first two tables follow what is watched, and the lists hold all that had traffic."""

    totals: Floats
    pairs: Floats | None
    all_pairs_observed: bool  # so a pair that is not listed read 0
    listed_meters: Listed = NOTHING
    listed_pairs: Listed = NOTHING
    unknown_meters: Ints = NOTHING.keys  # the keys of the watched ones that have no reading
    is_balanced: bool = False  # all that was sent was received, so that no single meter can be at fault
    has_no_pairs: bool = False  # the meters are not the two ends of the same traffic, so each answers for itself

    @property
    def is_blank(self) -> bool:
        """Whether no total is known."""
        return bool(np.isnan(self.totals).all()) and not len(self.listed_meters.keys)


class NewLinks(NamedTuple):
    """Links that a bin is the first to read. Each entry of their routes has a link, two ends and a weight."""

    names: tuple[str, ...] = ()
    link: Ints = np.zeros(0, int)
    ends: Ints = np.zeros((0, 2), int)  # as the window's columns
    weight: Floats = np.zeros(0)


class _WatchedColumns(NamedTuple):
    watched: Watched
    nodes: Ints
    links: Ints
    pairs: Ints


class WindowColumns:
    """A window's columns, matched by name to a roster. It changes neither, and follows the roster as that changes."""

    def __init__(self, roster: Roster, observations: Observations) -> None:
        self.roster = roster
        self.observations = observations
        self.all_pairs_observed = observations.n_observed == observations.n_nodes * (observations.n_nodes - 1)
        # A pair that is not listed, or that has never had traffic, then needs no series to be known as silent.
        self.silence_is_implied = observations.exhaustive or self.all_pairs_observed
        self._column_by_name = {str(name): at for at, name in enumerate(observations.nodes)}
        self._cell_order = np.argsort(observations.listed_cells, kind="stable")
        self._sorted_cells = observations.listed_cells[self._cell_order]
        self._match_roster()
        self._watched_columns: _WatchedColumns | None = None

    def _match_roster(self) -> None:
        self._numbering = self.roster.position
        self._positions = np.array([self._numbering.get(name, ABSENT) for name in self._column_by_name])
        self._matched = len(self.roster)

    @property
    def positions(self) -> Ints:
        """For each node of the window, its position in the roster, or ABSENT."""
        if self._numbering is not self.roster.position:  # nodes were forgotten
            self._match_roster()
        for position in range(self._matched, len(self.roster)):
            self._positions[self._column_by_name[str(self.roster.names[position])]] = position
        self._matched = len(self.roster)
        return self._positions

    def meter_positions(self, watched: Watched) -> Ints:
        """For each total of the window, its position among the watched meters, or ABSENT."""
        egress = watched.places(self.positions)
        ingress = np.where(egress == ABSENT, ABSENT, watched.n_nodes + egress)
        known_links = {name: 2 * watched.n_nodes + at for at, name in enumerate(watched.links)}
        links = np.array([known_links.get(name, ABSENT) for name in self.observations.meters], int)
        return np.concatenate([egress, ingress, links])

    def readings(self, watched: Watched, index: int) -> BinReadings:
        """The roster must hold the bin's `new_names`."""
        window = self.observations
        columns = self._columns_of(watched)
        sent = window.egress[index]
        received = window.ingress[index]
        unlisted = 0.0 if window.exhaustive else np.nan
        sides = [_at(sent, columns.nodes, unlisted), _at(received, columns.nodes, unlisted)]
        busy = np.flatnonzero(self._has_traffic(index))
        values = np.concatenate([sent[busy], received[busy]])
        is_balanced = bool(abs(sent.sum() - received.sum()) <= ROUNDING * sent.sum())
        readings = BinReadings(
            totals=np.concatenate([*sides, _at(window.flows[index], columns.links, np.nan)]),
            pairs=None,
            all_pairs_observed=self.all_pairs_observed,
            listed_meters=Listed.of(meter_keys(self.positions[busy])[values > 0], values[values > 0]),
            unknown_meters=watched.meter_keys[np.isnan(np.concatenate(sides))],
            is_balanced=is_balanced,
            has_no_pairs=window.need_not_balance and not is_balanced,
        )
        if not window.n_observed:
            return readings
        listed, counts = self._pair_entries(index)
        row = Listed(listed, counts).at(columns.pairs)
        row[columns.pairs == ABSENT] = unlisted if self.all_pairs_observed else np.nan
        sources, destinations = watched.pair_places
        row[(columns.nodes[sources] == ABSENT) | (columns.nodes[destinations] == ABSENT)] = unlisted
        keys = pair_keys(*self.positions[self._ends(window.listed_cells[listed[counts > 0]])].T)
        return readings._replace(pairs=row, listed_pairs=Listed.of(keys, counts[counts > 0]))

    def new_links(self, watched: Watched, index: int) -> NewLinks:
        """In order of name."""
        window = self.observations
        is_new = ~np.isnan(window.flows[index])
        known = self._columns_of(watched).links
        is_new[known[known != ABSENT]] = False
        links = sorted(np.flatnonzero(is_new).tolist(), key=lambda at: window.meters[at])
        if not links:
            return NewLinks()
        entries = window.routes[links].tocoo()
        return NewLinks(tuple(window.meters[at] for at in links), entries.row, self._ends(entries.col), entries.data)

    def read_pairs(self, index: int) -> Ints:
        """The ends, as columns, of the pairs that a bin read. Where silence is implied, only of those with traffic."""
        cells = self.observations.listed_cells
        listed, counts = self._pair_entries(index)
        return self._ends(
            cells[listed[counts > 0]] if self.silence_is_implied else np.delete(cells, listed[np.isnan(counts)])
        )

    def new_names(self, index: int, further: Ints) -> list[Node]:
        """The nodes that the roster lacks among those with traffic in a bin and those in the columns `further`."""
        in_use = self._has_traffic(index)
        in_use[further] = True
        names = [self.observations.nodes[at] for at in np.flatnonzero(in_use & (self.positions == ABSENT))]
        return sorted(names, key=lambda name: natural_order(str(name)))

    def idle_names(self, index: int) -> set[str]:
        """The nodes that the roster lacks and that a meter read as 0. In records that goes without saying."""
        window = self.observations
        if window.exhaustive:
            return set()
        read_as_zero = (window.egress[index] == 0) | (window.ingress[index] == 0)
        return {str(window.nodes[at]) for at in np.flatnonzero(read_as_zero & (self.positions == ABSENT))}

    def _has_traffic(self, index: int) -> Bools:
        return (self.observations.egress[index] > 0) | (self.observations.ingress[index] > 0)

    def _pair_entries(self, index: int) -> tuple[Ints, Floats]:
        """The columns of the pairs that did not read 0, in order, and their counts."""
        counts = self.observations.listed_counts
        entries = slice(counts.indptr[index], counts.indptr[index + 1])
        return counts.indices[entries], counts.data[entries]

    def _ends(self, cells: Ints) -> Ints:
        return np.column_stack(np.divmod(cells, self.observations.n_nodes))

    def _columns_of(self, watched: Watched) -> _WatchedColumns:
        if self._watched_columns is None or self._watched_columns.watched is not watched:
            present = np.flatnonzero(self.positions != ABSENT)
            column = np.full(len(self.roster), ABSENT)
            column[self.positions[present]] = present
            link_columns = {name: at for at, name in enumerate(self.observations.meters)}
            sources, destinations = (column[ends] for ends in pair_ends(watched.pairs))
            place, found = locate(sources * self.observations.n_nodes + destinations, self._sorted_cells)
            pairs = np.full(len(place), ABSENT)
            found &= (sources != ABSENT) & (destinations != ABSENT)
            pairs[found] = self._cell_order[place[found]]
            links = np.array([link_columns.get(name, ABSENT) for name in watched.links], int)
            self._watched_columns = _WatchedColumns(watched, nodes=column[watched.nodes], links=links, pairs=pairs)
        return self._watched_columns


def _at(row: Floats, columns: Ints, otherwise: float) -> Floats:
    values = np.full(len(columns), otherwise)
    present = columns != ABSENT
    values[present] = row[columns[present]]
    return values
