"""Start a model from its first bins, which had no forecast to be judged against."""

import warnings

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.monitoring.forecast.correlation import Correlation
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.roster import Readings
from jaxnet.monitoring.judge.scoring import Scorer

_PASSES = 3


def hold(model: Model, readings: Readings, slots: Ints) -> None:
    pairs = np.full(len(model.pairs), np.nan) if readings.pairs is None else readings.pairs
    model.meters.held, model.pairs.held = (
        np.vstack([model.meters.held, readings.totals]),
        np.vstack([model.pairs.held, pairs]),
    )
    model.held_slots = np.vstack([model.held_slots, slots])


def finish(model: Model, scorer: Scorer) -> None:
    """Replay the held bins without their outliers. Early passes learn the noise; the last also learns the scores."""
    totals, pairs, slots = model.meters.held, model.pairs.held, model.held_slots
    groups = slots[:, 3] if not model.season.daily else slots[:, 1:3].max(axis=1) * model.season.coarse
    outlying, pair_outlying = (_outliers(table, groups, model.quantum) for table in (totals, pairs))
    spoiled = _outliers(np.nansum(totals, axis=1, keepdims=True), groups, model.quantum)[:, 0]
    totals, pairs = np.where(outlying, np.nan, totals), np.where(pair_outlying, np.nan, pairs)
    for remaining in range(_PASSES, 0, -1):
        model.reset_means()
        model.correlation = Correlation()
        model.correlation.add(np.full(len(model.meters), -1))
        for series in (model.volume, model.meters, model.pairs):
            noise = series.noise
            noise.bins, noise.count, noise.shared_weight = 0, 0 * noise.count, 0 * noise.shared_weight
            noise.products, series.regression = 0 * noise.products, 0 * series.regression
        for index in np.flatnonzero(~spoiled & ~np.isnan(totals).all(axis=1)):
            outlook, workings = model.look(Readings(totals[index], pairs[index], False), slots[index])
            if remaining == 1 and not model.novel(slots[index]):
                model.tails.record(scorer.score(outlook).statistics)
            model.learn(outlook, workings, trusted=True)
    model.meters.held, model.pairs.held, model.held_slots = totals[:0], pairs[:0], slots[:0]
    model.ready = True


def _outliers(table: Floats, groups: Ints, quantum: float) -> Bools:
    """Readings far from the median of their slot, on a scale that suits both counts and volumes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a meter may have no known reading yet
        usual = np.full_like(table, np.nan)
        for group in np.flatnonzero(np.bincount(groups) >= 3):
            usual[groups == group] = np.nanmedian(table[groups == group], axis=0)
        offset = 2 * quantum + 0.1 * usual
        distance = np.abs(np.log((table + offset) / (usual + offset)))
        spread = np.nanquantile(distance, 0.75, axis=0) if table.size else 0.0
        return (usual > 0) & (distance > 5 * np.sqrt(spread**2 + quantum / (usual + offset)))
