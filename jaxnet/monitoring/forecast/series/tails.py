"""How far each series' outliers reach, learned from its own and from those of series like it.

Past the knee k, half of z² − k² is exponential for a normal residual z. Here it is generalised Pareto, whose shape is 0
for a normal series and several for a bursty one.
"""

from dataclasses import dataclass

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.monitoring.forecast.series.running import Growth
from jaxnet.monitoring.tuning import TUNING

FALLS, RISES = range(2)
_N_SIDES = 2
# Series are alike if they are in one band of activity and have one of these records.
_YOUNG, _CALM, _ROUGH = range(3)
_N_RECORDS = 3
N_GROUPS = _N_RECORDS * (len(TUNING.activity_bands) + 1)
# The reach of an outlier is ln(1 + its excess). Its mean under each of these shapes, by quadrature.
_SHAPES = np.array([0.0, 1.0, 2.0, 5.0, 10.0, 20.0])
_MEAN_REACHES = np.array([0.596, 1.0, 1.571, 3.768, 8.044, 17.28])


def as_normal(residuals: Floats, shapes: Floats) -> Floats:
    """The normal scores that are as rare as these residuals. `shapes` has a row for falls and one for rises."""
    outlying = np.flatnonzero(np.abs(residuals) > TUNING.outlier)
    if not len(outlying):
        return residuals
    far = residuals[outlying]
    shape = shapes[_sides(far), outlying]
    excess = _excesses(far)
    normal_excess = np.divide(np.log1p(shape * excess), shape, out=excess, where=shape > 0)
    z = residuals.copy()
    z[outlying] = np.sign(far) * np.sqrt(TUNING.outlier**2 + 2 * normal_excess)
    return z


def _sides(residuals: Floats) -> Ints:
    return np.where(residuals > 0, RISES, FALLS)


def _excesses(residuals: Floats) -> Floats:
    return (residuals**2 - TUNING.outlier**2) / 2


def _beyond_normal(reaches: Floats, counts: Floats) -> Floats:
    """By how much a sum of reaches passes what a normal tail, and one attack on top of that, would give."""
    normal = counts * (_MEAN_REACHES[0] + TUNING.reach_margin)
    return np.maximum(reaches - normal - np.array(TUNING.free_reach)[:, None], 0.0)


@dataclass
class Tails:
    """All counts and sums fade."""

    readings: Floats  # (series,), how many
    active: Floats  # how many of them were not 0
    outlying: Floats  # and how many were outliers
    counts: Floats  # (sides, series), the outliers whose reach was learned
    reaches: Floats  # and the sum of those reaches
    group_counts: Floats  # (sides, groups), the same for the group that each series was in at the time
    group_reaches: Floats
    bins_since_shock: int

    @classmethod
    def unlearned(cls, n_series: int) -> "Tails":
        return cls(
            readings=np.zeros(n_series),
            active=np.zeros(n_series),
            outlying=np.zeros(n_series),
            counts=np.zeros((_N_SIDES, n_series)),
            reaches=np.zeros((_N_SIDES, n_series)),
            group_counts=np.zeros((_N_SIDES, N_GROUPS)),
            group_reaches=np.zeros((_N_SIDES, N_GROUPS)),
            bins_since_shock=0,
        )

    @property
    def activity(self) -> Floats:
        """The share of each series' readings that are not 0."""
        return self.active / np.maximum(self.readings, 1.0)

    def shapes(self) -> Floats:
        """(sides, series)."""
        of_groups = _beyond_normal(self.group_reaches, self.group_counts) / (
            self.group_counts + TUNING.group_tail_prior
        )
        weight = TUNING.own_tail_prior
        own = _beyond_normal(self.reaches, self.counts)
        beyond = (own + weight * of_groups[:, self._groups()]) / (self.counts + weight)
        return np.interp(_MEAN_REACHES[0] + beyond, _MEAN_REACHES, _SHAPES)

    def _groups(self) -> Ints:
        is_rough = self.outlying > TUNING.rough_outliers + TUNING.rough_share * self.readings
        record = np.where(is_rough, _ROUGH, np.where(self.readings < TUNING.young_readings, _YOUNG, _CALM))
        return _N_RECORDS * np.searchsorted(TUNING.activity_bands, self.activity) + record

    def grow(self, growth: Growth, past_readings: float) -> None:
        self.readings = growth.widen(self.readings)
        self.readings[growth.silent] = min(past_readings, TUNING.tail_memory)
        self.active = growth.widen(self.active)
        self.outlying = growth.widen(self.outlying)
        self.counts = growth.widen(self.counts)
        self.reaches = growth.widen(self.reaches)

    def learn(self, readings: Floats, residuals: Floats, *, use: Bools, shocks: Bools) -> None:
        """Take in the readings to `use`.

        `shocks` lie far beyond their series' tails. They teach in proportion to the time since the last one, so that a
        volley of attacks teaches next to nothing, while shocks that keep coming are learned in the end.
        """
        outlying = np.flatnonzero(use & (np.abs(residuals) > TUNING.outlier))
        keep = 1 - 1 / TUNING.tail_memory
        for table in (self.counts, self.reaches, self.group_counts, self.group_reaches):
            table *= keep
        self.bins_since_shock += 1
        if len(outlying):
            self._learn_reaches(outlying, residuals[outlying], shocks[outlying])
        fading = np.where(use, keep, 1.0)
        self.readings = fading * self.readings + use
        self.active = fading * self.active + (use & (readings > 0))
        self.outlying *= fading
        self.outlying[outlying] += 1

    def _learn_reaches(self, series: Ints, residuals: Floats, shocks: Bools) -> None:
        reaches = np.log1p(_excesses(residuals))
        weights = np.ones(len(series))
        if shocks.any():
            weight = min(self.bins_since_shock / TUNING.shock_spacing, TUNING.largest_shock_weight)
            weights[shocks] = weight / np.count_nonzero(shocks)
            reaches[shocks] = np.minimum(reaches[shocks], TUNING.largest_shock_reach)
            self.bins_since_shock = 0
        # Outliers of one bin have one cause, such as a holiday, and count as few.
        weights *= min(1.0, TUNING.outliers_per_bin / weights.sum())
        sides = _sides(residuals)
        self.counts[sides, series] += weights
        self.reaches[sides, series] += weights * reaches
        groups = sides, self._groups()[series]
        np.add.at(self.group_counts, groups, weights)
        np.add.at(self.group_reaches, groups, weights * reaches)
