"""A few running figures for every meter or pair that has had traffic. A bin costs only what it read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.pair_values import locate
from jaxnet.monitoring.tuning import TUNING

_KEEP = 1 - 1 / TUNING.ledger_memory
# A key of no meter and no pair, so that the tables are never empty.
_NO_KEY = np.iinfo(np.int64).min


class Usual(NamedTuple):
    activity: Floats  # the share of bins with traffic
    mean: Floats
    peak: Floats


@dataclass
class Ledger:
    """An entry is brought up to date only when it is read or written, by fading it for the bins since `updated`."""

    keys: Ints  # sorted
    updated: Ints
    active_bins: Floats
    sums: Floats
    peaks: Floats
    bins: int  # with any traffic; an outage ages nothing

    @classmethod
    def empty(cls) -> "Ledger":
        return cls(np.array([_NO_KEY]), np.zeros(1, int), np.zeros(1), np.zeros(1), np.zeros(1), bins=0)

    @property
    def listed(self) -> Ints:
        return self.keys[1:]

    @property
    def weight(self) -> float:
        """Of all bins so far, after fading."""
        return max((1 - _KEEP**self.bins) / (1 - _KEEP), 1.0)

    def usual(self, keys: Ints) -> Usual:
        """All three figures are 0 for a key that is not listed."""
        place, found = locate(keys, self.keys)
        fading = found * _KEEP ** (self.bins - self.updated[place])
        return Usual(
            # One reading in the first bin does not show that a meter is busy.
            activity=fading * self.active_bins[place] / max(self.weight, TUNING.least_activity_bins),
            mean=fading * self.sums[place] / self.weight,
            peak=fading * self.peaks[place],
        )

    def learn(self, keys: Ints, readings: Floats) -> None:
        """Take in a bin that read 0 on every other key. The keys are sorted, and NaN leaves an entry as it was."""
        known = ~np.isnan(readings)
        place, found = locate(keys[~known], self.keys)
        self.updated[place[found]] += 1
        self.bins += 1
        place = self._places(keys[known])
        fading = _KEEP ** (self.bins - self.updated[place])
        self.updated[place] = self.bins
        self.active_bins[place] = fading * self.active_bins[place] + 1
        self.sums[place] = fading * self.sums[place] + readings[known]
        self.peaks[place] = np.maximum(fading * self.peaks[place], readings[known])

    def forget_faded(self) -> None:
        kept = self.bins - self.updated < TUNING.ledger_memory * TUNING.memories_to_forget
        kept[0] = True
        for name in ("keys", "updated", "active_bins", "sums", "peaks"):
            setattr(self, name, getattr(self, name)[kept])

    def _places(self, keys: Ints) -> Ints:
        """Where these keys stand, once any new ones are inserted."""
        place, found = locate(keys, self.keys)
        if found.all():
            return place
        at = np.searchsorted(self.keys, keys[~found])
        self.keys = np.insert(self.keys, at, keys[~found])
        for name in ("updated", "active_bins", "sums", "peaks"):
            setattr(self, name, np.insert(getattr(self, name), at, 0))
        return np.searchsorted(self.keys, keys)
