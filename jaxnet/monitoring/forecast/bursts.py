"""How large a burst is ordinary on each meter: its own usual peak, and what meters like it commonly add to theirs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.monitoring.forecast.network.keys import N_SIDES, WHOLE, Listed, node_and_side
from jaxnet.monitoring.forecast.network.ledger import Ledger
from jaxnet.monitoring.forecast.series.running import gain
from jaxnet.monitoring.tuning import TUNING

# Meters are alike if they are on one side and in one band of activity. The last group is that of the two sums.
N_GROUPS = N_SIDES * (len(TUNING.activity_bands) + 1) + 1


class BurstComparison(NamedTuple):
    """The meters that read something."""

    keys: Ints
    groups: Ints
    readings: Floats
    expected: Floats
    peaks: Floats
    ordinary: Floats  # the peak and an allowance over it
    scores: Floats  # the logarithm of the reading over that


@dataclass
class Bursts:
    ledger: Ledger
    overshoots: Floats  # (groups, bins) in a ring: the most by which a meter of the group passed its peak
    recorded: int
    frequency: float  # the running share of bins in which some meter was far above its peak

    @classmethod
    def unlearned(cls) -> "Bursts":
        return cls(Ledger.empty(), np.zeros((N_GROUPS, TUNING.past_overshoots)), recorded=0, frequency=0.0)

    @property
    def prevalence(self) -> float:
        """0 for a network whose traffic is steady, and 1 for one in which bursts are a part of every day."""
        return float(np.interp(self.frequency, TUNING.burst_frequencies, (0.0, 1.0)))

    def compare(self, readings: Listed, forecasts: Listed, quantum: float) -> BurstComparison:
        """`forecasts` are of the meters that have one, and of the whole network."""
        keys = readings.keys
        usual = self.ledger.usual(keys)
        forecast = forecasts.at(keys)
        peaks = np.maximum(usual.peak, forecast)
        _, side = node_and_side(keys)
        groups = np.where(
            keys < 0, N_GROUPS - 1, side + N_SIDES * np.searchsorted(TUNING.activity_bands, usual.activity)
        )
        whole = np.array([WHOLE])
        usual_volume = forecasts.at(whole) if len(forecasts.keys) else self.ledger.usual(whole).mean
        allowances = self._usual_overshoots()[groups] + TUNING.mattering_share * usual_volume
        ordinary = peaks + allowances + TUNING.outlier * np.sqrt(quantum * (peaks + quantum))
        return BurstComparison(
            keys=keys,
            groups=groups,
            readings=readings.values,
            expected=np.where(forecast > 0, forecast, usual.mean),
            peaks=peaks,
            ordinary=ordinary,
            scores=np.log(readings.values / ordinary),
        )

    def _usual_overshoots(self) -> Floats:
        count = min(self.recorded, TUNING.past_overshoots)
        if not count:
            return np.zeros(N_GROUPS)
        rank = int(TUNING.overshoot_quantile * (count - 1))
        return np.partition(self.overshoots[:, :count], rank, axis=1)[:, rank]

    def learn(self, seen: BurstComparison, bounded: Floats, *, held: Bools, unknown: Ints, quantum: float) -> None:
        """Take in a bin with traffic. `bounded` are its readings as far as they may teach.

        Meters that are `held` teach nothing, and neither they nor the keys that are `unknown` age.
        """
        overshoot = np.where(held, 0.0, seen.readings - seen.peaks)
        largest = np.zeros(N_GROUPS)
        np.maximum.at(largest, seen.groups, overshoot)
        self.overshoots[:, self.recorded % TUNING.past_overshoots] = largest
        if self.recorded >= TUNING.visits_to_be_judged:
            is_burst = overshoot > seen.peaks + TUNING.least_burst_events * quantum
            step = gain(self.recorded, TUNING.ledger_memory) / 2
            self.frequency += float(step * (is_burst.any() - self.frequency))
        self.recorded += 1
        values = np.concatenate([np.where(held, np.nan, bounded), np.full(len(unknown), np.nan)])
        self.ledger.learn(np.concatenate([seen.keys, unknown]), values)
