"""The meters that the user defined, beside the nodes' own totals."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.io.account import Account
from jaxnet.io.columns.names import canonical
from jaxnet.io.columns.twins import unmatched_note

SIDES = ("out", "in")
# For each meter, the source, destination and weight of each pair that it sums.
Meters: TypeAlias = dict[str, list[tuple[str, str, float]]]


class Term(NamedTuple):
    """A pair that a meter sums, by its nodes' positions."""

    source: int
    destination: int
    weight: float


class PlacedMeters(NamedTuple):
    routes: dict[str, list[Term]]  # the meters that sum several pairs
    single: dict[str, Term]  # those that are one observed pair

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [(term.source, term.destination) for term in self.single.values()]

    @property
    def pair_weights(self) -> Floats:
        return np.array([term.weight for term in self.single.values()], float)

    def pair_cells(self, size: int) -> Ints:
        return np.array([i * size + j for i, j in self.pairs], np.int64)


def warn_of_unmatched(meters: Meters, nodes: list[str], read: list[str], account: Account) -> None:
    """A meter on a node that the data lacks would read 0 and seem idle. `read` are the meters that have readings."""
    if read:
        if unread := sorted(set(meters) - set(read)):
            account.warn(unmatched_note("--meters", unread, read))
        nodes = [built_in[1] for built_in in map(side_and_node, read) if built_in]
    # Links alone name no node.
    if nodes and (absent := sorted(set(metered_nodes(meters)) - set(nodes))):
        account.warn(unmatched_note("--meters", absent, nodes))


def side_and_node(meter: str) -> tuple[str, str] | None:
    """Of a built-in meter, `out:NODE` or `in:NODE`."""
    side, _, node = meter.partition(":")
    return (side.lower(), canonical(node.strip())) if node and side.lower() in SIDES else None


def metered_nodes(meters: Meters) -> list[str]:
    return [end for route in meters.values() for source, destination, _ in route for end in (source, destination)]


def place_meters(meters: Meters, position: Mapping[str, int]) -> PlacedMeters:
    """A second meter on an observed pair is a route, as a pair has only one count."""
    placed = PlacedMeters({}, {})
    observed: set[tuple[int, int]] = set()
    for name, route in meters.items():
        terms = [Term(position[i], position[j], weight) for i, j, weight in route]
        pairs = {(term.source, term.destination) for term in terms}
        if len(terms) == 1 and terms[0].weight > 0 and not pairs <= observed:
            placed.single[name] = terms[0]
            observed |= pairs
        else:
            placed.routes[name] = terms
    return placed
