"""A few running figures for every meter or pair that has had traffic. A bin costs only what it read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.pair_values import locate
from jaxnet.monitoring.forecast.network.keys import FIRST_MARK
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
        is_fresh = self.bins - self.updated[1:] < TUNING.bins_to_forget
        self._keep(is_fresh | (self.listed <= FIRST_MARK))

    def renumber(self, keys: Ints, kept: Bools) -> None:
        """Give the listed entries new keys, which leave those that are kept in their order."""
        self.keys = np.append(_NO_KEY, keys)
        self._keep(kept)

    def hear_of(self, marks: Ints) -> None:
        """Bring these marks up to date, as far as they are listed."""
        place, found = locate(marks, self.keys)
        self.updated[place[found]] = self.bins

    def unheard_bins(self, marks: Ints) -> Ints:
        """The bins since each was brought up to date; 0 for one that is not listed."""
        place, found = locate(marks, self.keys)
        return np.where(found, self.bins - self.updated[place], 0)

    def set_marks(self, marks: Ints, unheard_bins: Ints) -> None:
        """List these marks, and no others."""
        self._keep(self.listed > FIRST_MARK)
        order = np.argsort(marks)
        place = self._places(marks[order])
        self.updated[place] = self.bins - unheard_bins[order]

    def _keep(self, listed: Bools) -> None:
        kept = np.append(True, listed)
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
