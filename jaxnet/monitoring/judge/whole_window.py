"""Judge a window of any length by its mean readings."""

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.results import Assessment, Timeline
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.comparison import Comparison, Forecast, NetworkComparison
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network import WindowColumns
from jaxnet.monitoring.forecast.season import ALL_BINS
from jaxnet.monitoring.forecast.series import SeasonalSeries
from jaxnet.monitoring.judge.explanation import explain
from jaxnet.monitoring.judge.p_values import family_p_values
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.monitoring.judge.volume import ShownVolume, shown_volume
from jaxnet.monitoring.tuning import TUNING

_NO_HISTORY = "No reading has a history to be judged against."


def judge_window(scorer: Scorer, observations: Observations, alpha: float) -> Assessment:
    model = scorer.model.with_room_for(observations)
    notes = _new_node_notes(model.network.n_nodes - scorer.model.network.n_nodes, observations)
    if model is not scorer.model:
        scorer = Scorer(model)
    sums = _WindowSums(model, observations)
    if sums.novel_bins:
        notes.append(
            f"{sums.novel_bins} bin(s) fall at a time of day or kind of day that the history lacks, and were left out."
        )
    timeline = sums.timeline()
    mean = sums.mean()
    if mean is None:
        return Assessment(None, [], [*notes, _NO_HISTORY], timeline)
    scored = scorer.score(mean, sums.overlap())
    if scored.is_empty:
        return Assessment(None, [], [*notes, _NO_HISTORY], timeline)
    p_values = family_p_values(model, scored.by_family)
    p_value = float(np.nanmin(p_values))
    suspects = explain(model, mean, scored, p_values, alpha=alpha, bins=observations.n_bins) if p_value <= alpha else []
    return Assessment(p_value, suspects, notes, timeline)


def _new_node_notes(count: int, observations: Observations) -> list[str]:
    if not count:
        return []
    if observations.exhaustive:
        treatment = "are judged against a small rate"
    else:
        treatment = "are not judged unless it read them as 0"
    return [f"{count} node(s) have no traffic in the baseline's history, and {treatment}."]


class _SeriesSums:
    """Sums of readings and of their forecasts, over the bins in which each series is usable."""

    def __init__(self, series: SeasonalSeries, quantum: float) -> None:
        self._variance = series.variance
        self._terms = series.variance.terms(quantum)
        self.is_empty = True
        self._bins = np.zeros(len(series))
        self._readings = np.zeros(len(series))
        self._means = np.zeros(len(series))
        self._squared_levels = np.zeros(len(series))

    def add(self, comparison: Comparison) -> None:
        usable = comparison.usable()
        forecast = comparison.forecast
        self.is_empty = False
        self._bins += usable
        self._readings += np.where(usable, comparison.readings, 0.0)
        self._means += usable * forecast.mean
        self._squared_levels += usable * (forecast.mean + forecast.stray) ** 2

    def mean(self, history: float) -> Comparison:
        """The mean readings and their forecast, for rates that rest on `history` bins."""
        seen = self._bins > 0
        bins = np.maximum(self._bins, 1.0)
        mean = self._means / bins
        inflation = self._variance.inflation(self._bins, history)
        unevenness = np.where(seen, ratio(self._squared_levels / bins, (mean + self._terms.stray) ** 2), 1.0)
        forecast = Forecast(
            mean=mean,
            seasonal=mean,
            linear=self._terms.linear * inflation / bins,
            quadratic=self._terms.quadratic * unevenness * inflation / bins,
            stray=self._terms.stray * np.maximum(1 / bins, TUNING.least_stray_share),
            ready=seen,
        )
        return Comparison(np.where(seen, self._readings / bins, np.nan), forecast)


class _WindowSums:
    """A window's bins, each compared with its seasonal forecast, and summed."""

    def __init__(self, model: Model, observations: Observations) -> None:
        self._model = model
        self._columns = WindowColumns(model.network, observations)
        self._times = [observations.time(index) for index in range(observations.n_bins)]
        self._volume = _SeriesSums(model.volume, model.quantum)
        self._meters = _SeriesSums(model.meters, model.quantum)
        self._pairs = _SeriesSums(model.pairs, model.quantum)
        self._shown = [ShownVolume(np.nan, np.nan, np.nan, np.nan)] * observations.n_bins
        self._known = np.zeros((observations.n_bins, len(model.meters)))
        self.novel_bins = 0
        for index in range(observations.n_bins):
            self._add(index)

    def _add(self, index: int) -> None:
        model = self._model
        slots = model.season.slots(self._times[index])
        if model.is_novel(slots):
            self.novel_bins += 1
            return
        readings = self._columns.readings(index)
        comparison = model.compare(readings, slots, drift=False).comparison
        if not comparison.meters.usable().any():
            return
        self._shown[index] = shown_volume(comparison, model.network.n_nodes)
        self._known[index] = ~np.isnan(readings.totals)
        self._volume.add(comparison.volume)
        self._meters.add(comparison.meters)
        if comparison.pairs:
            self._pairs.add(comparison.pairs)

    def timeline(self) -> Timeline:
        observed, expected, low, high = np.array(self._shown).T
        return Timeline(self._times, observed=observed, expected=expected, low=low, high=high)

    def mean(self) -> NetworkComparison | None:
        """None if no bin could be compared."""
        if self._meters.is_empty:
            return None
        model = self._model
        history: float = model.bins
        if not model.season.daily:
            # A fading mean is as precise as a plain one over twice its memory.
            history = min(history, 2 * model.season.memory[ALL_BINS])
        return NetworkComparison(
            volume=self._volume.mean(history),
            meters=self._meters.mean(history),
            pairs=None if self._pairs.is_empty else self._pairs.mean(history),
            all_pairs_observed=self._columns.all_pairs_observed and model.all_pairs_observed,
        )

    def overlap(self) -> Floats:
        """For each two meters, the share of their bins in which both were known."""
        together = self._known.T @ self._known
        alone = np.diag(together)
        return ratio(together, np.sqrt(np.outer(alone, alone)), 1.0)
