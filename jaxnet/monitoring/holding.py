"""Judge a bin against a baseline that does not learn."""

from dataclasses import replace

import numpy as np

from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.results import Verdict
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.judge.one_bin import is_flood, no_verdict

# A budget's threshold moves from bin to bin and may be tiny, which would take new and ever more draws. So rates are
# tested at no smaller a level than this, which takes the usual 999.
_LEAST_DRAWN_ALPHA = 0.01
_DRAWS_RESOLUTION = 0.001


def judge_against(
    baseline: AnyBaseline, window: Observations, *, alpha: float, seed: int, meter_error: float, has_budget: bool
) -> Verdict:
    from jaxnet.detection.assessment import assess  # imports JAX, which a learning monitor never needs

    has_few_draws = has_budget and baseline.learned_noise is None
    level = max(alpha, _LEAST_DRAWN_ALPHA) if has_few_draws else alpha
    found = assess(window, baseline, level, seed, meter_error=meter_error)
    if found.p_value is None:
        return no_verdict(window.start, *(found.notes or ["No readings in this bin."]))
    p_value = found.p_value
    if has_few_draws and p_value <= _DRAWS_RESOLUTION:
        # Beyond the last draw, the suspects' own p-values tell how far.
        p_value = min([p_value, *(suspect.p_value for suspect in found.suspects)])
    line = found.timeline
    observed, expected, low, high = np.nan_to_num([line.observed, line.expected, line.low, line.high]).ravel()
    verdict = Verdict(
        time=window.start,
        anomalous=p_value <= alpha,
        p_value=p_value,
        suspects=found.suspects,
        observed=float(observed),
        expected=float(expected),
        band=(float(low), float(high)),
        notes=found.notes,
    )
    return replace(verdict, anomalous=True) if has_budget and is_flood(verdict) else verdict
