"""Baselines given as rates."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.clock import parse_width
from jaxnet.core.errors import InputError
from jaxnet.core.observations import Observations


class Rates:
    """A (P, P) matrix of rates with its node names, matched to observations by name.

    `bin` is the span of time that the rates are for. Without it they are per bin of the data.
    """

    def __init__(self, rates: Any, nodes: Sequence[Hashable], bin: Any = None) -> None:
        self.nodes = list(nodes)
        self.rates = rate_matrix(rates, self.nodes)
        self.bin = None if bin is None else parse_width(bin)

    def rates_for(self, observations: Observations) -> Floats:
        """Rates per bin in the observations' node order, with 0 for a node that has none."""
        scale = observations.bin / self.bin if self.bin and observations.bin else 1.0
        position = {str(name): index for index, name in enumerate(self.nodes)}
        order = [position.get(str(name), len(self.nodes)) for name in observations.nodes]
        return scale * np.pad(self.rates, (0, 1))[np.ix_(order, order)]


def rate_matrix(rates: Any, nodes: Sequence[Hashable]) -> Floats:
    """A checked dense copy of the rates, without self-traffic."""
    try:
        matrix = np.array(rates.toarray() if sparse.issparse(rates) else rates, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("the baseline must be a square matrix of rates, a Rates or a learned Baseline") from None
    if matrix.shape != (len(nodes), len(nodes)):
        raise InputError(f"the baseline has shape {matrix.shape}; {len(nodes)} nodes need {(len(nodes), len(nodes))}")
    np.fill_diagonal(matrix, 0.0)
    if not (matrix.min() >= 0 and np.isfinite(matrix.max())):
        i, j = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))[0]
        raise InputError(
            f"the baseline rate of {nodes[i]!r} -> {nodes[j]!r} is {matrix[i, j]:g}; rates must be finite, 0 or more"
        )
    return matrix
