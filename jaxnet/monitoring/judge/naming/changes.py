"""What the ways of naming share: the evidence that they read, and the changes that they find."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from jaxnet.core.kinds import NO_END
from jaxnet.core.results import Suspect
from jaxnet.detection.suspects.description import change_word
from jaxnet.kernels.constants import Z_95
from jaxnet.monitoring.forecast.comparing import NetworkComparison
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.keys import EGRESS, node_and_side
from jaxnet.monitoring.judge.p_values import Calibration
from jaxnet.monitoring.judge.scoring import Scored

# The median size of a standard normal.
_MEDIAN_DEVIATION = 0.6745


class Evidence(NamedTuple):
    """Of one bin, or of the mean of several."""

    model: Model
    comparison: NetworkComparison
    scored: Scored
    calibration: Calibration
    alpha: float
    bins: int = 1
    time: datetime | None = None

    @property
    def event_rate(self) -> float:
        """The rate per bin of a single event in the whole window."""
        return self.model.quantum / self.bins

    @property
    def spread(self) -> float:
        """The size of ordinary errors. Trouble that has already raised an alarm must not hide more."""
        meters = self.comparison.meters
        held = self.model.meters.runs.held
        others = meters.z[meters.usable & ~held]
        if not held.any() or not len(others):
            return self.scored.meters.spread
        return float(np.clip(np.median(np.abs(others)) / _MEDIAN_DEVIATION, 1.0, self.scored.meters.spread))


class Change(NamedTuple):
    """Of a pair, or of one side of a node. The ends are positions in the roster, or NO_END."""

    source: int
    destination: int
    expected: float
    estimated: float
    p_value: float

    @classmethod
    def of_meter(cls, key: int, expected: float, estimated: float, p_value: float) -> "Change":
        node, side = map(int, node_and_side(np.array(key)))
        ends = (node, NO_END) if side == EGRESS else (NO_END, node)
        return cls(*ends, float(expected), float(estimated), float(p_value))

    @property
    def excess(self) -> float:
        return self.estimated - self.expected

    def as_suspect(self, evidence: Evidence, margin: float | None = None) -> Suspect:
        """By default the interval is that of a count."""
        # Traffic that was read has not vanished, however little it is.
        doubt = 0.0 if margin is None else margin
        if margin is None:
            margin = Z_95 * float(np.sqrt(evidence.event_rate * (self.estimated + evidence.event_rate)))
        names = evidence.model.roster.names
        return Suspect(
            kind="node" if NO_END in (self.source, self.destination) else "pair",
            source=None if self.source == NO_END else names[self.source],
            destination=None if self.destination == NO_END else names[self.destination],
            expected=self.expected,
            estimated=self.estimated,
            p_value=self.p_value,
            interval=(max(self.estimated - margin, 0.0), self.estimated + margin),
            change=change_word(self.expected, self.excess, doubt, evidence.event_rate),
        )
