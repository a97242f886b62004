"""What estimation and detection ask of a learned baseline in place of the Poisson model."""

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_COVARIANCE_NODES
from jaxnet.core.results import Assessment
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.columns import WindowColumns
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.monitoring.judge.whole_window import judge_window


class ModelNoise:
    """The `LearnedNoise` of a model."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._scorer = Scorer(model, on_device=True)

    def assess(self, observations: Observations, alpha: float, device: str) -> Assessment:
        """The window's p-value and suspects. With `auto`, the work goes to JAX's default device, whoever set it."""
        self.model.check_timing(observations)
        if device == "auto":
            return judge_window(self._scorer, observations, alpha)
        from jaxnet.runtime.devices import on_device  # imports JAX, which a monitor never needs

        with on_device(device):
            return judge_window(self._scorer, observations, alpha)

    def fluctuation(self, observations: Observations, problem: Problem) -> Fluctuation:
        """The covariance of the window's mean totals, less what the pairs' own noise explains."""
        if observations.n_nodes > MAX_COVARIANCE_NODES:
            raise InputError(
                f"with a learned baseline, advice and the joint method take at most {MAX_COVARIANCE_NODES:,} nodes, "
                f"and there are {observations.n_nodes:,}; pool some with --max-nodes or --prefix, or use plain rates"
            )
        model = self.model
        # The padding is the row and column of every meter that the model does not watch.
        order = WindowColumns(model.roster, observations).meter_positions(model.watched)
        covariance = np.pad(self._meter_covariance(problem.n_bins), (0, 1))[np.ix_(order, order)]
        event_size = model.meters.variance.event_size(model.quantum)
        poisson = poisson_covariance(problem, problem.baseline.cells, problem.baseline.values)
        of_pairs = event_size * poisson[: len(order)][:, : len(order)].toarray()
        values, vectors = np.linalg.eigh(covariance - of_pairs)
        return Fluctuation((vectors * values.clip(0)) @ vectors.T / problem.n_bins, event_size)

    def _meter_covariance(self, n_bins: int) -> Floats:
        """Per bin, widened for a window of this length: the meters' own errors, and the volume's, which all share."""
        model = self.model
        bins = np.array([float(n_bins)])
        usual = model.expect(None)

        terms = model.meters.variance.terms(model.quantum)
        level = usual.loads + terms.stray
        variances = level * (terms.linear + terms.quadratic * level)
        deviation = np.sqrt(variances * model.meters.variance.inflation(bins, model.bins))
        core = model.watched.core_meters
        correlation = np.eye(len(deviation))
        correlation[np.ix_(core, core)] = model.correlation.matrix(model.watched.n_core_nodes)
        own = correlation * np.outer(deviation, deviation)

        terms = model.volume.variance.terms(model.quantum)
        volume_variance = usual.volume * (terms.linear + terms.quadratic * usual.volume)
        swing = volume_variance * model.volume.variance.inflation(bins, model.bins)
        return own + swing * np.outer(usual.shares, usual.shares)
