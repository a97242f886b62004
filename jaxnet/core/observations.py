"""What was measured in a window of time bins."""

from collections.abc import Hashable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.clock import bin_start, parse_moment, parse_width
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES

# Totals kept as floats may fall short of their parts by this share.
ROUNDING = 1e-6


class Observations:
    """Meter readings for T bins on a network of P nodes. NaN is an unknown reading.

    Args:
        egress, ingress: what each node sent and received, (T, P), or None. They include the observed pairs.
        flows: readings of H other meters, (T, H).
        routes: for each of those meters its list of (i, j) or (i, j, weight), or one sparse H x P*P matrix.
        pairs, pair_counts: K directly observed (i, j), and their counts (T, K), dense or sparse.
        nodes: P names. Without them nodes are 0 .. P-1.
        start, bin: the first bin's start and the bins' width. A seasonal baseline needs them.
        meters: H names for the columns of `flows`.
        exhaustive: the readings were counted from records, so a node that is not listed had no traffic.
    """

    def __init__(
        self,
        egress: Any = None,
        ingress: Any = None,
        flows: Any = None,
        routes: Any = None,
        pairs: Any = None,
        pair_counts: Any = None,
        nodes: Sequence[Hashable] | None = None,
        start: Any = None,
        bin: Any = None,
        *,
        meters: Sequence[str] | None = None,
        exhaustive: bool = False,
    ) -> None:
        if (flows is None) != (routes is None):
            raise InputError("flows and routes go together: give both or neither")
        if (pairs is None) != (pair_counts is None):
            raise InputError("pairs and pair_counts go together: give both or neither")
        given = {"egress": egress, "ingress": ingress, "flows": flows, "pair_counts": pair_counts}
        tables = {name: _table(name, table) for name, table in given.items() if table is not None}
        self.n_bins = _count_bins(tables)
        self.nodes = _node_names(nodes, tables, routes, pairs)
        self.n_nodes = size = len(self.nodes)
        if start is not None and bin is None:
            raise InputError("start needs bin, the width of the bins, such as bin='1h'")
        self.start = None if start is None else parse_moment(start)
        self.bin = None if bin is None else parse_width(bin)
        self.exhaustive = exhaustive
        self.notes: list[str] = []
        # For each bin, the busiest addresses inside the pooled node. The readers fill this in.
        self.pooled: list[Any] | None = None

        self.routes = _routing_matrix(routes, self.nodes)
        self.pairs = _pair_positions(() if pairs is None else pairs, self.nodes, "pairs")
        self.meters = list(meters) if meters is not None else [f"flow {h}" for h in range(self.routes.shape[0])]
        if not len(set(self.meters)) == len(self.meters) == self.routes.shape[0]:
            raise InputError(f"meters must give one distinct name to each of the {self.routes.shape[0]} routes")
        widths = {"egress": size, "ingress": size, "flows": len(self.meters), "pair_counts": len(self.pairs)}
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
        self.pair_counts = sparse.csr_array(tables["pair_counts"])
        self.pair_counts.sum_duplicates()
        self.pair_counts.eliminate_zeros()
        self._check_pairs_distinct()
        self._check_values()

    @property
    def cells(self) -> Ints:
        """The observed pairs as positions i * P + j."""
        return self.pairs[:, 0].astype(np.int64) * self.n_nodes + self.pairs[:, 1]

    @property
    def totals(self) -> Floats:
        """Egress, ingress and flows side by side, (T, 2P + H)."""
        return np.hstack([self.egress, self.ingress, self.flows])

    def time(self, index: int) -> datetime | None:
        """When a bin starts, if that is known."""
        return None if self.start is None or self.bin is None else bin_start(self.start, self.bin, index)

    def meter_name(self, meter: int) -> str:
        side, node = divmod(meter, self.n_nodes)
        if side < 2:
            return f"{('egress', 'ingress')[side]} of node {self.nodes[node]!r}"
        return f"meter {self.meters[meter - 2 * self.n_nodes]!r}"

    def __len__(self) -> int:
        return self.n_bins

    def __getitem__(self, bins: slice) -> "Observations":
        """The window of some consecutive bins: `obs[30:60]`."""
        if not isinstance(bins, slice) or bins.step not in (None, 1) or not range(self.n_bins)[bins]:
            raise InputError(f"index observations with a slice of their {self.n_bins} bins, such as obs[:10]")
        window = object.__new__(Observations)
        window.__dict__.update(self.__dict__)
        window.egress, window.ingress, window.flows = self.egress[bins], self.ingress[bins], self.flows[bins]
        window.pair_counts, window.n_bins = self.pair_counts[bins], len(window.egress)
        window.start = self.time(range(self.n_bins)[bins][0])
        window.pooled = self.pooled and self.pooled[bins]
        return window

    def __repr__(self) -> str:
        return (
            f"Observations({self.n_bins} bins, {self.n_nodes} nodes, "
            f"{len(self.meters)} other meters, {len(self.pairs)} observed pairs)"
        )

    def including(self, names: Sequence[Hashable]) -> "Observations":
        """These observations with any further nodes appended: silent if they are exhaustive, else unknown."""
        present = set(map(str, self.nodes))
        nodes = self.nodes + [name for name in names if str(name) not in present]
        old, new = self.n_nodes, len(nodes)
        if new == old:
            return self
        filler = np.full((self.n_bins, new - old), 0.0 if self.exhaustive else np.nan)
        routes = self.routes.tocoo()
        routes = sparse.csr_array(
            (routes.data, (routes.row, routes.col // old * new + routes.col % old)), (len(self.meters), new * new)
        )
        pairs, counts = self.pairs, self.pair_counts.copy()
        if self.exhaustive and len(pairs) == old * (old - 1):
            added = ~np.eye(new, dtype=bool)
            added[:old, :old] = False
            pairs = np.vstack([pairs, np.argwhere(added)])
            counts.resize((self.n_bins, len(pairs)))
        wider = Observations(
            np.hstack([self.egress, filler]),
            np.hstack([self.ingress, filler]),
            self.flows,
            routes,
            pairs,
            counts,
            nodes,
            self.start,
            self.bin,
            meters=self.meters,
            exhaustive=self.exhaustive,
        )
        wider.notes, wider.pooled = self.notes, self.pooled
        return wider

    def _bin_name(self, index: int) -> str:
        time = self.time(int(index))
        return f"bin {index}" + (f" ({time.isoformat()})" if time else "")

    def _pair_name(self, pair: int) -> str:
        return " -> ".join(repr(self.nodes[end]) for end in self.pairs[pair])

    def _check_pairs_distinct(self) -> None:
        cells = self.cells
        if (np.diff(cells) > 0).all():
            return
        order = np.argsort(cells, kind="stable")
        repeated = order[1:][np.diff(cells[order]) == 0]
        if len(repeated):
            raise InputError(f"pairs lists {self._pair_name(repeated[0])} twice; list each observed pair once")

    def _check_values(self) -> None:
        remedy = "readings must be finite and not negative; use NaN for an unknown one"
        totals, counts = self.totals, self.pair_counts.tocoo()
        for bin_, meter in np.argwhere((totals < 0) | np.isinf(totals))[:1]:
            raise InputError(f"{self.meter_name(meter)} is {totals[bin_, meter]:g} in {self._bin_name(bin_)}; {remedy}")
        for at in np.flatnonzero((counts.data < 0) | np.isinf(counts.data))[:1]:
            place = self._bin_name(counts.row[at])
            raise InputError(f"pair {self._pair_name(counts.col[at])} is {counts.data[at]:g} in {place}; {remedy}")
        if not counts.nnz:
            return
        busy = np.unique(counts.col)
        views = meter_matrix(self.n_nodes, self.routes, self.cells[busy])
        known = sparse.csr_array(
            (np.nan_to_num(counts.data), (counts.row, np.searchsorted(busy, counts.col))), (self.n_bins, len(busy))
        )
        parts = (known @ views.T).toarray()
        for bin_, meter in np.argwhere(parts > totals * (1 + ROUNDING) + 1e-12)[:1]:
            largest = busy[np.argmax(known[[bin_]].toarray()[0] * views[[meter]].toarray()[0])]
            raise InputError(
                f"observed pairs such as {self._pair_name(largest)} add up to {parts[bin_, meter]:g} in "
                f"{self._bin_name(bin_)}, but the {self.meter_name(meter)} is only {totals[bin_, meter]:g}; "
                "totals must include the observed pairs"
            )


def meter_matrix(size: int, routes: sparse.csr_array, cells: Ints) -> sparse.csc_array:
    """The weight of each of `cells` in every egress, ingress and routed meter: (2P + H, len(cells))."""
    sources, destinations = np.divmod(cells, size)
    rows, columns, weights = [sources, size + destinations], [np.arange(len(cells))] * 2, [np.ones(2 * len(cells))]
    if routes.nnz and len(cells):
        order = np.argsort(cells, kind="stable")
        found = order[np.searchsorted(cells, routes.indices, sorter=order).clip(max=len(cells) - 1)]
        hit = cells[found] == routes.indices
        rows.append(2 * size + np.repeat(np.arange(routes.shape[0]), np.diff(routes.indptr))[hit])
        columns.append(found[hit])
        weights.append(routes.data[hit])
    row, column, weight = np.concatenate(rows), np.concatenate(columns), np.concatenate(weights)
    order = np.argsort(column, kind="stable")
    starts = np.concatenate([[0], np.bincount(column, minlength=len(cells)).cumsum()])
    return sparse.csc_array((weight[order], row[order], starts), (2 * size + routes.shape[0], len(cells)))


def _table(name: str, table: Any) -> Any:
    try:
        if sparse.issparse(table):
            result = sparse.csr_array(table, dtype=float, copy=True) if name == "pair_counts" else table.toarray() * 1.0
        elif np.ma.isMaskedArray(table):
            result = np.ma.filled(table.astype(float), np.nan)
        else:
            result = np.array(table, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table of numbers, one row for each bin ({error})") from None
    if result.ndim != 2:
        raise InputError(f"{name} has shape {result.shape}; give one row for each bin, even for a single bin")
    return result


def _count_bins(tables: dict[str, Any]) -> int:
    lengths = {name: table.shape[0] for name, table in tables.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"every table needs one row for each bin, but their numbers of rows are {lengths}")
    if not any(lengths.values()):
        raise InputError("there are no readings; give egress, ingress, flows or pair_counts for at least one bin")
    return int(max(lengths.values()))


def _node_names(nodes: Any, tables: dict[str, Any], routes: Any, pairs: Any) -> list[Any]:
    if nodes is not None:
        names = [name.item() if isinstance(name, np.generic) else name for name in nodes]
    elif "egress" in tables or "ingress" in tables:
        names = list(range(tables["egress" if "egress" in tables else "ingress"].shape[1]))
    elif hasattr(routes, "shape") and len(routes.shape) == 2:
        names = list(range(round(routes.shape[1] ** 0.5)))
    else:
        groups: list[Any] = [*(routes or []), [] if pairs is None else pairs]
        ends = [end for group in groups for pair in group for end in pair[:2]]
        if any(isinstance(end, str) for end in ends):
            raise InputError("pairs are given by name, so pass the names as nodes")
        names = list(range(int(max(ends, default=0)) + 1))
    if not 2 <= len(names) <= MAX_NODES:
        raise InputError(f"a network needs from 2 to {MAX_NODES:,} nodes, and this one has {len(names):,}")
    seen: set[str] = set()
    for name in map(str, names):
        if name in seen:
            raise InputError(f"node {name!r} is listed twice; give each node its own name")
        seen.add(name)
    return names


def _pair_positions(pairs: Any, nodes: list[Any], where: str) -> Ints:
    if not len(pairs):
        return np.empty((0, 2), np.int32)
    if not (isinstance(pairs, np.ndarray) and pairs.dtype.kind in "iuf"):
        position = {name: index for index, name in enumerate(nodes) if isinstance(name, str)}
        try:
            pairs = np.array(
                [[position[end] if isinstance(end, str) else end for end in pair] for pair in pairs], float
            )
        except KeyError as error:
            raise InputError(f"{where} names the unknown node {error}; add it to nodes or correct it") from None
        except (TypeError, ValueError):
            raise InputError(f"{where} must be a list of (i, j)") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{where} has shape {pairs.shape}; give a list of (i, j)")
    valid = (pairs >= 0) & (pairs < len(nodes)) & (pairs.dtype.kind != "f" or pairs % 1 == 0)
    if not valid.all():
        raise InputError(
            f"{where} names the unknown node {pairs[~valid][0]:g}; positions run from 0 to {len(nodes) - 1}"
        )
    positions = pairs.astype(np.int32)
    for node in positions[positions[:, 0] == positions[:, 1], 0][:1]:
        raise InputError(
            f"{where} has traffic from node {nodes[node]!r} to itself, which is outside the model; drop it"
        )
    return positions


def _routing_matrix(routes: Any, nodes: list[Any]) -> sparse.csr_array:
    size = len(nodes)
    if routes is None:
        return sparse.csr_array((0, size * size))
    if sparse.issparse(routes) or (isinstance(routes, np.ndarray) and routes.ndim == 2):
        if routes.shape[1] != size * size:
            raise InputError(
                f"routes has {routes.shape[1]} columns; {size} nodes need {size * size}, in order i * P + j"
            )
        entries = sparse.coo_array(routes, dtype=float)
        # Published routing matrices have columns for self-traffic, which is outside the model.
        keep = entries.col % (size + 1) != 0
        count, meters, cells, weights = routes.shape[0], entries.row[keep], entries.col[keep], entries.data[keep]
    else:
        try:
            members = [(meter, tuple(entry)) for meter, route in enumerate(routes) for entry in route]
            weights = np.array([entry[2] if len(entry) == 3 else 1.0 for _, entry in members], float)
        except (TypeError, ValueError):
            raise InputError("routes must hold, for each meter, a list of (i, j) or (i, j, weight)") from None
        ends = _pair_positions([entry[:2] if len(entry) == 3 else entry for _, entry in members], nodes, "routes")
        count, meters = len(routes), np.array([meter for meter, _ in members], int)
        cells = ends[:, 0].astype(np.int64) * size + ends[:, 1]
    for at in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        pair = f"{nodes[cells[at] // size]!r} -> {nodes[cells[at] % size]!r}"
        raise InputError(
            f"route {meters[at]} gives {pair} the weight {weights[at]:g}; weights must be finite, 0 or more"
        )
    matrix = sparse.csr_array((weights, (meters, cells)), (count, size * size))
    matrix.eliminate_zeros()
    return matrix
