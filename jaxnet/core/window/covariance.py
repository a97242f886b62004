"""How the meters' readings vary under a baseline."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.window.problem import Problem


class Fluctuation(NamedTuple):
    """What a learned baseline adds to Poisson noise."""

    shared: Floats  # covariance of the totals' means over the window, beyond their pairs' own noise
    unit: float  # the size of one event: a pair's own variance is this times its rate


def poisson_covariance(problem: Problem, cells: Ints, rates: Floats) -> sparse.csr_array:
    """A diag(rates) Aᵀ: the covariance of one bin's readings."""
    matrix = problem.matrix(cells)
    weighted = matrix.copy()
    weighted.data *= np.repeat(rates, np.diff(matrix.indptr))
    return sparse.csr_array(weighted @ matrix.T)
