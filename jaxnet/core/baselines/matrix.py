"""A baseline given as a bare matrix, and the checks that every matrix of rates passes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.types import Node, Table
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem

_NOT_A_MATRIX = "the baseline must be a square matrix of rates, a Rates or a learned Baseline"


class RateMatrix:
    """An array, nested lists or a sparse matrix. It has no names, so it takes a window's nodes by position."""

    named = False
    bin = None
    learned_noise = None

    def __init__(self, matrix: Table) -> None:
        self.is_sparse = bool(sparse.issparse(matrix))
        # The values are checked once there are names for the message.
        self._entries = square_entries(matrix)

    @property
    def nodes(self) -> list[Node]:
        return list(range(self._entries.size))

    def usual_rates(self) -> PairValues:
        return positive_rates(self._entries, self.nodes)

    def cover(self, observations: Observations) -> Observations:
        check_size(self._entries.size, observations.n_nodes)
        return observations

    def problem_for(self, observations: Observations) -> Problem:
        return Problem.build(observations, self.exact_rates_for(observations))

    def exact_rates_for(self, observations: Observations) -> PairValues:
        return positive_rates(self._entries, observations.nodes)


def square_entries(matrix: Table) -> PairValues:
    """The entries that are not 0, of an array, nested lists or a sparse matrix."""
    if isinstance(matrix, PairValues):
        return matrix
    try:
        numbers = matrix.astype(float, copy=False) if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(_NOT_A_MATRIX) from None
    if numbers.ndim != 2 or numbers.shape[0] != numbers.shape[1]:
        raise InputError(f"the baseline has shape {numbers.shape}; give a row and a column for each node")
    return PairValues.from_matrix(numbers)


def positive_rates(entries: PairValues, nodes: Sequence[Node]) -> PairValues:
    """The checked rates between these nodes, without self-traffic."""
    size = len(nodes)
    check_size(entries.size, size)
    kept = (entries.cells % (size + 1) != 0) & (entries.values != 0)
    cells, rates = entries.cells[kept], entries.values[kept]
    is_sound = (rates > 0) & (rates < np.inf)
    if not is_sound.all():
        bad = is_sound.argmin()
        source, destination = divmod(cells[bad], size)
        raise InputError(
            f"the baseline rate of {nodes[source]!r} -> {nodes[destination]!r} is {rates[bad]:g}; "
            "rates must be finite, 0 or more"
        )
    return PairValues(size, cells, rates)


def check_size(baseline_size: int, n_nodes: int) -> None:
    if baseline_size != n_nodes:
        raise InputError(f"the baseline has shape {(baseline_size,) * 2}; {n_nodes} nodes need {(n_nodes,) * 2}")
