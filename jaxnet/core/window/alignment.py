"""The data frames given to `Observations`, put in one order of bins, nodes, meters and pairs."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.core import frames
from jaxnet.core.arrays import Ints
from jaxnet.core.errors import InputError
from jaxnet.core.types import Node, Table
from jaxnet.core.window.routing import pair_positions

NamedBy = Literal["position", "nodes", "frames"]
_TIMES, _TEXT = "M", "O"  # dtype kinds


@dataclass
class ObservationArguments:
    """The arguments of `Observations`. `align` replaces the frames among them by arrays."""

    tables: dict[str, Table]  # those of egress, ingress, flows and pair_counts that were given
    routes: Table | None
    pairs: Table | None
    nodes: list[Node] | None
    meters: list[str] | None
    named_by: NamedBy = "position"
    _columns: dict[str, list[Hashable]] = field(default_factory=dict)  # of the tables that were frames
    _unlabelled: set[str] = field(default_factory=set)  # those of them whose columns pandas numbered itself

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
                if frames.is_unlabelled(frame.columns):
                    self._unlabelled.add(name)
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
            # Position and name give the same order, or the labels are no names, unless the nodes shuffle them.
            if self.nodes is None or not frames.is_shuffled_default(self.nodes):
                return
            if set(sides) <= self._unlabelled:
                for name in sides:
                    frames.warn_if_ambiguous(self.nodes, name)
                return
        source = "nodes"
        if self.nodes is None:
            first = _leader(sides)
            self.nodes, source = sides[first], f"the columns of {first}"
        self.named_by = "frames"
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
        if self.meters is None:
            self.meters = list(map(frames.key, labelled[source]))
        if "flows" in self._columns:
            self._order_columns("flows", self.meters, source)
        if self.routes is not None and route_names is not None and not _stand_ins(route_names, self.meters):
            self.routes = self.routes[frames.order_of(route_names, self.meters, "the rows of routes", source)]

    def _routing_matrix(self, frame: pd.DataFrame) -> sparse.csr_array:
        """A frame with a column for each pair that it names, or for each of the P * P cells in order."""
        weights, where = frames.numbers(frame, "routes"), "the columns of routes"
        labels = _pair_labels(frame.columns, where)
        if labels is None:
            return sparse.csr_array(weights)
        nodes = self._settle_nodes(labels)
        size, ends = len(nodes), _positions(labels, nodes, where)
        meter, column = np.nonzero(weights)
        cells = ends[column, 0] * size + ends[column, 1]
        return sparse.csr_array((weights[meter, column], (meter, cells)), (len(weights), size * size))

    def _align_pairs(self) -> None:
        where = "the columns of pair_counts"
        labels = _pair_labels(self._columns.get("pair_counts", []), where)
        if labels is None:
            return
        nodes = self._settle_nodes(labels)
        if self.pairs is None:
            self.pairs = _positions(labels, nodes, where)
            return
        ends = [end for pair in labels for end in pair]
        names = set(map(frames.key, nodes))
        # Columns may be labelled with `pairs` itself, whose integers are positions.
        by_position = all(isinstance(end, int) for end in ends) and not set(map(frames.key, ends)) <= names
        positions = pair_positions(labels, nodes, where) if by_position else _positions(labels, nodes, where)
        wanted = pair_positions(self.pairs, nodes, "pairs")
        order = frames.order_of(_pair_names(positions, nodes), _pair_names(wanted, nodes), where, "pairs")
        self.tables["pair_counts"] = self.tables["pair_counts"][:, order]

    def _order_columns(self, name: str, wanted: Sequence[Hashable], source: str) -> None:
        labels = self._columns[name]
        if not _stand_ins(labels, wanted):
            order = frames.order_of(labels, wanted, f"the columns of {name}", source)
            self.tables[name] = self.tables[name][:, order]

    def _settle_nodes(self, labels: list[tuple[Node, Node]]) -> list[Node]:
        """The nodes, which pairs are looked up in: as given, by the totals' width, or failing that by these labels."""
        if self.nodes is not None:
            return self.nodes
        totals = [self.tables[side] for side in ("egress", "ingress") if side in self.tables]
        ends = list(dict.fromkeys(end for pair in labels for end in pair))
        listed_routes = self.routes if isinstance(self.routes, list) else None
        has_positions = self.pairs is not None or listed_routes is not None
        if totals:
            self.nodes = list(range(np.shape(totals[0])[-1]))
        elif has_positions and all(isinstance(end, int) for end in ends):
            groups: list[Table] = [labels, [] if self.pairs is None else self.pairs, *(listed_routes or [])]
            positions = [end for group in groups for pair in group for end in pair[:2] if not isinstance(end, str)]
            self.nodes = list(range(int(max(positions)) + 1))
        else:
            self.nodes = ends
            self.named_by = "frames"
        return self.nodes


def _positions(labels: list[tuple[Node, Node]], nodes: list[Node], where: str) -> Ints:
    frames.check_distinct((f"{source}->{destination}" for source, destination in labels), where)
    position = {frames.key(name): at for at, name in enumerate(nodes)}
    try:
        return np.array([[position[frames.key(end)] for end in pair] for pair in labels], np.int64)
    except KeyError as error:
        raise InputError(f"{where} name the unknown node {error}; add it to nodes or correct it") from None


def _pair_names(positions: Ints, nodes: list[Node]) -> list[str]:
    return [f"{nodes[source]}->{nodes[destination]}" for source, destination in positions]


def _leader(labelled: dict[str, list[Hashable]]) -> str:
    """The frame whose order the others take: the first, unless its labels only stand in for another's."""
    real = (
        name
        for name, labels in labelled.items()
        if not any(_stand_ins(labels, others) for others in labelled.values() if others is not labels)
    )
    return next(real, "")


def _stand_ins(labels: Sequence[Hashable], others: Sequence[Hashable]) -> bool:
    """Whether `labels` are only a frame's default numbering, beside others that are not numbers at all."""
    return frames.is_default(labels) and not all(frames.key(label).isdecimal() for label in others)


def _pair_labels(columns: Iterable[Hashable], where: str) -> list[tuple[Node, Node]] | None:
    """Labels written as (source, destination) or as `source->destination`; None if no label names a pair."""
    pairs = [_ends(label) for label in columns]
    if not any(pairs):
        return None
    for label, pair in zip(columns, pairs, strict=True):
        if not pair:
            raise InputError(f"{label!r}, in {where}, names no pair; write it as (source, destination) or 'A->B'")
    return [(source, destination) for source, destination in pairs]


def _ends(label: Hashable) -> list[Node]:
    if isinstance(label, tuple) and len(label) == 2:
        return frames.plain_labels(label)
    if isinstance(label, str) and "->" in label:
        return [end.strip() for end in label.split("->", 1)]
    return []


def _listed_pairs(table: Table) -> list[list[Node]]:
    frame = frames.as_pandas(table)
    named = {"source", "destination"} <= set(frame.columns)
    return list((frame[["source", "destination"]] if named else frame).to_numpy().tolist())
