"""Score a bin or a window against the model, and turn the scores into one p-value."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxnet.core.arrays import Floats, bucket, by_column, padded
from jaxnet.core.window.observations import meter_matrix
from jaxnet.kernels.scores import Signatures, bin_scores
from jaxnet.monitoring.forecast.model import Model, Outlook
from jaxnet.monitoring.judge.tails import FAMILIES, adjusted

VOLUME, PAIR, NODE, SPREAD, OBSERVED = range(len(FAMILIES))
_LEAST_SPREAD = 0.8


class Scores(NamedTuple):
    statistics: Floats  # one for each family; NaN where the bin has none
    precision: Floats  # of the meters' standardised errors
    solved: Floats  # the precision times those errors
    surprise: Floats
    spread: float


class Scorer:
    """Holds the pairs' signatures on the device, for as long as the roster stays the same."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._shape: tuple[int, int] | None = None
        self._signatures: Any = None

    def signatures(self) -> Any:
        roster = self.model.roster
        size = len(roster.nodes)
        if self._shape != (size, len(roster.links)):
            matrix = meter_matrix(size, roster.routing(), np.flatnonzero(~np.eye(size, dtype=bool)))
            slots = int(np.diff(matrix.indptr).max(initial=2))
            tables = by_column(matrix, matrix.shape[1], slots)
            self._signatures = jax.device_put(Signatures._make(padded(x, _room(size) ** 2, slots) for x in tables))
            self._shape = size, len(roster.links)
        return self._signatures

    def score(self, outlook: Outlook, overlap: Floats | float = 1.0) -> Scores:
        """`overlap` scales the correlations of meters that were known in different bins of a window."""
        statistics = np.full(len(FAMILIES), np.nan)
        values, forecast = outlook.volume
        if forecast.usable(values)[0]:
            statistics[VOLUME] = abs(forecast.z(values)[0])
        values, forecast = outlook.meters
        usable, count = forecast.usable(values), len(values)
        precision, solved, surprise, spread = np.zeros((count, count)), np.zeros(count), np.zeros(count), 1.0
        if usable.any():
            size = 2 * _room(len(self.model.roster.nodes)) + bucket(len(self.model.roster.links))
            inverse_scale = usable * self.model.quantum / forecast.deviation
            busy = usable & (forecast.mean > 3 * forecast.stray)
            correlation = padded(self.model.correlation.matrix(len(self.model.roster.nodes)) * overlap, size, size)
            correction = padded(self.model.correlation.surprise, size, fill=1.0)
            with jax.enable_x64(True):
                z, inverse_scale, busy = (padded(x, size) for x in (forecast.z(values), inverse_scale, busy))
                found = jax.device_get(bin_scores(z, inverse_scale, correlation, correction, busy, self.signatures()))
            # Judging pairs by the bin's own spread keeps one holiday from raising every later threshold.
            precision, spread = np.asarray(found.precision)[:count, :count], max(float(found.spread), _LEAST_SPREAD)
            solved, surprise = np.asarray(found.solved)[:count], np.asarray(found.surprise)[:count]
            statistics[[PAIR, NODE, SPREAD]] = found.pair / spread, found.node / spread, found.spread
        if outlook.pairs and outlook.pairs.forecast.usable(outlook.pairs.values).any():
            statistics[OBSERVED] = np.abs(outlook.pairs.forecast.z(outlook.pairs.values)).max() / max(spread, 1.0)
        return Scores(statistics, precision, solved, surprise, spread)

    def p_values(self, family: int, values: Floats, scores: Scores) -> Floats:
        return adjusted(
            self.model.tails.p_values(family, values, self.model.season.daily),
            family,
            1.0 * ~np.isnan(scores.statistics),
        )

    def family_p_values(self, scores: Scores) -> Floats:
        """Each allows for all the families, so their least is the bin's p-value."""
        return np.array(
            [
                np.nan if np.isnan(value) else self.p_values(family, np.array([value]), scores)[0]
                for family, value in enumerate(scores.statistics)
            ]
        )


def _room(nodes: int) -> int:
    """Nodes arrive one by one; padding keeps that from compiling the kernel each time."""
    return max(16, -(-nodes // 16) * 16 if nodes <= 128 else -(-nodes // 64) * 64)
