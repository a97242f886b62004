"""Score a bin, or a window's mean, against its forecast."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.monitoring.forecast.comparing import NetworkComparison
from jaxnet.monitoring.forecast.cusum import Step
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.watched import Watched
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.forecast.series.comparison import Comparison
from jaxnet.monitoring.forecast.slow_changes import Steps
from jaxnet.monitoring.judge.volume import volume_score
from jaxnet.monitoring.judge.whitening import Whitened, Whitener
from jaxnet.monitoring.tuning import TUNING


class Scored(NamedTuple):
    """A comparison's scores."""

    by_family: Floats  # NaN for a family that has no usable reading
    meters: Whitened
    steps: Steps
    losses: Floats  # of each watched node: the score for its losing one share of both its egress and its ingress

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.by_family).all())


class Scorer:
    """Scores against one model, in every family but `LASTING`, for which it gives the steps."""

    def __init__(self, model: Model, *, on_device: bool) -> None:
        self.model = model
        self._whitener = Whitener(model, on_device=on_device)

    def score(self, comparison: NetworkComparison, overlap: Floats | float = 1.0) -> Scored:
        """`overlap` scales the correlations of the core's meters that were known in different bins of a window."""
        meters = comparison.meters
        whitened = self._whitener.whiten(meters, overlap)
        by_family = np.full(len(Family), np.nan)
        losses = self._losses(meters, whitened)
        if meters.usable.any():
            pair = max(whitened.best_core_pair, self._best_outer_pair(meters, whitened))
            node = max(np.abs(whitened.surprise).max(), losses.max(initial=0.0))
            # Judging pairs by the bin's own spread keeps one holiday from raising every later threshold.
            by_family[Family.PAIR] = (pair / whitened.spread) ** 2
            by_family[Family.NODE] = (node / whitened.spread) ** 2
            by_family[Family.SPREAD] = whitened.raw_spread**2
        if comparison.volume.usable.item():
            by_family[Family.VOLUME] = volume_score(self.model, comparison)
        if comparison.pairs and comparison.pairs.usable.any():
            by_family[Family.OBSERVED_PAIR] = (np.abs(comparison.pairs.z).max() / whitened.spread) ** 2
        if len(comparison.bursts.keys):
            by_family[Family.BURST] = comparison.bursts.scores.max()
        return Scored(by_family, whitened, _steps(comparison, whitened, self.model.watched), losses)

    def _best_outer_pair(self, meters: Comparison, whitened: Whitened) -> float:
        """The best score of a pair among the most raised senders and receivers, where the core does not hold all."""
        watched = self.model.watched
        size = watched.n_nodes
        if size == watched.n_core_nodes:
            return 0.0
        senders = np.argsort(-whitened.surprise[:size])[: TUNING.raised_nodes, None]
        receivers = size + np.argsort(-whitened.surprise[size : 2 * size])[: TUNING.raised_nodes]
        deviation = meters.forecast.deviation
        along = whitened.solved / deviation
        information = whitened.diagonal / deviation**2
        scores = ratio(along[senders] + along[receivers], np.sqrt(information[senders] + information[receivers]))
        return float(scores[senders != receivers - size].max(initial=0.0))

    def _losses(self, meters: Comparison, whitened: Whitened) -> Floats:
        """Where a node's egress and ingress go together, neither is surprising given the other."""
        size = self.model.watched.n_nodes
        weights = meters.usable * meters.forecast.mean / meters.forecast.deviation
        sent, received = weights[:size], weights[size : 2 * size]
        along = sent * whitened.solved[:size] + received * whitened.solved[size : 2 * size]
        information = sent**2 * whitened.diagonal[:size] + received**2 * whitened.diagonal[size : 2 * size]
        information += 2 * sent * received * whitened.between_ends
        return ratio(-along, np.sqrt(information.clip(0)))


def _steps(comparison: NetworkComparison, whitened: Whitened, watched: Watched) -> Steps:
    spread = whitened.spread
    meters = comparison.meters
    of_meters = Step(whitened.bounded_surprise / spread, meters.z, meters.lasting_excess, meters.usable)
    matched = of_pairs = None
    if not comparison.all_pairs_observed and not comparison.has_no_pairs:
        core = np.arange(watched.n_core_nodes)
        of_ends = np.add.outer(meters.z[core], meters.z[watched.n_nodes + core]).ravel() / np.sqrt(2)
        matched = Step(whitened.core_pairs / spread, of_ends, whitened.core_pair_excess, whitened.core_pairs != 0)
    if pairs := comparison.pairs:
        of_pairs = Step(pairs.summable_z / spread, pairs.z, pairs.lasting_excess, pairs.usable)
    return Steps(of_meters, matched, of_pairs)
