"""What the user is told of readings that could not be used, or that seem to be of another kind than was said."""

from collections import Counter

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.io.account import Account
from jaxnet.io.binning.polls.rises import Doubt
from jaxnet.io.rows.kinds import MeterRows, take

ONLY_RISES = "Every meter only rises, as a counter does. If these are counters, give --cumulative."
OFTEN_FALLS = "The meters fall about as often as they rise. If they are not counters, leave out --cumulative."
_WORDS = {
    Doubt.RESTART: "across a restart",
    Doubt.FALL: "where a counter fell and no wrap fits",
    Doubt.FALSE_READING: "beside a false reading",
    Doubt.MISSED_POLL: "with a poll missing",
}
# These are all judgements.
_FEWEST_STEPS = 4  # amounts in random order rise so many times running once in 120
_RISING_SHARE = 0.9  # of a counter's changes; the rest are wraps and restarts
_FALLING_SHARE = 0.3  # of all intervals, lost to falls


def only_rises(readings: MeterRows) -> bool:
    """The readings are sorted by meter and time."""
    known = take(readings, ~np.isnan(readings.value))
    steps = np.diff(known.value)[np.diff(known.meter) == 0]
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= _FEWEST_STEPS and rises >= _RISING_SHARE * np.count_nonzero(steps))


class DoubtCount:
    """Counts each doubtful interval once, although a monitor bins the same polls again and again."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._counts = Counter[Doubt]()
        self._counted_until: dict[str, int] = {}
        self._example = ""
        self._note = ""

    def add(self, meter: str, ends: Ints, doubts: Ints) -> None:
        """The intervals of one meter that end at these times."""
        is_new = ends > self._counted_until.get(meter, -np.inf)
        if len(ends):
            self._counted_until[meter] = max(int(ends[-1]), self._counted_until.get(meter, int(ends[-1])))
        found = doubts[is_new & (doubts != Doubt.NONE)]
        self._counts.update(map(Doubt, found.tolist()))
        if len(found):
            self._example = self._example or meter

    def tell(self) -> None:
        """The account has one note of them, which grows."""
        if not self._counts:
            return
        if self._note in self._account.warnings:
            self._account.warnings.remove(self._note)
        reasons = ", ".join(f"{count} {_WORDS[doubt]}" for doubt, count in self._counts.most_common())
        self._note = (
            f"{self._counts.total()} interval(s) between polls are unknown, as in meter {self._example!r}: {reasons}."
        )
        self._account.warn(self._note)


def often_falls(doubts: Ints) -> bool:
    falls = np.count_nonzero((doubts == Doubt.FALL) | (doubts == Doubt.FALSE_READING))
    return bool(falls > _FEWEST_STEPS and falls > _FALLING_SHARE * len(doubts))
