"""What every estimator returns, on any back end."""

from typing import NamedTuple

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.pair_values import PairValues


class Fit(NamedTuple):
    """Values on some cells. Every other pair has a rate of 0."""

    cells: Ints  # sorted
    rates: Floats
    epsilon: Floats | None
    iterations: int
    converged: bool
    standard_errors: PairValues | None = None
