"""Judge each bin from the bins before it, then have the model learn it."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from jaxnet.core.results import Verdict
from jaxnet.monitoring.forecast.comparing import ComparedBin, compare, compare_bursts
from jaxnet.monitoring.forecast.model import Model, Shifted
from jaxnet.monitoring.forecast.network.columns import BinReadings, WindowColumns
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.forecast.series.patience import Patience
from jaxnet.monitoring.forecast.series.season import Timing
from jaxnet.monitoring.incidents.standing import Standing, standing_of
from jaxnet.monitoring.judge.blame import assign_blame, clear_bursts, continues_change, to_be_watched
from jaxnet.monitoring.judge.early_stops import judge_stops
from jaxnet.monitoring.judge.one_bin import Judgement, judge_bin, no_verdict, unlike_any_before
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.monitoring.judge.traces import SeenBin
from jaxnet.monitoring.silence.attendance import Silence
from jaxnet.monitoring.tuning import TUNING

# The passes over the warm-up. Each starts from what the last one learned of the noise.
_VARIANCE_PASS, _TAIL_PASS, _SCORE_PASS = range(3)
# An empty bin in closed hours with this p-value shows that the forecast has yet to learn them. A judgement.
_UNLEARNED_P_VALUE = 0.05


class Taken(NamedTuple):
    verdict: Verdict
    seen: SeenBin | None = None  # None if the bin had no forecast
    standing: Standing = Standing()


class Learner:
    """Passes bins between a model and its judge. The model learns what scores are normal, so it needs both."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.scorer = Scorer(model, on_device=False)

    def take(
        self,
        columns: WindowColumns,
        index: int,
        *,
        alpha: float,
        patience: Patience,
        silence: Silence = Silence.NONE,
        has_budget: bool = False,
    ) -> Taken:
        """Judge one bin of a window and learn it. At an alpha of 0 nothing is flagged, so no suspects are sought."""
        model = self.model
        time = columns.observations.time(index)
        model.watch(model.meet(columns, index))
        readings = columns.readings(model.watched, index)
        if readings.is_blank:
            return Taken(no_verdict(time, "No totals or link loads in this bin."))
        timing = model.season.timing(time)
        is_outage = silence is Silence.OVERDUE and model.ready
        if not is_outage:
            model.count_bin(readings, timing.slots)
        if not model.ready:
            return Taken(self._warm_up_with(readings, time, alpha))

        compared = compare(model, readings, timing)
        seen = SeenBin(model.watched, compared.comparison)
        judgement = None
        if not model.is_novel(timing.slots):
            judgement = judge_bin(self.scorer, compared.comparison, time=time, alpha=alpha, has_budget=has_budget)
        verdict = unlike_any_before(time) if judgement is None else judgement.verdict
        if is_outage:
            return Taken(verdict, seen, standing_of(model))
        if silence is Silence.CLOSED and judgement is not None and verdict.anomalous:
            verdict = replace(verdict, anomalous=False, p_value=1.0, suspects=[], notes=["Such bins are always empty."])
        shifted = None
        if judgement is None:
            model.learn_trusted(compared, bounded=True)
        elif silence is Silence.CLOSED and judgement.calibration.p_value <= _UNLEARNED_P_VALUE:
            model.learn_closed(compared)
        else:
            shifted = self._learn_judged(columns, index, compared, judgement, patience)
            if shifted.volume.any() or shifted.meters.any():
                verdict = replace(verdict, notes=["A lasting change is taken as the new normal from here on."])
        standing = standing_of(model, shifted)
        model.learn_bursts(compared.comparison.bursts, readings)
        model.review()
        return Taken(verdict, seen, standing)

    def _warm_up_with(self, readings: BinReadings, time: datetime | None, alpha: float) -> Verdict:
        """The ledgers need no forecast, so they learn from the start."""
        model = self.model
        alarm = judge_stops(model, time, alpha) if readings.has_no_pairs else None
        bursts = compare_bursts(model, readings, None)
        if len(bursts.keys) and model.bursts.recorded >= TUNING.visits_to_be_judged:
            scores = np.full(len(Family), np.nan)
            scores[Family.BURST] = bursts.scores.max()
            model.learn_scores(scores)
        model.learn_bursts(bursts, readings)
        model.review()
        if model.bins >= model.season.warm_up:
            self.finish_warm_up()
        return alarm or no_verdict(time, f"Learning: verdicts start after {model.season.warm_up} bins.")

    def finish_warm_up(self) -> None:
        """Replay the bins kept so far, if any. Outliers teach no mean, but they do show what tails are usual."""
        model = self.model
        if model.warm_up is None:
            return
        early_bins = model.warm_up.bins(model.season, model.quantum)
        for turn in (_VARIANCE_PASS, _TAIL_PASS, _SCORE_PASS):
            model.restart()
            for early in early_bins:
                timing = Timing(early.slots)
                if turn != _VARIANCE_PASS and not model.is_novel(early.slots):
                    compared = compare(model, early.readings, timing)
                    if turn == _TAIL_PASS:
                        model.learn_warm_up_tails(compared)
                    else:
                        model.learn_scores(self.scorer.score(compared.comparison).by_family)
                if early.cleaned is not None:
                    model.learn_trusted(compare(model, early.cleaned, timing), bounded=turn != _VARIANCE_PASS)
        model.end_warm_up()

    def _learn_judged(
        self, columns: WindowColumns, index: int, compared: ComparedBin, judgement: Judgement, patience: Patience
    ) -> Shifted:
        model = self.model
        scored = judgement.scored
        bursts = clear_bursts(compared.comparison.bursts, judgement.calibration)
        blame = assign_blame(model, compared, bursts, judgement.spells)
        # One change counts once among the past scores, however long it lasts.
        if not (judgement.calibration.p_value <= TUNING.clear_p_value and continues_change(model, blame)):
            model.learn_scores(scored.by_family)
            model.learn_surprise(scored.meters.surprise / scored.meters.spread, compared.comparison.meters.usable)
        model.learn_slow_changes(judgement.slow_changes, scored.steps)

        joiners = to_be_watched(model, compared.comparison, bursts)
        if not joiners.are_none:
            before = model.watched
            model.watch(joiners)
            compared = compare(model, columns.readings(model.watched, index), compared.meters.rates.timing)
            spells = [spell.regrouped(before, model.watched) for spell in judgement.spells]
            blame = assign_blame(model, compared, bursts, spells)
        return model.learn(compared, blame, patience)
