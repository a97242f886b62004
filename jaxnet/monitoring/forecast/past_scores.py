"""The scores that earlier bins got, which say what size of score is normal."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.monitoring.tuning import TUNING


class Family(IntEnum):
    """The ways in which a bin is scored. A value is a position in any array that has an entry for each."""

    VOLUME = 0  # the whole network's traffic
    PAIR = 1  # the pair that the meters point at most
    NODE = 2  # the meter that the others explain least
    SPREAD = 3  # the whole pattern of shares
    OBSERVED_PAIR = 4  # the directly observed pair that is furthest out


@dataclass
class PastScores:
    """The latest out-of-sample scores."""

    scores: Floats  # (families, places), filled in a ring; NaN where there is none
    recorded: int
    extreme_run: int  # how many of the latest bins in a row had an extreme p-value

    @classmethod
    def empty(cls) -> "PastScores":
        return cls(scores=np.full((len(Family), TUNING.past_scores), np.nan), recorded=0, extreme_run=0)

    def record(self, scores: Floats) -> None:
        self.scores[:, self.recorded % TUNING.past_scores] = scores
        self.recorded += 1

    def record_unless_repeated(self, scores: Floats, p_value: float, patience: int) -> bool:
        """Record a judged bin unless it continues an incident, which would raise the thresholds for months."""
        self.extreme_run = self.extreme_run + 1 if p_value < TUNING.incident_p_value else 0
        if 1 < self.extreme_run <= patience + TUNING.incident_grace_bins:
            return False
        self.record(scores)
        return True
