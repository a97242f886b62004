"""The data frames given to `Observations`, put in one order of bins, nodes, meters and pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy import sparse

from jaxnet.core import frames
from jaxnet.core.errors import InputError
from jaxnet.core.window.routing import pair_positions

NamedBy = Literal["position", "nodes", "frames"]
_TIMES, _TEXT = "M", "O"  # dtype kinds


@dataclass
class Given:
    """The arguments of `Observations`. `align` replaces the frames among them by arrays."""

    tables: dict[str, Any]  # those of egress, ingress, flows and pair_counts that were given
    routes: Any
    pairs: Any
    nodes: Any
    meters: Any
    named_by: NamedBy = "position"
    _columns: dict[str, list[Any]] = field(default_factory=dict)  # of the tables that were frames

    def align(self) -> None:
        self.named_by = "position" if self.nodes is None else "nodes"
        if frames.is_frame(self.pairs):
            self.pairs = _listed_pairs(self.pairs)
        if not any(map(frames.is_frame, [*self.tables.values(), self.routes])):
            return
        self._align_bins()
        self._align_nodes()
        self._align_meters()
        self._align_pairs()

    def _align_bins(self) -> None:
        rows = {}
        for name, table in self.tables.items():
            if frames.is_frame(table):
                frame, labels = frames.labelled_axes(table, _TIMES)
                self.tables[name], self._columns[name] = frames.numbers(frame, name), frames.plain_labels(frame.columns)
                if labels is not None:
                    rows[name] = labels
        first = _leader(rows)
        for name, labels in rows.items():
            if labels != rows[first] and not _stand_ins(labels, rows[first]):
                order = frames.order_of(labels, rows[first], f"the rows of {name}", f"the rows of {first}")
                self.tables[name] = self.tables[name][order]

    def _align_nodes(self) -> None:
        sides = {name: labels for name, labels in self._columns.items() if name in ("egress", "ingress")}
        if all(map(frames.is_default, sides.values())):
            return
        source = "nodes"
        if self.nodes is None:
            first = _leader(sides)
            self.nodes, source = sides[first], f"the columns of {first}"
        self.nodes, self.named_by = list(self.nodes), "frames"
        for name in sides:
            self._order_columns(name, self.nodes, source)

    def _align_meters(self) -> None:
        route_names = None
        if frames.is_frame(self.routes):
            frame, route_names = frames.labelled_axes(self.routes, _TEXT)
            self.routes = self._routing_matrix(frame)
        candidates = {"the columns of flows": self._columns.get("flows"), "the rows of routes": route_names}
        labelled = {where: labels for where, labels in candidates.items() if labels is not None}
        if all(map(frames.is_default, labelled.values())):
            return
        source = "meters" if self.meters is not None else _leader(labelled)
        self.meters = list(self.meters) if self.meters is not None else list(map(frames.key, labelled[source]))
        if "flows" in self._columns:
            self._order_columns("flows", self.meters, source)
        if route_names is not None and not _stand_ins(route_names, self.meters):
            self.routes = self.routes[frames.order_of(route_names, self.meters, "the rows of routes", source)]

    def _routing_matrix(self, frame: Any) -> sparse.csr_array:
        """A frame with a column for each pair that it names, or for each of the P * P cells in order."""
        weights, where = frames.numbers(frame, "routes"), "the columns of routes"
        labels = _pair_labels(frame.columns, where)
        if labels is None:
            return sparse.csr_array(weights)
        self._name_nodes(labels)
        size, ends = len(self.nodes), self._positions(labels, where)
        meter, column = np.nonzero(weights)
        cells = ends[column, 0] * size + ends[column, 1]
        return sparse.csr_array((weights[meter, column], (meter, cells)), (len(weights), size * size))

    def _align_pairs(self) -> None:
        where = "the columns of pair_counts"
        labels = _pair_labels(self._columns.get("pair_counts", []), where)
        if labels is None:
            return
        self._name_nodes(labels)
        if self.pairs is None:
            self.pairs = self._positions(labels, where)
            return
        ends = [end for pair in labels for end in pair]
        names = set(map(frames.key, self.nodes))
        # Columns may be labelled with `pairs` itself, whose integers are positions.
        by_position = all(isinstance(end, int) for end in ends) and not set(map(frames.key, ends)) <= names
        positions = pair_positions(labels, self.nodes, where) if by_position else self._positions(labels, where)
        wanted = pair_positions(self.pairs, self.nodes, "pairs")
        order = frames.order_of(self._pair_names(positions), self._pair_names(wanted), where, "pairs")
        self.tables["pair_counts"] = self.tables["pair_counts"][:, order]

    def _order_columns(self, name: str, wanted: Sequence[Any], source: str) -> None:
        labels = self._columns[name]
        if not _stand_ins(labels, wanted):
            order = frames.order_of(labels, wanted, f"the columns of {name}", source)
            self.tables[name] = self.tables[name][:, order]

    def _name_nodes(self, labels: list[tuple[Any, Any]]) -> None:
        """Settle the nodes before pairs are looked up: by the totals' width, or failing that by these labels."""
        if self.nodes is not None:
            self.nodes = list(self.nodes)
            return
        totals = [self.tables[side] for side in ("egress", "ingress") if side in self.tables]
        ends = list(dict.fromkeys(end for pair in labels for end in pair))
        if totals:
            self.nodes = list(range(np.shape(totals[0])[-1]))
        elif all(isinstance(end, int) for end in ends) and (self.pairs is not None or isinstance(self.routes, list)):
            groups: list[Any] = [labels, [] if self.pairs is None else self.pairs]
            groups += self.routes if isinstance(self.routes, list) else []
            positions = [end for group in groups for pair in group for end in pair[:2] if not isinstance(end, str)]
            self.nodes = list(range(int(max(positions)) + 1))
        else:
            self.nodes, self.named_by = ends, "frames"

    def _positions(self, labels: list[tuple[Any, Any]], where: str) -> Any:
        frames.check_distinct((f"{source}->{destination}" for source, destination in labels), where)
        position = {frames.key(name): at for at, name in enumerate(self.nodes)}
        try:
            return np.array([[position[frames.key(end)] for end in pair] for pair in labels], np.int64)
        except KeyError as error:
            raise InputError(f"{where} name the unknown node {error}; add it to nodes or correct it") from None

    def _pair_names(self, positions: Any) -> list[str]:
        return [f"{self.nodes[source]}->{self.nodes[destination]}" for source, destination in positions]


def _leader(labelled: dict[str, list[Any]]) -> str:
    """The frame whose order the others take: the first, unless its labels only stand in for another's."""
    real = (
        name
        for name, labels in labelled.items()
        if not any(_stand_ins(labels, others) for others in labelled.values() if others is not labels)
    )
    return next(real, "")


def _stand_ins(labels: Sequence[Any], others: Sequence[Any]) -> bool:
    """Whether `labels` are only a frame's default numbering, beside others that are not numbers at all."""
    return frames.is_default(labels) and not all(frames.key(label).isdecimal() for label in others)


def _pair_labels(columns: Any, where: str) -> list[tuple[Any, Any]] | None:
    """Labels written as (source, destination) or as `source->destination`; None if no label names a pair."""
    pairs = [_ends(label) for label in columns]
    if not any(pairs):
        return None
    for label, pair in zip(columns, pairs, strict=True):
        if not pair:
            raise InputError(f"{label!r}, in {where}, names no pair; write it as (source, destination) or 'A->B'")
    return [(source, destination) for source, destination in pairs]


def _ends(label: Any) -> list[Any]:
    if isinstance(label, tuple) and len(label) == 2:
        return frames.plain_labels(label)
    if isinstance(label, str) and "->" in label:
        return [end.strip() for end in label.split("->", 1)]
    return []


def _listed_pairs(table: Any) -> list[Any]:
    frame = frames.as_pandas(table)
    named = {"source", "destination"} <= set(frame.columns)
    return list((frame[["source", "destination"]] if named else frame).to_numpy().tolist())
