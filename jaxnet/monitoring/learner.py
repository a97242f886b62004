"""Judge each bin from the bins before it, then have the model learn it."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.core.results import Verdict
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network import BinReadings, WindowColumns
from jaxnet.monitoring.judge.one_bin import judge_bin, no_verdict, unlike_any_before
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.monitoring.tuning import TUNING


class Learner:
    """Passes bins between a model and its judge. The model learns what scores are normal, so it needs both."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.scorer = Scorer(model)

    def take(self, columns: WindowColumns, index: int, alpha: float) -> Verdict:
        """Judge one bin of a window and learn it. At an alpha of 0 nothing is flagged, so no suspects are sought."""
        model = self.model
        time = columns.observations.time(index)
        model.make_room(columns, index)
        readings = columns.readings(index)
        if np.isnan(readings.totals).all():
            return no_verdict(time, "No totals or link loads in this bin.")
        slots = model.season.slots(time)
        model.count_bin(readings, slots)
        if model.ready:
            return self._judge_then_learn(readings, slots, time, alpha)
        if model.bins >= model.season.warm_up:
            self.finish_warm_up()
        return no_verdict(time, f"Learning: verdicts start after {model.season.warm_up} bins.")

    def finish_warm_up(self) -> None:
        """Replay the bins kept so far, if any. Early passes learn the variances; the last also learns the scores."""
        model = self.model
        if model.warm_up is None:
            return
        early_bins = model.warm_up.without_outliers(model.season, model.quantum)
        for passes_left in reversed(range(TUNING.warm_up_passes)):
            model.restart()
            for early in early_bins:
                compared = model.compare(early.readings, early.slots)
                if passes_left == 0 and not model.is_novel(early.slots):
                    model.learn_warm_up_scores(self.scorer.score(compared.comparison).by_family)
                model.learn(compared, trusted=True)
        model.end_warm_up()

    def _judge_then_learn(self, readings: BinReadings, slots: Ints, time: datetime | None, alpha: float) -> Verdict:
        model = self.model
        compared = model.compare(readings, slots)
        if model.is_novel(slots):
            model.learn(compared)
            return unlike_any_before(time)
        scored = self.scorer.score(compared.comparison)
        verdict = judge_bin(model, compared.comparison, scored, time=time, alpha=alpha)
        if verdict.p_value is None:
            model.learn(compared)
            return verdict
        model.learn_scores(
            compared.comparison.meters,
            scores=scored.by_family,
            p_value=verdict.p_value,
            surprise=scored.meters.surprise / scored.meters.spread,
        )
        shifted = model.learn(compared)
        if shifted:
            return replace(verdict, notes=["A lasting change is taken as the new normal from here on."])
        return verdict
