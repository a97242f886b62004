"""Turn a score into a p-value against its own past, out-of-sample values."""

from dataclasses import dataclass, field

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.results import SMALLEST_P_VALUE

FAMILIES = ("volume", "pair", "node", "spread", "observed")
# How alpha is shared between them. Families that a bin lacks give up their share.
SHARES = np.array([0.19, 0.75, 0.04, 0.02, 0.5])
_MEMORY = 730
# The tail is fitted between these quantiles: real anomalies lie above the second.
# Surges on single pairs are the commonest kind in daily data, so that fit stops lower.
_FITTED, _FITTED_FOR_DAILY_PAIRS = (0.78, 0.965), (0.7, 0.93)
_PRIOR_SCALE, _PRIOR_WEIGHT = np.array([1.8, 2.4, 2.4, 0.25, 3.0]), 3.0
_TYPICAL = np.array([0.6, 9.0, 6.0, 1.0, 9.0])


@dataclass
class Tails:
    scores: Floats = field(default_factory=lambda: np.full((len(FAMILIES), _MEMORY), np.nan))
    recorded: int = 0

    def record(self, scores: Floats) -> None:
        self.scores[:, self.recorded % _MEMORY] = scores
        self.recorded += 1

    def p_values(self, family: int, scores: Floats, short_bins: bool) -> Floats:
        """Empirical in the body, and exponential in the squared score's tail, allowing for doubt in its scale."""
        past, scores = np.sort(self.scores[family].clip(0) ** 2), scores.clip(0) ** 2
        past = past[: np.count_nonzero(~np.isnan(past))]
        if len(past) < 4:
            return np.minimum(1.0, 0.5 * np.exp((_TYPICAL[family] - scores) / (2 * _PRIOR_SCALE[family])))
        fitted = _FITTED_FOR_DAILY_PAIRS if FAMILIES[family] == "pair" and not short_bins else _FITTED
        low, high = (int(quantile * len(past)) for quantile in fitted)
        weight = high - low + _PRIOR_WEIGHT
        exposure = (np.minimum(past[low:], past[high]) - past[low]).sum() + _PRIOR_WEIGHT * _PRIOR_SCALE[family]
        tail = (len(past) - low) / (len(past) + 1) * (1 + np.maximum(scores - past[low], 0.0) / exposure) ** -weight
        body = (len(past) + 1 - np.searchsorted(past, scores - 1e-9)) / (len(past) + 1)
        return np.where(scores > past[low] + 1e-9, tail, body)


def adjusted(p_values: Floats, family: int, present: Floats) -> Floats:
    """A family's p-values, allowing for the other families that were tested."""
    share = SHARES[family] / (SHARES @ present)
    return np.maximum(-np.expm1(np.log1p(-np.minimum(p_values, 1 - 1e-16)) / share), SMALLEST_P_VALUE)
