"""Judge the bin that follows a model's history."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from jaxnet.core.clock import seconds_of
from jaxnet.core.results import Verdict
from jaxnet.monitoring.forecast.comparing import NetworkComparison
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.forecast.slow_changes import SlowChanges
from jaxnet.monitoring.judge.lasting import Spell, find_spells
from jaxnet.monitoring.judge.naming.changes import Evidence
from jaxnet.monitoring.judge.naming.explanation import explain
from jaxnet.monitoring.judge.p_values import Calibration
from jaxnet.monitoring.judge.scoring import Scored, Scorer
from jaxnet.monitoring.judge.volume import shown_volume
from jaxnet.monitoring.tuning import TUNING

# A flood has so many times the most traffic that is usual, and is flagged at this alpha. Both are judgements.
_FLOOD_FACTOR = 10
_FLOOD_ALPHA = 0.05


class Judgement(NamedTuple):
    """A verdict, and what the model is to learn from the bin's judging."""

    verdict: Verdict
    scored: Scored
    calibration: Calibration
    slow_changes: SlowChanges  # with this bin in them
    spells: list[Spell]


def judge_bin(
    scorer: Scorer, comparison: NetworkComparison, *, time: datetime | None, alpha: float, has_budget: bool = False
) -> Judgement | None:
    """None if no reading has a history to be judged against."""
    model = scorer.model
    scored = scorer.score(comparison)
    if scored.is_empty:
        return None
    slow_changes = model.slow_changes.advanced(
        model.watched, scored.steps, np.nan if time is None else seconds_of(time)
    )
    if comparison.meters.usable.any():
        scored.by_family[Family.LASTING] = slow_changes.highest
    calibration = Calibration(model, scored.by_family)
    verdict = _verdict(model, comparison, calibration.p_value, time)
    if has_budget and is_flood(verdict):
        alpha = max(alpha, _FLOOD_ALPHA)
    spells = find_spells(slow_changes, model.watched, calibration, max(alpha, TUNING.clear_p_value))
    evidence = Evidence(model, comparison, scored, calibration, alpha, time=time)
    if calibration.p_value <= alpha:
        verdict = replace(verdict, anomalous=True, suspects=explain(evidence, spells))
    return Judgement(verdict, scored, calibration, slow_changes, spells)


def is_flood(verdict: Verdict) -> bool:
    """Such a bin opens an incident under any budget, although where bursts are common its p-value is not small."""
    if verdict.observed is None or verdict.band is None or verdict.p_value is None:
        return False
    return verdict.p_value <= _FLOOD_ALPHA and verdict.observed > _FLOOD_FACTOR * verdict.band[1]


def _verdict(model: Model, comparison: NetworkComparison, p_value: float, time: datetime | None) -> Verdict:
    volume = shown_volume(model, comparison)
    return Verdict(
        time=time,
        anomalous=False,
        p_value=p_value,
        observed=volume.observed,
        expected=volume.expected,
        band=(volume.low, volume.high),
    )


def no_verdict(time: datetime | None, *reasons: str) -> Verdict:
    return Verdict(time, anomalous=None, p_value=None, notes=list(reasons))


def unlike_any_before(time: datetime | None) -> Verdict:
    return no_verdict(time, "Learning: no earlier bin is like this one.")
