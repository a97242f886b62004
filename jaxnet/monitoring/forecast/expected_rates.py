"""A rate for every pair, consistent with what the meters read on average."""

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.baselines.gravity import Loads, fit_to_loads
from jaxnet.monitoring.forecast.model import Model


def pair_rates(model: Model, loads: Floats) -> Floats:
    """Scale the learned pairs, or where there are none the gravity model, until the meters read `loads`."""
    roster, size, seen = model.roster, len(model.roster.nodes), model.pairs.visits[0] > 0
    loads = np.where(model.meters.visits[0] > 0, loads, np.nan)
    learned = float(ratio(np.nansum(loads), model.meters.overall.sum())) * model.pairs.overall[seen]
    small, cells = unseen_rate(model), roster.pairs[seen] @ [size, 1]
    rates = np.full((size, size), small if model.pairs_complete else np.nansum(loads) / max(2 * size * size, 1))
    rates.flat[cells] = learned + small
    np.fill_diagonal(rates, 0.0)
    fixed = cells[:0] if model.pairs_complete else cells
    if len(fixed) < size * (size - 1):
        fit_to_loads(rates, Loads(*np.split(loads, [size, 2 * size])), roster.routing(), fixed)
    rates = np.maximum(rates, small)
    np.fill_diagonal(rates, 0.0)
    return rates


def unseen_rate(model: Model) -> float:
    """The rate of a pair never seen: a node's unseen pairs together expect half an event in the whole history."""
    return 0.5 * model.quantum / (max(model.bins, 1) * max(len(model.roster.nodes), 1))
