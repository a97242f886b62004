"""Say when the hierarchical model has made little of a meter because all its weights are small.

The paper's EM takes a reading for a count of events, so a meter with weights w counts for w · T bins against the prior.
That suits a meter that samples its traffic, but not one that only reads in a larger unit.
"""

import numpy as np
from scipy.special import gammainc, gammaincc

from jaxnet.core.arrays import ratio
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.fit import Fit

# The share of clean Poisson windows that may get the note. Set by judgement, so that the note is rare enough to heed.
_LEVEL = 1e-3


def light_meter_notes(problem: Problem, fit: Fit) -> list[str]:
    light = np.flatnonzero((problem.largest_weights < 1) & (problem.known_bins > 0))
    if not len(light):
        return []
    loads = problem.loads(fit.cells, fit.rates)
    # In events of its largest weight, a meter's reading varies at most as a Poisson count does.
    events_per_unit = (problem.known_bins / problem.largest_weights)[light]
    seen = np.maximum(problem.means[light], 0.0) * events_per_unit
    fitted = loads[light] * events_per_unit
    # The Poisson tails, which the gamma function extends to fractions. Less than one event is never too many.
    as_high = np.where(seen >= 1, gammainc(np.maximum(seen, 1.0), fitted), 1.0)
    chance = 2 * np.minimum(as_high, gammaincc(seen + 1, fitted))
    missed = light[chance < _LEVEL / len(light)]
    if not len(missed):
        return []
    worst = missed[np.argmax(ratio(np.abs(loads - problem.means), problem.largest_weights)[missed])]
    return [
        f"The estimate misses {len(missed):,} meter(s) with small weights: {problem.meter_name(worst)} reads "
        f"{problem.means[worst]:.3g} a bin, and the estimate gives it {loads[worst]:.3g}. The hierarchical model "
        "trusts a meter in proportion to its weights. Divide its readings and its weights by "
        f"{problem.largest_weights[worst]:.3g}, or use method mre, which does not depend on a meter's unit."
    ]
