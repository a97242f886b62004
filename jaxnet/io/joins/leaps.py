"""Tell rows from a wrong clock from traffic that has come back after a silence."""

from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.core.clock import DAY

# These are all judgements.
_LEAP_BINS = (2, 30)  # a leap is a gap of over a day, but of more bins than the first, and any of more than the second
_LEAST_WITNESSES = 5  # rows that must agree on a leap, and they must make up
_WITNESS_SHARE = 0.5  # of a usual bin's rows
_LASTING_BINS = 3  # a burst from one exporter seldom covers so many
# Beyond a leap of days, traffic with less than this share of the usual rows is from a few of the devices.
_THIN = 0.25
_THIN_IF_CONTRADICTED = 0.6
_BUSY_ROWS = 10  # with so many in a usual bin, chance hardly leaves two bins in a row empty
_LONGER_THAN_KNOWN = 1.5  # a gap is like earlier ones, such as weekends, up to this factor


class Occupied(NamedTuple):
    """The bins that have rows, in order, and how many each has."""

    bins: Ints
    rows: Ints

    @classmethod
    def of(cls, bins: Ints, rows: Ints | None = None) -> "Occupied":
        distinct, place = np.unique(bins, return_inverse=True)
        return cls(distinct, np.bincount(place, rows, len(distinct)).astype(int))

    def between(self, first: float, last: float) -> "Occupied":
        inside = (self.bins >= first) & (self.bins <= last)
        return Occupied(self.bins[inside], self.rows[inside])

    def n_flows(self, ends: "Occupied | None") -> int:
        """The flows that end within these bins. With no `ends`, each row is one."""
        return int((self if ends is None else ends.between(self.bins[0], self.bins[-1])).rows.sum())

    def mirrored(self) -> "Occupied":
        return Occupied(-self.bins[::-1], self.rows[::-1])


@dataclass
class Leaps:
    width: timedelta
    usual_rows: float = 0.0  # in a bin that has any
    longest_gap: int = 0  # that was believed

    @property
    def least(self) -> int:
        """A row that is more bins ahead than this has leapt."""
        fewest, most = _LEAP_BINS
        return min(max(DAY // self.width, fewest), most)

    @property
    def least_early(self) -> int:
        """A row that is more bins ahead than this may be early, as from a device in the wrong zone."""
        return _LEAP_BINS[0] if self.usual_rows >= _BUSY_ROWS else self.least

    def are_enough(self, rows: int) -> bool:
        """Whether so many rows show that their time has come."""
        return rows >= max(_LEAST_WITNESSES, _WITNESS_SHARE * self.usual_rows)

    def end_of(self, bins: Ints) -> int:
        """The bin where rows in this order end. In busy traffic the very last may itself be an early one."""
        last_few = bins[-(2 * _LEAST_WITNESSES - 1) :]
        middle = int(np.quantile(last_few, 0.5, method="higher"))
        return middle if self.least_early < bins[-1] - middle <= self.least else int(bins[-1])

    def before_early_rows(self, occupied: Occupied, last: int, final: int) -> int:
        """`last`, less the thin bins at the end that lie after the bin where the input itself ends."""
        before_final = occupied.between(-np.inf, final - 1).rows[-1:]
        usual = before_final.min(initial=int(self.usual_rows))
        later = occupied.between(final + 1, last)
        return int(later.bins[later.rows >= _THIN * usual].max(initial=min(final, last)))

    def groups(self, occupied: Occupied) -> list[Occupied]:
        cuts = np.flatnonzero(np.diff(occupied.bins) > self.least) + 1
        parts = zip(np.split(occupied.bins, cuts), np.split(occupied.rows, cuts), strict=True)
        return [Occupied(bins, rows) for bins, rows in parts if len(bins)]

    def last_believed(
        self, occupied: Occupied, anchor: int, *, future: float, final: int | None = None, ends: Occupied | None = None
    ) -> int:
        """The last bin to believe, given that `anchor` is right. The gaps up to it are remembered.

        Bins from `future` on have not come yet by the machine's clock. `final` is the bin of the last row to be read:
        if the input ends where it was before a leap, that contradicts the leap. Where the rows are shares of flows,
        `ends` has each flow once, since one flow's shares are no witnesses to each other.
        """
        if anchor >= future:  # invented dates
            future = np.inf
        previous = anchor
        for group in self.groups(occupied.between(anchor + 1, future - 1)):
            gap = int(group.bins[0]) - anchor
            is_contradicted = final is not None and abs(final - anchor) <= self.least
            if gap <= self.least or self._believes(group, gap, is_contradicted, group.n_flows(ends)):
                self.longest_gap = max(self.longest_gap, int(group.bins[0]) - previous)
                anchor = int(group.bins[-1])
            previous = int(group.bins[-1])
        return anchor

    def _believes(self, group: Occupied, gap: int, is_contradicted: bool, n_flows: int) -> bool:
        is_long = gap * self.width > DAY
        is_thin = group.rows.mean() < (_THIN_IF_CONTRADICTED if is_contradicted else _THIN) * self.usual_rows
        if is_contradicted:
            return min(len(group.bins), n_flows) >= _LASTING_BINS and not is_thin
        if gap <= _LONGER_THAN_KNOWN * self.longest_gap and not (is_long and is_thin):
            return True
        has_witnesses = self.are_enough(int(group.rows.sum())) and n_flows >= _LEAST_WITNESSES
        if not is_long:
            return has_witnesses
        # A quiet night is thin too, so it is the busiest bin that counts.
        return bool(has_witnesses and len(group.bins) > 1 and group.rows.max() >= _THIN * self.usual_rows)
