"""Judge a bin from the bins before it, then learn from it."""

from datetime import datetime

import numpy as np

from jaxnet.core.results import Verdict
from jaxnet.monitoring.forecast import warm_up
from jaxnet.monitoring.forecast.roster import Match
from jaxnet.monitoring.judge.explanation import explain, volume_seen
from jaxnet.monitoring.judge.scoring import Scorer

_EXTREME = 0.01


def step(scorer: Scorer, match: Match, index: int, time: datetime | None, alpha: float | None) -> Verdict:
    """The verdict on one bin. With alpha None the bin is only learned."""
    model = scorer.model
    readings, slots = model.read(match, index), model.season.slots(time)
    if np.isnan(readings.totals).all():
        return Verdict(time, None, None, notes=["No totals or link loads in this bin."])
    model.note_steps(readings.totals)
    model.pairs_complete &= readings.complete
    model.bins += 1
    if not model.ready:
        warm_up.hold(model, readings, slots)
        if model.bins >= model.season.warm_up:
            warm_up.finish(model, scorer)
        return Verdict(time, None, None, notes=[f"Learning: verdicts start after {model.season.warm_up} bins."])

    outlook, workings = model.look(readings, slots)
    scores = scorer.score(outlook)
    if model.novel(slots) or np.isnan(scores.statistics).all():
        model.learn(outlook, workings)
        return Verdict(time, None, None, notes=["Learning: no earlier bin is like this one."])
    p_values = scorer.family_p_values(scores)
    p_value = float(np.nanmin(p_values))
    suspects = explain(scorer, outlook, scores, p_values, alpha) if alpha and p_value <= alpha else []
    seen, expected, band = volume_seen(model, outlook)

    # An incident counts once among the past scores, or it would raise the thresholds for months.
    # Scores that stay extreme for longer than any shift is waited out are the way things are now.
    model.extreme_run = model.extreme_run + 1 if p_value < _EXTREME else 0
    settled = outlook.meters.forecast.usable(outlook.meters.values) & (np.abs(model.meters.run[0]) < 0.5)
    if not 1 < model.extreme_run <= model.season.patience + 2:
        model.tails.record(scores.statistics)
        model.correlation.learn_surprise(scores.surprise / scores.spread, settled)
    shifted = model.learn(outlook, workings)
    notes = ["A lasting change is taken as the new normal from here on."] if shifted else []
    return Verdict(time, alpha is not None and p_value <= alpha, p_value, suspects, seen, expected, band, notes)
