"""A rate for every pair, consistent with the meters' expected readings."""

import numpy as np

from jaxnet.history.model import Model
from jaxnet.model.arrays import Floats, ratio

_SWEEPS = 40


def pair_rates(model: Model, loads: Floats) -> Floats:
    """Scale the learned pairs, or where there are none the gravity model, until the meters read `loads`."""
    roster, size = model.roster, len(model.roster.nodes)
    loads = np.where(model.meters.visits[0] > 0, loads, np.nan)
    volume = float(ratio(np.nansum(loads), model.meters.overall.sum()))
    source, destination = roster.pairs[model.pairs.visits[0] > 0].T
    learned = volume * model.pairs.overall[model.pairs.visits[0] > 0]
    small = unseen_rate(model)
    rates = np.full((size, size), small if model.pairs_complete else np.nansum(loads) / max(2 * size * size, 1))
    np.fill_diagonal(rates, 0.0)
    rates[source, destination] = learned + small
    routes = roster.routing()[~np.isnan(loads[2 * size :])]
    sent, received, routed = loads[:size], loads[size : 2 * size], loads[2 * size :]
    routed, coverage = routed[~np.isnan(routed)], routes.sum(axis=0).reshape(size, size)
    for _ in range(_SWEEPS):
        if len(routed):
            pull = routes.T @ ratio(routed, routes @ rates.ravel(), 1.0)
            rates *= ratio(pull.reshape(size, size), coverage, 1.0)
        rates *= np.nan_to_num(ratio(sent, rates.sum(axis=1), 1.0), nan=1.0)[:, None]
        rates *= np.nan_to_num(ratio(received, rates.sum(axis=0), 1.0), nan=1.0)
        if not model.pairs_complete:
            rates[source, destination] = learned
    rates = np.maximum(rates, small)
    np.fill_diagonal(rates, 0.0)
    return rates


def unseen_rate(model: Model) -> float:
    """The rate of a pair never seen: a node's unseen pairs together expect half an event in the whole history."""
    return 0.5 * model.quantum / (max(model.bins, 1) * max(len(model.roster.nodes), 1))
