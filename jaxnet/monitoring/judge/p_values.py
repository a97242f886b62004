"""Turn a score into a p-value against its own past, out-of-sample values."""

import numpy as np

from jaxnet.core.arrays import Bools, Floats
from jaxnet.core.results import SMALLEST_P_VALUE
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.tuning import TUNING

_ALPHA_SHARES = np.array(TUNING.alpha_shares)
# Squared scores this close differ only by rounding, and count as tied.
_TIE = 1e-9
# The largest p-value whose complement has a logarithm.
_ALMOST_ONE = 1 - 1e-16


def family_p_values(model: Model, scores: Floats) -> Floats:
    """From a score for each family, or NaN. Each allows for all the families, so their least is the bin's p-value."""
    tested = ~np.isnan(scores)
    result = np.full(len(Family), np.nan)
    for family in Family:
        if tested[family]:
            result[family] = adjusted_p_values(model, family, np.array([scores[family]]), tested).item()
    return result


def adjusted_p_values(model: Model, family: Family, scores: Floats, tested: Bools) -> Floats:
    """The p-values of any scores of one family, allowing for all the families `tested` (a weighted Šidák rule)."""
    share = _ALPHA_SHARES[family] / (_ALPHA_SHARES @ tested)
    alone = np.minimum(_against_past(model, family, scores), _ALMOST_ONE)
    return np.maximum(-np.expm1(np.log1p(-alone) / share), SMALLEST_P_VALUE)


def _against_past(model: Model, family: Family, scores: Floats) -> Floats:
    """Empirical in the body, and exponential in the squared score's tail, allowing for doubt in its scale."""
    squares = scores.clip(0) ** 2
    recorded = model.past_scores.scores[family]
    past = np.sort(recorded[~np.isnan(recorded)].clip(0) ** 2)
    prior_scale = TUNING.prior_tail_scales[family]
    if len(past) < TUNING.least_past_scores:
        return np.minimum(1.0, 0.5 * np.exp((TUNING.prior_medians[family] - squares) / (2 * prior_scale)))

    is_daily_pair = family == Family.PAIR and not model.season.daily
    quantiles = TUNING.daily_pair_tail_quantiles if is_daily_pair else TUNING.tail_quantiles
    low, high = (int(quantile * len(past)) for quantile in quantiles)
    tail_start = past[low]
    # Scores above the upper quantile are censored there. A gamma prior on the tail's rate makes it a power law.
    count = high - low + TUNING.tail_prior_weight
    excess = (np.minimum(past[low:], past[high]) - tail_start).sum() + TUNING.tail_prior_weight * prior_scale
    tail_share = (len(past) - low) / (len(past) + 1)
    tail = tail_share * (1 + np.maximum(squares - tail_start, 0.0) / excess) ** -count
    body = (len(past) + 1 - np.searchsorted(past, squares - _TIE)) / (len(past) + 1)
    return np.where(squares > tail_start + _TIE, tail, body)
