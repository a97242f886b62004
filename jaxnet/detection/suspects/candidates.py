"""The explanations that the search for suspects chooses among, each with its signature in the meters."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio, union
from jaxnet.core.kinds import NO_END, Kind
from jaxnet.core.pair_values import PairValues
from jaxnet.core.types import Node
from jaxnet.core.window.problem import Problem

# Both trade the search's time against a missed pair, and were chosen by judgement. Up to 300 nodes, every pair is
# tried. Beyond that, new pairs are tried only between this many senders and as many receivers.
_MOST_PAIRS = 90_000
_RAISED_NODES = 100


@dataclass(frozen=True, eq=False)
class Candidates:
    """One column or entry for each explanation."""

    signatures: sparse.csc_array  # (meter, candidate): what one unit of its traffic adds to each meter
    kind: Ints  # values of `Kind`
    source: Ints  # a position in `nodes`, or NO_END
    destination: Ints
    expected: Floats  # its traffic under the baseline
    nodes: list[Node]
    baseline: PairValues

    def named_ends(self, index: int) -> tuple[Node | None, Node | None]:
        return self._name(self.source[index]), self._name(self.destination[index])

    def _name(self, end: int) -> Node | None:
        return None if end == NO_END else self.nodes[end]


def likely_cells(problem: Problem, z: Floats) -> Ints:
    """Every pair of a small network; on a large one, the baseline's and those between the most raised nodes."""
    size = problem.size
    if size**2 <= _MOST_PAIRS:
        return problem.cells_in_play()
    senders = np.argsort(-z[:size])[:_RAISED_NODES]
    receivers = np.argsort(-z[size : 2 * size])[:_RAISED_NODES]
    cells = union(problem.baseline.cells, problem.direct, senders[:, None] * size + receivers)
    return cells[problem.is_in_play(cells)]


def candidates(problem: Problem, cells: Ints, matrix: sparse.csc_array, lone_meters: bool = True) -> Candidates:
    """Each pair; each node scaling all that it sends or receives; the volume; each egress or ingress alone.

    `matrix` holds the signatures of `cells`. Without `lone_meters`, those of the last kind are 0.
    """
    size = problem.size
    n_ends = 2 * size
    rates = problem.baseline.at(cells)
    source, destination = np.divmod(cells, size)

    # Each pair is in three groups: what its source sends, what its destination receives, and the volume.
    group_rates = np.concatenate(
        [np.bincount(source, rates, size), np.bincount(destination, rates, size), [rates.sum()]]
    )
    busy = np.flatnonzero(rates)
    member = np.tile(busy, 3)
    group = np.concatenate([source[busy], size + destination[busy], np.full(len(busy), n_ends)])
    shares = sparse.csc_array((ratio(rates[member], group_rates[group]), (member, group)), (len(cells), n_ends + 1))

    lone = sparse.eye_array(matrix.shape[0], n_ends, format="csc") * float(lone_meters)
    each_node = np.arange(size)
    no_node = np.full(size, NO_END)
    return Candidates(
        signatures=sparse.hstack([matrix, matrix @ shares, lone], format="csc"),
        kind=np.repeat([Kind.PAIR, Kind.NODE, Kind.VOLUME, Kind.METER], [len(cells), n_ends, 1, n_ends]),
        source=np.concatenate([source, each_node, no_node, [NO_END], each_node, no_node]),
        destination=np.concatenate([destination, no_node, each_node, [NO_END], no_node, each_node]),
        expected=np.concatenate([rates, group_rates, group_rates[:n_ends]]),
        nodes=problem.nodes,
        baseline=problem.baseline,
    )
