"""A monitor's verdicts, looked up by bin."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.results import Verdict
from jaxnet.report import wording


class Run:
    """A bin is known by its `Verdict.index`. It may have no verdict here, as when a trace reaches back before the run.

    Verdicts whose indices do not rise, such as those of two monitors joined, are numbered afresh.
    """

    def __init__(self, verdicts: Sequence[Verdict]) -> None:
        if any(later.index <= earlier.index for earlier, later in pairwise(verdicts)):
            verdicts = [replace(verdict, index=at) for at, verdict in enumerate(verdicts)]
        self.verdicts = verdicts
        self.bins = range(verdicts[0].index, verdicts[-1].index + 1) if verdicts else range(0)
        self.bin_width = _bin_width(verdicts)
        self._indices = [verdict.index for verdict in verdicts]

    def within(self, bins: range) -> Sequence[Verdict]:
        return self.verdicts[bisect_right(self._indices, bins.start - 1) : bisect_right(self._indices, bins.stop - 1)]

    def spread(self, bins: range, values: Sequence[float | None]) -> Floats:
        """A value for each of the verdicts `within` the bins, as one for each bin. The others are NaN."""
        spread = np.full(len(bins), np.nan)
        spread[[verdict.index - bins.start for verdict in self.within(bins)]] = np.array(values, float)
        return spread

    def time(self, index: int) -> datetime | None:
        """When a bin starts. One with no verdict is counted from a bin that has one."""
        nearest = self.verdicts[max(bisect_right(self._indices, index) - 1, 0)]
        if nearest.index == index:
            return nearest.time
        if nearest.time is None or self.bin_width is None:
            return None
        return nearest.time + (index - nearest.index) * self.bin_width

    def when(self, index: int) -> str:
        return wording.when(self.time(index), index)


def _bin_width(verdicts: Sequence[Verdict]) -> timedelta | None:
    """The commonest step between neighbouring bins, since a change of the clocks makes an odd one."""
    steps = Counter(
        (later.time - earlier.time) / (later.index - earlier.index)
        for earlier, later in pairwise(verdicts)
        if earlier.time and later.time
    )
    return steps.most_common(1)[0][0] if steps else None
