"""The explanations that the search for suspects chooses among, each with its signature in the meters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.window.problem import Problem

PAIR, NODE, METER, VOLUME = range(4)
_ALL_PAIRS = 90_000
_SHORTLIST = 100


@dataclass(frozen=True, eq=False)
class Candidates:
    """One column for each explanation, scaled to one unit of traffic. An end of -1 does not apply."""

    signatures: sparse.csc_array
    kind: Ints
    source: Ints
    destination: Ints
    expected: Floats
    nodes: list[Any]


def likely_cells(problem: Problem, z: Floats) -> Ints:
    """Every pair of a small network; on a large one, the baseline's and those between the most raised nodes."""
    size = problem.size
    if size**2 <= _ALL_PAIRS:
        return problem.cells_in_play()
    senders, receivers = (np.argsort(-side)[:_SHORTLIST] for side in (z[:size], z[size : 2 * size]))
    cells = np.unique(
        np.concatenate([problem.baseline.cells, problem.direct, (senders[:, None] * size + receivers).ravel()])
    )
    return cells[problem.is_in_play(cells)]


def candidates(problem: Problem, cells: Ints, matrix: sparse.csc_array, lone_meters: bool = True) -> Candidates:
    """Each pair; each node scaling all that it sends or receives; each egress or ingress alone; the volume."""
    size, rates = problem.size, problem.baseline.at(cells)
    source, destination = np.divmod(cells, size)
    node, none, ends = np.arange(size), np.full(size, -1), 2 * size
    sums = np.concatenate([np.bincount(source, rates, size), np.bincount(destination, rates, size), [rates.sum()]])
    used = np.flatnonzero(rates)
    group = np.concatenate([source[used], size + destination[used], np.full(len(used), ends)])
    shares = ratio(np.tile(rates[used], 3), sums[group])
    groups = matrix @ sparse.csc_array((shares, (np.tile(used, 3), group)), (len(cells), ends + 1))
    lone = sparse.eye_array(matrix.shape[0], ends, format="csc") * float(lone_meters)
    return Candidates(
        sparse.hstack([matrix, groups, lone], format="csc"),
        np.repeat([PAIR, NODE, VOLUME, METER], [len(cells), ends, 1, ends]),
        np.concatenate([source, node, none, [-1], node, none]),
        np.concatenate([destination, none, node, [-1], none, node]),
        np.concatenate([rates, sums, sums[:ends]]),
        problem.nodes,
    )
