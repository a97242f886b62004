"""Say when the hierarchical model has kept pairs at their baseline although the meters show a fall.

A pair's ε is infinite unless mean (N - Λ0)² + mean N > 2 Λ0. For Poisson counts that have fallen by d, the left side
less the right is d (d - 2). So the paper's prior holds a pair at its baseline through any fall of 2 or less a bin.
"""

import numpy as np
from scipy.special import gammaincc

from jaxnet.core.arrays import ratio
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.fit import Fit

# The share of clean Poisson windows that may get the note. Set by judgement, so that the note is rare enough to heed.
_LEVEL = 1e-3


def missed_fall_notes(problem: Problem, fit: Fit) -> list[str]:
    views = problem.views(fit.cells)
    parts = views.weight * fit.rates[views.pair]
    held = np.isinf(fit.epsilon)[views.pair] if fit.epsilon is not None else 0.0
    fitted_load = np.bincount(views.meter, parts, problem.n_meters)
    variance = np.bincount(views.meter, parts * views.weight, problem.n_meters)
    held_load = np.bincount(views.meter, parts * held, problem.n_meters)
    # The fit may overshoot a meter to serve another, so a fall counts only below the baseline's load too.
    load = np.minimum(fitted_load, problem.expected)
    shortfall = load - problem.means
    events_per_unit = problem.known_bins * ratio(load, variance)
    chance = gammaincc(np.maximum(problem.means, 0.0) * events_per_unit + 1, load * events_per_unit)
    # The prior is to blame only if the pairs that it holds could make up a good part of the shortfall.
    low = np.flatnonzero((chance < _LEVEL / problem.n_meters) & (held_load >= shortfall / 2))
    if not len(low):
        return []
    worst = low[np.lexsort((-shortfall[low], chance[low]))[0]]
    return [
        f"The estimate misses a fall at {len(low):,} meter(s): {problem.meter_name(worst)} reads "
        f"{problem.means[worst]:.3g} a bin, against a baseline of {problem.expected[worst]:.3g}. The hierarchical "
        "model's prior keeps each pair at its baseline unless that pair falls by over 2 a bin; "
        "method mre follows smaller falls."
    ]
