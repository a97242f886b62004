"""Turn scores into p-values against their own past, out-of-sample values."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.results import SMALLEST_P_VALUE
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.tuning import TUNING, FamilyTuning

# Scores this close differ only by rounding, and count as tied.
_TIE = 1e-5
# The largest p-value whose complement has a logarithm.
_ALMOST_ONE = 1 - 1e-16
# Siegmund's correction for a normal step's overshoot of a level.
_OVERSHOOT = 0.583


class Calibration:
    """The p-values of one bin, or of one window. Each allows for all the families, by a weighted Šidák rule."""

    def __init__(self, model: Model, scores: Floats, bins: int = 1) -> None:
        """`scores` has one for each family, or NaN. Of several `bins`, the burst score is the largest."""
        self._model = model
        self._bins = bins
        self.tested = ~np.isnan(scores)
        self._shares = _alpha_shares(model, self.tested)
        self._pasts = [_Past(model.past_scores.of(family), _tuning(model, family)) for family in Family]
        self.by_family = np.full(len(Family), np.nan)
        for family in Family:
            if self.tested[family]:
                self.by_family[family] = self.p_values(family, scores[[family]]).item()

    @property
    def p_value(self) -> float:
        return float(np.nanmin(self.by_family))

    def p_values(self, family: Family, scores: Floats) -> Floats:
        """Of any scores of one family."""
        alone = self._pasts[family].p_values(scores)
        if family == Family.LASTING:
            # Spells are long, so the past holds few, and they may all have been low by chance.
            n_sums = sum(np.count_nonzero(cusum.scale) for cusum in self._model.slow_changes.cusums)
            alone = np.maximum(alone, n_sums * np.exp(-2 * TUNING.cusum_allowance * (scores + _OVERSHOOT)))
        tries = self._bins if family == Family.BURST else 1
        log_complement = np.log1p(-np.minimum(alone, _ALMOST_ONE)) * tries / self._shares[family]
        return np.maximum(-np.expm1(log_complement), SMALLEST_P_VALUE)


def _tuning(model: Model, family: Family) -> FamilyTuning:
    if family == Family.PAIR and not model.season.daily:
        return TUNING.families[family]._replace(quantiles=TUNING.daily_pair_quantiles)
    return TUNING.families[family]


def _alpha_shares(model: Model, tested: np.ndarray) -> Floats:
    """Bursts get more of alpha the more a network's traffic comes in them. Untested families give up their share."""
    shares = np.array([family.share for family in TUNING.families])
    shares[Family.BURST] = 0.0
    shares /= shares @ tested or 1.0
    of_bursts = np.interp(model.bursts.prevalence, (0.0, 1.0), TUNING.burst_shares)
    # A bin with no traffic has no bursts, and is no more surprising for that.
    shares *= 1 - of_bursts
    shares[Family.BURST] = of_bursts
    return shares


class _Tail(NamedTuple):
    """An exponential tail whose rate has a gamma posterior, which makes it a power law."""

    start: float
    share: float  # of the past that lies beyond the start
    excess: float
    power: float

    @classmethod
    def fit(cls, past: Floats, quantiles: tuple[float, float], prior_scale: float) -> "_Tail":
        """To the sorted scores between two quantiles. Those above the second are censored there."""
        low, high = (int(quantile * len(past)) for quantile in quantiles)
        excess = (np.minimum(past[low:], past[high]) - past[low]).sum()
        power = high - low + TUNING.tail_prior_weight
        return cls(
            start=past[low],
            share=(len(past) - low) / (len(past) + 1),
            # A fit that comes out lighter than the prior is luck, and would make small p-values far too small.
            excess=max(excess + TUNING.tail_prior_weight * prior_scale, power * prior_scale),
            power=power,
        )

    def p_values(self, scores: Floats) -> Floats:
        return self.share * (1 + np.maximum(scores - self.start, 0.0) / self.excess) ** -self.power

    def score_at(self, p_value: float) -> float:
        return float(self.start + self.excess * ((self.share / p_value) ** (1 / self.power) - 1))


class _Past:
    """One family's past scores: empirical in the body, and fitted in the tail."""

    def __init__(self, scores: Floats, tuning: FamilyTuning) -> None:
        self._tuning = tuning
        self._scores = scores
        self._tail = None
        if len(scores) >= TUNING.least_past_scores:
            self._scores = self._without_attacks(scores) if tuning.cap is None else np.minimum(scores, tuning.cap)
            self._tail = _Tail.fit(self._scores, tuning.quantiles, tuning.prior_scale)

    def _without_attacks(self, scores: Floats) -> Floats:
        """The scores, less any that the body cannot explain and that the censoring would not absorb."""
        body = _Tail.fit(scores, TUNING.body_quantiles, self._tuning.prior_scale)
        explained = int(np.searchsorted(scores, body.score_at(TUNING.inexplicable_p_value)))
        return scores[: max(explained, int((explained - 1) / self._tuning.quantiles[1]))]

    def p_values(self, scores: Floats) -> Floats:
        if self._tail is None:
            return 0.5 * np.exp(
                np.minimum((self._tuning.prior_median - scores) / (2 * self._tuning.prior_scale), np.log(2))
            )
        past = self._scores
        body = (len(past) + 1 - np.searchsorted(past, scores - _TIE)) / (len(past) + 1)
        return np.where(scores > self._tail.start + _TIE, self._tail.p_values(scores), body)
