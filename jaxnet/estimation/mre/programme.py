"""The programme that every MRE solver solves:

    minimise ‖Λ - Λ0‖₁ + κ ‖AΛ - ȳ‖₁ + a small tie-break   over Λ ≥ 0

The paper has AΛ = ȳ, which a hidden node makes infeasible, and no tie-break, which leaves a whole face optimal.
"""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints, union
from jaxnet.core.window.problem import Problem
from jaxnet.kernels.constants import FAINTEST, KAPPA


class Start(NamedTuple):
    """Rates on the cells that the EM is to fit. All other pairs are 0."""

    cells: Ints  # sorted
    rates: Floats
    iterations: int = 0
    converged: bool = True


class ScaledTotals(NamedTuple):
    """The totals' part of the programme, in units that do not depend on those of any meter."""

    meter_scale: Floats  # multiplies a meter's weights and readings; 0 if it is never known
    residual: Floats  # scaled, in `unit`
    unit: float  # the largest change that one meter can ask for
    kappa: float


def scaled(problem: Problem) -> ScaledTotals:
    """Give each meter a largest weight of 1, and raise κ until even the most faintly seen pair is worth moving."""
    routed = problem.routed
    ends = 2 * problem.size
    meter_scale = (problem.known_bins > 0) / problem.largest_weights
    # A route with no free pair has nothing to say, in whatever unit it reads.
    meter_scale[ends : problem.n_totals] *= np.bincount(routed.meter, minlength=problem.n_totals)[ends:] > 0
    faintest = 1.0
    if len(routed.pair) and not meter_scale[:ends].all():
        cells = union(routed.pair)
        views = problem.views(cells)
        clearest = np.zeros(len(cells))
        np.maximum.at(clearest, views.pair, views.weight * meter_scale[views.meter])
        faintest = float(clearest.min(initial=1.0, where=clearest >= FAINTEST))
    residual = problem.residual * meter_scale
    unit = max(1.0, float(np.abs(residual).max()) / faintest)
    return ScaledTotals(
        meter_scale=meter_scale[: problem.n_totals],
        residual=residual[: problem.n_totals] / unit,
        unit=unit,
        kappa=KAPPA / faintest,
    )


def rates_from(problem: Problem, cells: Ints, change: Floats) -> Floats:
    """The baseline plus the free pairs' change. Observed pairs take their mean, as κ exceeds their cost."""
    rates = problem.baseline.at(cells) + change
    known = problem.known_bins[problem.n_totals :] > 0
    rates[np.searchsorted(cells, problem.direct[known])] = problem.means[problem.n_totals :][known]
    return np.maximum(rates, 0.0)
