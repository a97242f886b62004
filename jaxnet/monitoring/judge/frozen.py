"""Judge a window of any length against a model that does not learn from it."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import ratio
from jaxnet.core.results import Assessment, Timeline
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.forecast import Window
from jaxnet.monitoring.forecast.model import Model, Outlook, Part
from jaxnet.monitoring.forecast.roster import Match
from jaxnet.monitoring.forecast.series import Series
from jaxnet.monitoring.judge.explanation import explain, volume_seen
from jaxnet.monitoring.judge.scoring import Scorer


class _Sums(NamedTuple):
    series: Series
    window: Window


def assess(scorer: Scorer, observations: Observations, alpha: float) -> Assessment:
    scorer, match, notes = _covering(scorer, observations)
    model = scorer.model
    history = min(model.bins, 2 * model.season.memory[0] if not model.season.daily else model.bins)
    times = [observations.time(index) for index in range(observations.n_bins)]
    line, known = np.full((4, len(times)), np.nan), np.zeros((len(times), len(model.meters)))
    sums: dict[int, _Sums] = {}
    novel = 0
    for index, time in enumerate(times):
        readings, slots = match.readings(index), model.season.slots(time)
        if model.novel(slots):
            novel += 1
            continue
        outlook = model.look(readings, slots, drifting=False)[0]
        if not outlook.meters.forecast.usable(readings.totals).any():
            continue
        seen, expected, band = volume_seen(model, outlook)
        line[:, index], known[index] = (seen, expected, *band), ~np.isnan(readings.totals)
        for place, (series, part) in enumerate(
            zip((model.volume, model.meters, model.pairs), outlook[:3], strict=True)
        ):
            if part:
                sums.setdefault(place, _Sums(series, Window(part.forecast))).window.add(*part)
    if novel:
        notes.append(f"{novel} bin(s) fall at a time of day or kind of day that the history lacks, and were left out.")
    timeline = Timeline(times, *line)
    if not sums:
        return Assessment(None, [], [*notes, "No reading has a history to be judged against."], timeline)

    parts = {
        place: Part(*window.average(series.noise.inflation(window.bins, history)))
        for place, (series, window) in sums.items()
    }
    outlook = Outlook(parts[0], parts[1], parts.get(2), match.complete and model.pairs_complete)
    together = known.T @ known
    scores = scorer.score(outlook, ratio(together, np.sqrt(np.outer(np.diag(together), np.diag(together))), 1.0))
    if np.isnan(scores.statistics).all():
        return Assessment(None, [], [*notes, "No reading has a history to be judged against."], timeline)
    p_values = scorer.family_p_values(scores)
    p_value = float(np.nanmin(p_values))
    suspects = explain(scorer, outlook, scores, p_values, alpha, len(times)) if p_value <= alpha else []
    return Assessment(p_value, suspects, notes, timeline)


def _covering(scorer: Scorer, observations: Observations) -> tuple[Scorer, Match, list[str]]:
    """A scorer whose model has room for the window's new nodes and pairs. The given model is left as it is."""
    roster = deepcopy(scorer.model.roster)
    trial = Match(roster, observations)
    if not any([trial.enrol(index, False) for index in range(observations.n_bins)]):  # noqa: C419
        return scorer, Match(scorer.model.roster, observations), []
    model: Model = deepcopy(scorer.model)
    match = Match(model.roster, observations)
    for index in range(observations.n_bins):
        model.read(match, index)
    new = len(model.roster.nodes) - len(scorer.model.roster.nodes)
    treatment = (
        "are judged against a small rate" if observations.exhaustive else "are not judged unless it read them as 0"
    )
    return (
        Scorer(model),
        match,
        [f"{new} node(s) have no traffic in the baseline's history, and {treatment}."] if new else [],
    )
