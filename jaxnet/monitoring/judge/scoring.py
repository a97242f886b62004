"""Score a bin, or a window's mean, against its forecast."""

from math import ceil
from typing import NamedTuple

import jax
import numpy as np

from jaxnet.core.arrays import Floats, bucket, by_pair, padded
from jaxnet.core.window.routing import meter_matrix
from jaxnet.kernels.scores import Signatures, bin_scores
from jaxnet.monitoring.forecast.comparison import Comparison, NetworkComparison
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.tuning import TUNING

# Nodes arrive one by one, so their number is padded to a step, or each would compile the kernel again.
# The steps trade compilations against work on padding, and were chosen by judgement.
_SMALL_STEP = 16
_LARGE_STEP = 64
_LARGE_STEPS_ABOVE = 128


class MeterScores(NamedTuple):
    """What the meters' standardised errors show, given their correlation."""

    precision: Floats
    solved: Floats  # the precision times the errors
    surprise: Floats  # each meter's error given the others
    spread: float  # the size of this bin's errors, which the pair and node scores are divided by


class Scored(NamedTuple):
    """A comparison's scores."""

    by_family: Floats  # NaN for a family that has no usable reading
    meters: MeterScores

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.by_family).all())


class Scorer:
    """Scores against one model. It keeps the pairs' signatures on the device until the model's network grows."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._signatures: Signatures | None = None
        self._signed_shape = (0, 0)

    def score(self, comparison: NetworkComparison, overlap: Floats | float = 1.0) -> Scored:
        """`overlap` scales the correlations of meters that were known in different bins of a window."""
        scored = self._score_meters(comparison.meters, overlap)
        if comparison.volume.usable().item():
            scored.by_family[Family.VOLUME] = abs(comparison.volume.z().item())
        if comparison.pairs and comparison.pairs.usable().any():
            scored.by_family[Family.OBSERVED_PAIR] = np.abs(comparison.pairs.z()).max() / max(scored.meters.spread, 1.0)
        return scored

    def _score_meters(self, meters: Comparison, overlap: Floats | float) -> Scored:
        by_family = np.full(len(Family), np.nan)
        usable = meters.usable()
        count = len(usable)
        if not usable.any():
            return Scored(by_family, MeterScores(np.zeros((count, count)), np.zeros(count), np.zeros(count), 1.0))

        model = self.model
        forecast = meters.forecast
        size = 2 * _padded_nodes(model.network.n_nodes) + bucket(len(model.network.links))
        with jax.enable_x64(True):
            on_device = bin_scores(
                z=padded(meters.z(), size),
                inverse_scale=padded(usable * model.quantum / forecast.deviation, size),
                correlation=padded(model.correlation.matrix(model.network.n_nodes) * overlap, size, size),
                correction=padded(model.correlation.surprise_variance, size, fill=1.0),
                busy=padded(usable & (forecast.mean > TUNING.busy_strays * forecast.stray), size),
                signatures=self._current_signatures(),
            )
            found = jax.device_get(on_device)
        # Judging pairs by the bin's own spread keeps one holiday from raising every later threshold.
        spread = max(float(found.spread), TUNING.least_spread)
        by_family[Family.PAIR] = found.pair / spread
        by_family[Family.NODE] = found.node / spread
        by_family[Family.SPREAD] = found.spread
        unpadded = MeterScores(
            precision=found.precision[:count, :count],
            solved=found.solved[:count],
            surprise=found.surprise[:count],
            spread=spread,
        )
        return Scored(by_family, unpadded)

    def _current_signatures(self) -> Signatures:
        network = self.model.network
        shape = (network.n_nodes, len(network.links))
        if self._signatures is None or self._signed_shape != shape:
            cells = np.flatnonzero(~np.eye(network.n_nodes, dtype=bool))
            matrix = meter_matrix(network.n_nodes, network.routing(), cells)
            meters_per_pair = np.diff(matrix.indptr)
            pair = np.repeat(np.arange(len(cells)), meters_per_pair)
            table_shape = (_padded_nodes(network.n_nodes) ** 2, int(meters_per_pair.max(initial=2)))
            self._signatures = jax.device_put(Signatures._make(by_pair(pair, matrix.indices, matrix.data, table_shape)))
            self._signed_shape = shape
        return self._signatures


def _padded_nodes(n_nodes: int) -> int:
    step = _LARGE_STEP if n_nodes > _LARGE_STEPS_ABOVE else _SMALL_STEP
    return step * max(ceil(n_nodes / step), 1)
