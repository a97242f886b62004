"""The scores that earlier bins got, which say what size of score is normal."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.monitoring.tuning import TUNING


class Family(IntEnum):
    """The ways in which a bin is scored. A value is a position in any array that has an entry for each.

    Each score is in a form whose tail is about exponential: the first five are squares of normal scores.
    """

    VOLUME = 0  # the whole network's traffic
    PAIR = 1  # the pair that the meters point at most
    NODE = 2  # the meter that the others explain least, or the node that has lost most both ways
    SPREAD = 3  # the whole pattern of shares
    OBSERVED_PAIR = 4  # the directly observed pair that is furthest out
    BURST = 5  # the logarithm of the largest reading over what is ordinary for its meter
    LASTING = 6  # the highest CUSUM


@dataclass
class PastScores:
    """The latest out-of-sample scores."""

    scores: Floats  # (families, places), filled in a ring; NaN where there is none
    recorded: int

    @classmethod
    def empty(cls) -> "PastScores":
        return cls(scores=np.full((len(Family), TUNING.past_scores), np.nan), recorded=0)

    def of(self, family: Family) -> Floats:
        """Sorted."""
        row = self.scores[family]
        return np.sort(row[~np.isnan(row)])

    def record(self, scores: Floats) -> None:
        self.scores[:, self.recorded % TUNING.past_scores] = scores
        self.recorded += 1
