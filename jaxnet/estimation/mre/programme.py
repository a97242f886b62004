"""The programme that both MRE solvers solve:

    minimise ‖Λ - Λ0‖₁ + (η/2) ‖Λ - Λ0‖₂² + κ ‖AΛ - ȳ‖₁   over Λ ≥ 0

The paper has AΛ = ȳ, which a hidden node makes infeasible, and no η, which leaves a whole face optimal.
"""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.problem import Problem

KAPPA = 4.0
# η for the programme in units of `scale`.
ETA = 0.1


class Start(NamedTuple):
    rates: Floats
    iterations: int
    converged: bool


def scale(problem: Problem) -> float:
    return max(1.0, float(np.abs(problem.residual).max()))


def rates_from(problem: Problem, change: Floats) -> Floats:
    """The baseline plus the free pairs' change. Observed pairs take their mean, as κ exceeds 1 + η."""
    change += problem.baseline
    change.flat[problem.direct] = problem.means[problem.n_totals :]
    return np.maximum(change, 0.0, out=change)


def with_floor(rates: Floats) -> Floats:
    """The EM never moves a rate of exactly 0, so lift every pair by a thousandth of the mean rate."""
    return rates + 1e-3 * (rates.sum() / (rates.size - len(rates)) or 1.0)
