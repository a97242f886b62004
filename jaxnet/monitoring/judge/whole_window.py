"""Judge a window of any length by its mean readings, and by the largest burst in it."""

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.results import Assessment, Timeline
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.bursts import BurstComparison
from jaxnet.monitoring.forecast.comparing import NetworkComparison, compare
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.columns import WindowColumns
from jaxnet.monitoring.forecast.network.keys import Listed
from jaxnet.monitoring.forecast.series.comparison import Comparison, Forecast
from jaxnet.monitoring.forecast.series.season import ALL_BINS
from jaxnet.monitoring.forecast.series.seasonal import SeasonalSeries
from jaxnet.monitoring.judge.naming.changes import Evidence
from jaxnet.monitoring.judge.naming.explanation import explain
from jaxnet.monitoring.judge.p_values import Calibration
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.monitoring.judge.volume import ShownVolume, shown_volume
from jaxnet.monitoring.tuning import TUNING

_NO_HISTORY = "No reading has a history to be judged against."


def judge_window(scorer: Scorer, observations: Observations, alpha: float) -> Assessment:
    model = scorer.model.with_room_for(observations)
    notes = _new_node_notes(len(model.roster) - len(scorer.model.roster), observations)
    if model.watched is not scorer.model.watched:
        scorer = Scorer(model, on_device=True)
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
    calibration = Calibration(model, scored.by_family, sums.n_compared)
    evidence = Evidence(model, mean, scored, calibration, alpha, bins=sums.n_compared)
    suspects = explain(evidence) if calibration.p_value <= alpha else []
    return Assessment(calibration.p_value, suspects, notes, timeline)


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
        self._tail_shapes = series.tail_shapes()
        self._terms = series.variance.terms(quantum)
        self.is_empty = True
        self._bins = np.zeros(len(series))
        self._readings = np.zeros(len(series))
        self._means = np.zeros(len(series))
        self._squared_levels = np.zeros(len(series))

    def add(self, comparison: Comparison) -> None:
        usable = comparison.usable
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
        return Comparison(
            np.where(seen, self._readings / bins, np.nan), forecast, self._tail_shapes, np.zeros_like(mean)
        )


class _WindowSums:
    """A window's bins, each compared with its seasonal forecast, and summed."""

    def __init__(self, model: Model, observations: Observations) -> None:
        self._model = model
        self._columns = WindowColumns(model.roster, observations)
        self._times = [observations.time(index) for index in range(observations.n_bins)]
        self._volume = _SeriesSums(model.volume, model.quantum)
        self._meters = _SeriesSums(model.meters, model.quantum)
        self._pairs = _SeriesSums(model.pairs, model.quantum)
        self._shown = [ShownVolume(np.nan, np.nan, np.nan, np.nan)] * observations.n_bins
        self._known = np.zeros((observations.n_bins, len(model.watched.core_meters)))
        self._bursts: list[BurstComparison] = []
        self._listed_pairs: list[Listed] = []
        self._is_balanced = True
        self.novel_bins = 0
        for index in range(observations.n_bins):
            self._add(index)

    def _add(self, index: int) -> None:
        model = self._model
        timing = model.season.timing(self._times[index])
        if model.is_novel(timing.slots):
            self.novel_bins += 1
            return
        readings = self._columns.readings(model.watched, index)
        comparison = compare(model, readings, timing, drift=False).comparison
        if not comparison.meters.usable.any() and (model.roster.is_small or readings.is_blank):
            return
        self._shown[index] = shown_volume(model, comparison)
        self._known[index] = ~np.isnan(readings.totals[model.watched.core_meters])
        self._bursts.append(comparison.bursts)
        self._listed_pairs.append(comparison.listed_pairs)
        self._is_balanced &= comparison.is_balanced
        self._volume.add(comparison.volume)
        self._meters.add(comparison.meters)
        if comparison.pairs:
            self._pairs.add(comparison.pairs)

    @property
    def n_compared(self) -> int:
        return len(self._bursts)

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
            bursts=self._mean_bursts(),
            listed_pairs=self._mean_pairs(),
            all_pairs_observed=self._columns.all_pairs_observed and model.all_pairs_observed,
            is_balanced=self._is_balanced,
            has_no_pairs=self._columns.observations.need_not_balance and not self._is_balanced,
        )

    def _mean_bursts(self) -> BurstComparison:
        """Each meter as it was in the bin of its highest score, with its mean reading."""
        every = BurstComparison(*map(np.concatenate, zip(*self._bursts, strict=True)))
        order = np.lexsort((-every.scores, every.keys))
        _, first = np.unique(every.keys[order], return_index=True)
        highest = BurstComparison._make(column[order[first]] for column in every)
        return highest._replace(readings=Listed.of(every.keys, every.readings).values / self.n_compared)

    def _mean_pairs(self) -> Listed:
        keys, counts = map(np.concatenate, zip(*self._listed_pairs, strict=True))
        return Listed.of(keys, counts / self.n_compared)

    def overlap(self) -> Floats:
        """For each two of the core's meters, the share of their bins in which both were known."""
        together = self._known.T @ self._known
        alone = np.diag(together)
        return ratio(together, np.sqrt(np.outer(alone, alone)), 1.0)
