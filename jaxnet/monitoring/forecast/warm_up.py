"""A model's first bins, which have no forecast to be judged against, and are kept until there are enough."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.monitoring.forecast.network.columns import BinReadings
from jaxnet.monitoring.forecast.series.running import Growth
from jaxnet.monitoring.forecast.series.season import KIND_OF_DAY, N_LEVELS, TIME_OF_DAY, WEEKDAY, Season
from jaxnet.monitoring.tuning import TUNING


class EarlyBin(NamedTuple):
    readings: BinReadings
    cleaned: BinReadings | None  # with outlying readings as unknown; None if the whole volume is outlying
    slots: Ints


@dataclass
class WarmUp:
    """Each table has a row for each bin."""

    totals: Floats
    pairs: Floats
    slots: Ints

    @classmethod
    def empty(cls) -> "WarmUp":
        return cls(totals=np.zeros((0, 0)), pairs=np.zeros((0, 0)), slots=np.zeros((0, N_LEVELS), int))

    def bins(self, season: Season, quantum: float) -> list[EarlyBin]:
        groups = self._comparable_groups(season)
        totals, pairs = (
            np.where(_outliers(table, groups, quantum) | self._jobs(table, season, quantum), np.nan, table)
            for table in (self.totals, self.pairs)
        )
        spoiled = _outliers(np.nansum(self.totals, axis=1, keepdims=True), groups, quantum).ravel()
        spoiled |= np.isnan(totals).all(axis=1)
        return [
            EarlyBin(
                readings=BinReadings(self.totals[index], self.pairs[index], all_pairs_observed=False),
                cleaned=None if spoiled[index] else BinReadings(totals[index], pairs[index], all_pairs_observed=False),
                slots=self.slots[index],
            )
            for index in range(len(self.slots))
        ]

    def _jobs(self, table: Floats, season: Season, quantum: float) -> Bools:
        """Spikes that came at one time on most days. In the seasonal means they would distort the whole pattern."""
        if not (season.daily and season.coarse and table.size):
            return np.zeros(table.shape, bool)
        same_time = self.slots[:, TIME_OF_DAY, None] == self.slots[:, TIME_OF_DAY]
        spikes = _lone_spikes(table, quantum)
        return spikes & (same_time.astype(float) @ spikes >= TUNING.warm_up_days - 1)

    def _comparable_groups(self, season: Season) -> Ints:
        """For each bin, the finest slot that a warm-up visits several times."""
        if not season.daily:
            return self.slots[:, WEEKDAY]
        if season.coarse:
            finest = np.maximum(self.slots[:, TIME_OF_DAY], self.slots[:, KIND_OF_DAY])
            is_enough = np.bincount(finest)[finest] >= TUNING.warm_up_least_group
            return np.where(is_enough, finest, self.slots[:, TIME_OF_DAY])
        return np.zeros(len(self.slots), int)

    def add(self, readings: BinReadings, slots: Ints) -> None:
        pairs = np.full(self.pairs.shape[1], np.nan) if readings.pairs is None else readings.pairs
        self.totals = np.vstack([self.totals, readings.totals])
        self.pairs = np.vstack([self.pairs, pairs])
        self.slots = np.vstack([self.slots, slots])

    def grow(self, meters: Growth, pairs: Growth) -> None:
        self.totals = meters.widen(self.totals, fill=np.nan)
        self.totals[:, meters.silent] = 0.0
        self.pairs = pairs.widen(self.pairs, fill=np.nan)
        self.pairs[:, pairs.silent] = 0.0


def _lone_spikes(table: Floats, quantum: float) -> Bools:
    """Brief rises of a few series."""
    readings = np.nan_to_num(table)
    width = TUNING.longest_job_bins + 1
    around = grey_opening(np.where(np.isnan(table), np.inf, table), size=(width, 1), mode="mirror")
    spikes = readings > TUNING.spike_factor * around + TUNING.burst * np.sqrt(quantum * (around + quantum))
    few = max(TUNING.few_spikes, TUNING.few_spikes_share * table.shape[1])
    return spikes & (spikes.sum(axis=1, keepdims=True) <= few)


def _outliers(table: Floats, groups: Ints, quantum: float) -> Bools:
    """Readings far from the median of their group, on a scale that suits both counts and volumes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a meter may have no known reading yet
        usual = np.full_like(table, np.nan)
        for group in np.flatnonzero(np.bincount(groups) >= TUNING.warm_up_least_group):
            usual[groups == group] = np.nanmedian(table[groups == group], axis=0)
        offset = TUNING.warm_up_offset_events * quantum + TUNING.warm_up_offset_share * usual
        distance = np.abs(np.log((table + offset) / (usual + offset)))
        typical = np.nanquantile(distance, TUNING.warm_up_typical_quantile, axis=0) if table.size else 0.0
        poisson_variance = quantum / (usual + offset)
        return (usual > 0) & (distance > TUNING.warm_up_outlier * np.sqrt(typical**2 + poisson_variance))
