"""What was measured in a window of time bins."""

from collections.abc import Iterable, Sequence
from copy import copy
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import SMALL_NETWORK, Floats, Ints, compressed, is_plainly_sound
from jaxnet.core.clock import bin_start, parse_moment, parse_width
from jaxnet.core.errors import InputError, check_meter_error
from jaxnet.core.limits import MAX_LISTED_PAIRS
from jaxnet.core.types import Moment, Node, Table, Width
from jaxnet.core.window.alignment import ObservationArguments
from jaxnet.core.window.excess import GROSS_EXCESS, Excesses, ObservedParts, is_plainly_within
from jaxnet.core.window.routing import pair_positions, routing_matrix, small_routing_table, widened
from jaxnet.core.window.shapes import as_table, check_names, count_bins, node_names

SIDES = ("egress", "ingress")
# A normal error passes this many standard errors once in a billion readings.
_STANDARD_ERRORS = 6.0


class PooledAddress(NamedTuple):
    """An address inside the pooled node whose traffic in a bin stood out from its own past."""

    address: str
    sends: bool
    excess: float


class Observations:
    """What the meters of a network of P nodes read in T bins of time.

    Every table has a row for each bin. NaN is an unknown reading, which is left out and never taken as 0.
    `obs[a:b]` gives some of the bins.

    Data frames (pandas, Polars or Arrow) are aligned by their labels: their rows with each other, the columns of
    `egress` and `ingress` with the nodes, those of `flows` with the meters, and those of `pair_counts`, if
    they are (source, destination), with the pairs. Integers in `pairs` and `routes` are always positions.

    Args:
        egress: what each node sent, (T, P), the observed pairs included. None if that is not metered.
        ingress: what each node received, likewise.
        flows: the readings of H other meters, such as links, (T, H).
        routes: what those meters count. For each of them a list of its pairs, as (i, j) or (i, j, weight);
            or one sparse matrix of H rows and P * P columns, in which pair (i, j) has column i * P + j.
        pairs: K pairs (i, j) whose own traffic is observed.
        pair_counts: that traffic, (T, K), as an array or a SciPy sparse matrix.
        nodes: P names. Without them the nodes are named by the columns of a data frame, or are 0 to P - 1.
        start: when the first bin starts, such as `"2024-03-01"`. A seasonal baseline needs it.
        bin: the width of a bin, such as `"1h"`.
        meters: H names for the columns of `flows`.
        exhaustive: whether the readings were counted from records, so that a node that is not listed had no traffic.
    """

    # Observed pairs are held as `listed_cells` (i * P + j) and `listed_counts`. Where `all_observed` is set,
    # every other pair was observed too, and read 0. `pairs`, `cells` and `pair_counts` spell those out.

    def __init__(
        self,
        egress: Table | None = None,
        ingress: Table | None = None,
        flows: Table | None = None,
        routes: Table | None = None,
        pairs: Table | None = None,
        pair_counts: Table | None = None,
        nodes: Iterable[Node] | None = None,
        start: Moment | None = None,
        bin: Width | None = None,
        *,
        meters: Iterable[str] | None = None,
        exhaustive: bool = False,
    ) -> None:
        if (flows is None) != (routes is None):
            raise InputError("flows and routes go together: give both or neither")
        readings = {"egress": egress, "ingress": ingress, "flows": flows, "pair_counts": pair_counts}
        readings = {name: table for name, table in readings.items() if table is not None}
        given = ObservationArguments(
            tables=readings,
            routes=routes,
            pairs=pairs,
            nodes=None if nodes is None else list(nodes),
            meters=None if meters is None else list(meters),
        )
        given.align()
        routes, pairs, meters = given.routes, given.pairs, given.meters
        if (pairs is None) != (pair_counts is None):
            raise InputError("pairs and pair_counts go together: give both or neither")
        tables = {name: as_table(name, table) for name, table in given.tables.items()}
        self.n_bins = count_bins(tables)
        self.nodes = node_names(given.nodes, tables, routes, pairs)
        self.named_by = given.named_by
        self.n_nodes = size = len(self.nodes)
        if start is not None and bin is None:
            raise InputError("start needs bin, the width of the bins, such as bin='1h'")
        self.start = None if start is None else parse_moment(start)
        self.bin = None if bin is None else parse_width(bin)
        self.exhaustive = exhaustive
        self.notes: list[str] = []
        # For each bin, the busiest addresses inside the pooled node. The readers fill this in.
        self.pooled: list[list[PooledAddress]] | None = None
        # So they do these. Interfaces and links may be any part of a network, so what one sends no other need receive.
        self.need_not_balance = False
        # The meters with no route, each of which is held as the egress of a node with its name.
        self.lone_meters: frozenset[str] = frozenset()

        # A batch has thousands of small windows, whose sparse matrices would take longer to make than to test.
        self._given_routes = small_routing_table(routes, size)
        if self._given_routes is None:
            self.routes = routing_matrix(routes, self.nodes)
        n_routes = (self.routes if self._given_routes is None else self._given_routes).shape[0]
        ends = pair_positions(() if pairs is None else pairs, self.nodes, "pairs")
        self.listed_cells: Ints = ends[:, 0].astype(np.int64) * size + ends[:, 1]
        self.all_observed = False
        self.meters = list(meters) if meters is not None else [f"flow {h}" for h in range(n_routes)]
        if not len(set(self.meters)) == len(self.meters) == n_routes:
            raise InputError(f"meters must give one distinct name to each of the {n_routes} routes")
        widths = {"egress": size, "ingress": size, "flows": len(self.meters), "pair_counts": len(ends)}
        for name, width in widths.items():
            if name not in tables:
                tables[name] = np.full((self.n_bins, width), np.nan)
            elif tables[name].shape[1] != width:
                each = {"flows": "route", "pair_counts": "observed pair"}.get(name, "node")
                raise InputError(
                    f"{name} has shape {tables[name].shape}; expected ({self.n_bins}, "
                    f"{width}), a column for each {each}"
                )
        self.egress: Floats = tables["egress"]
        self.ingress: Floats = tables["ingress"]
        self.flows: Floats = tables["flows"]
        if isinstance(tables["pair_counts"], np.ndarray) and size <= SMALL_NETWORK:
            self._given_counts: Floats = tables["pair_counts"]
        else:
            self.listed_counts = compressed(tables["pair_counts"])
        self._check_pairs_distinct()
        self._check_values()
        self._worst_excess = self._survey_parts()

    @cached_property
    def routes(self) -> sparse.csr_array:
        """Each pair's weight in the other meters, (H, P * P)."""
        return compressed(self._given_routes)

    def dense_routes(self) -> Floats:
        """The same as an array, which the caller must not edit."""
        return self.routes.toarray() if "routes" in vars(self) or self._given_routes is None else self._given_routes

    @cached_property
    def listed_counts(self) -> sparse.csr_array:
        """The counts of `listed_cells`, (T, K)."""
        return compressed(self._given_counts)

    def dense_counts(self) -> Floats:
        """The same as an array, which the caller must not edit."""
        return self.listed_counts.toarray() if "listed_counts" in vars(self) else self._given_counts

    @property
    def n_observed(self) -> int:
        """The number of observed pairs."""
        return self.n_nodes * (self.n_nodes - 1) if self.all_observed else len(self.listed_cells)

    @property
    def cells(self) -> Ints:
        """The observed pairs as positions i * P + j."""
        if not self.all_observed:
            return self.listed_cells
        self._check_listable()
        return np.flatnonzero(~np.eye(self.n_nodes, dtype=bool))

    @cached_property
    def pairs(self) -> Ints:
        """The observed pairs as (i, j), (K, 2)."""
        return np.stack(np.divmod(self.cells, self.n_nodes), axis=1, dtype=np.int32)

    @cached_property
    def pair_counts(self) -> sparse.csr_array:
        """The counts of `pairs`, (T, K)."""
        if not self.all_observed:
            return self.listed_counts
        self._check_listable()
        source, destination = np.divmod(self.listed_cells, self.n_nodes)
        column = source * (self.n_nodes - 1) + destination - (destination > source)
        counts = self.listed_counts.tocoo()
        return sparse.csr_array((counts.data, (counts.row, column[counts.col])), (self.n_bins, self.n_observed))

    @property
    def totals(self) -> Floats:
        """Egress, ingress and flows side by side, (T, 2P + H)."""
        return np.concatenate([self.egress, self.ingress, self.flows], axis=1)

    def time(self, index: int) -> datetime | None:
        """When a bin starts, if that is known."""
        return None if self.start is None or self.bin is None else bin_start(self.start, self.bin, index)

    def meter_name(self, meter: int) -> str:
        side, node = divmod(meter, self.n_nodes)
        if side < len(SIDES):
            return f"{SIDES[side]} of node {self.nodes[node]!r}"
        return f"meter {self.meters[meter - 2 * self.n_nodes]!r}"

    def __len__(self) -> int:
        return self.n_bins

    def __getitem__(self, bins: slice) -> "Observations":
        """The window of some consecutive bins: `obs[30:60]`."""
        if not isinstance(bins, slice) or bins.step not in (None, 1) or not range(self.n_bins)[bins]:
            raise InputError(f"index observations with a slice of their {self.n_bins} bins, such as obs[:10]")
        window: Observations = self._copy()
        window.egress, window.ingress, window.flows = self.egress[bins], self.ingress[bins], self.flows[bins]
        window.listed_counts, window.n_bins = self.listed_counts[bins], len(window.egress)
        window._worst_excess = self._worst_excess[bins]
        window.start = self.time(range(self.n_bins)[bins][0])
        window.pooled = self.pooled and self.pooled[bins]
        return window

    def __repr__(self) -> str:
        return (
            f"Observations({self.n_bins} bins, {self.n_nodes} nodes, "
            f"{len(self.meters)} other meters, {self.n_observed} observed pairs)"
        )

    def including(self, names: Sequence[Node]) -> "Observations":
        """These observations with any further nodes appended: silent if they are exhaustive, else unknown."""
        present = set(map(str, self.nodes))
        nodes = self.nodes + [name for name in names if str(name) not in present]
        old, new = self.n_nodes, len(nodes)
        if new == old:
            return self
        check_names(nodes)
        wider = self._copy()
        wider.nodes, wider.n_nodes = nodes, new
        filler = np.full((self.n_bins, new - old), 0.0 if self.exhaustive else np.nan)
        wider.egress, wider.ingress = np.hstack([self.egress, filler]), np.hstack([self.ingress, filler])
        routes = self.routes.tocoo()
        wider.routes = sparse.csr_array(
            (routes.data, (routes.row, widened(routes.col, old, new))), (len(self.meters), new * new)
        )
        wider.listed_cells = widened(self.listed_cells, old, new)
        wider.all_observed = self.exhaustive and self.n_observed == old * (old - 1)
        return wider

    def check_parts(self, meter_error: float) -> None:
        """Refuse observed pairs that pass a total holding them by more than `meter_error` in each reading explains."""
        check_meter_error(meter_error)
        allowed = _STANDARD_ERRORS * meter_error
        if self._worst_excess.max() <= allowed:
            return
        excesses = self._excesses()
        if meter_error:
            advice = f"The gap is too wide for a meter_error (--meter-error) of {meter_error:g}"
        else:
            advice = "If the meters are inexact, say by what share with meter_error (--meter-error), such as 0.01"
        for first in np.flatnonzero(excesses.size > allowed)[:1]:
            raise InputError(f"{self._excess_message(excesses, first)}. {advice}")

    def parts_notes(self) -> list[str]:
        """A caution in place of `check_parts`, for calls that take no `meter_error`."""
        if not self._worst_excess.max() > 0:
            return []
        excesses = self._excesses()
        return [f"The meters are inexact, or wrong: {self._excess_message(excesses, int(excesses.size.argmax()))}."]

    def _copy(self) -> "Observations":
        """A shallow copy, without the arrays that are built when asked for."""
        twin = copy(self)
        for name in ("pairs", "pair_counts"):
            vars(twin).pop(name, None)
        return twin

    def _check_listable(self) -> None:
        if self.n_observed > MAX_LISTED_PAIRS:
            raise InputError(
                f"all {self.n_observed:,} pairs are observed, which is too many to list; "
                "listed_cells and listed_counts hold those with traffic"
            )

    def _bin_name(self, index: int) -> str:
        time = self.time(int(index))
        return f"bin {index}" + (f" ({time.isoformat()})" if time else "")

    def _pair_name(self, pair: int) -> str:
        return " -> ".join(repr(self.nodes[end]) for end in divmod(self.listed_cells[pair], self.n_nodes))

    def _check_pairs_distinct(self) -> None:
        cells = self.listed_cells
        if (cells[1:] > cells[:-1]).all():
            return
        order = np.argsort(cells, kind="stable")
        repeated = order[1:][np.diff(cells[order]) == 0]
        if len(repeated):
            raise InputError(f"pairs lists {self._pair_name(repeated[0])} twice; list each observed pair once")

    def _check_values(self) -> None:
        remedy = "readings must be finite and not negative; use NaN for an unknown one"
        if not all(map(_in_range, (self.egress, self.ingress, self.flows))):
            totals = self.totals
            bin_, meter = np.argwhere((totals < 0) | np.isinf(totals))[0]
            raise InputError(f"{self.meter_name(meter)} is {totals[bin_, meter]:g} in {self._bin_name(bin_)}; {remedy}")
        if not _in_range(self.listed_counts.data if "listed_counts" in vars(self) else self._given_counts):
            counts = self.listed_counts.tocoo()
            at = np.argmax((counts.data < 0) | np.isinf(counts.data))
            place = self._bin_name(counts.row[at])
            raise InputError(f"pair {self._pair_name(counts.col[at])} is {counts.data[at]:g} in {place}; {remedy}")

    def _survey_parts(self) -> Floats:
        """Refuse a gross excess of observed pairs over a total, and return the size of each bin's worst."""
        worst = np.zeros(self.n_bins)
        if not len(self.listed_cells):
            return worst
        is_small = self.n_nodes <= SMALL_NETWORK
        if is_small and is_plainly_within(self.totals, self.dense_routes(), self.listed_cells, self.dense_counts()):
            return worst
        if not self.listed_counts.nnz:
            return worst
        excesses = self._excesses()
        for at in np.flatnonzero(excesses.parts > (1 + GROSS_EXCESS) * excesses.total)[:1]:
            raise InputError(self._excess_message(excesses, at))
        np.maximum.at(worst, excesses.bin, excesses.size)
        return worst

    def _parts(self) -> ObservedParts:
        return ObservedParts(self.n_nodes, self.routes, self.listed_cells, self.listed_counts)

    def _excesses(self) -> Excesses:
        return self._parts().excesses([self.egress, self.ingress, self.flows])

    def _excess_message(self, excesses: Excesses, at: int) -> str:
        bin_, meter = excesses.bin[at], excesses.meter[at]
        largest = self._parts().largest(bin_, meter)
        return (
            f"observed pairs such as {self._pair_name(largest)} add up to {excesses.parts[at]:g} in "
            f"{self._bin_name(bin_)}, but the {self.meter_name(meter)} is only {excesses.total[at]:g}; "
            "totals must include the observed pairs"
        )


def check_observations(value: object) -> None:
    if not isinstance(value, Observations):
        raise InputError(f"expected jaxnet.Observations, got {type(value).__name__}")


def _in_range(table: Floats) -> bool:
    """Whether every known reading is finite and not negative. It makes no copy of the table."""
    if is_plainly_sound(table):
        return True
    return bool(np.fmin.reduce(table, None, initial=0.0) >= 0 and np.fmax.reduce(table, None, initial=0.0) < np.inf)
