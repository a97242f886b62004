"""A rate for every pair, consistent with what the meters read on average."""

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.baselines.gravity import Loads, fit_to_loads
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network import WindowColumns
from jaxnet.monitoring.tuning import TUNING


def pair_rates(model: Model, loads: Floats) -> Floats:
    """Scale the learned pairs, or where there are none the gravity model, until the meters read `loads`."""
    size = model.network.n_nodes
    loads = np.where(model.meters.n_readings > 0, loads, np.nan)
    volume = float(ratio(np.nansum(loads), model.meters.overall.sum()))
    least = _unseen_rate(model)
    even_spread = np.nansum(loads) / max(2 * size * size, 1)
    rates = np.full((size, size), least if model.all_pairs_observed else even_spread)
    learned = model.pairs.n_readings > 0
    cells = model.network.cells[learned]
    rates.flat[cells] = volume * model.pairs.overall[learned] + least
    np.fill_diagonal(rates, 0.0)
    # Where only some pairs are observed, the others make up the loads.
    fixed = np.zeros(0, int) if model.all_pairs_observed else cells
    if len(fixed) < size * (size - 1):
        fit_to_loads(rates, Loads(*np.split(loads, [size, 2 * size])), model.network.routing(), fixed)
    rates = np.maximum(rates, least)
    np.fill_diagonal(rates, 0.0)
    return rates


def window_rates(model: Model, observations: Observations) -> Floats:
    """The mean seasonal rates over a window's bins, in its node order."""
    loads = np.zeros(len(model.meters))
    for index in range(observations.n_bins):
        loads += model.expect(observations.time(index)).loads
    known = pair_rates(model, loads / observations.n_bins)
    # The padding is the row and column of every node that the model does not know.
    position = WindowColumns(model.network, observations).node_position
    rates = np.pad(known, (0, 1), constant_values=_unseen_rate(model))[np.ix_(position, position)]
    np.fill_diagonal(rates, 0.0)
    return rates


def _unseen_rate(model: Model) -> float:
    """The rate of a pair that the history never showed."""
    return TUNING.unseen_events * model.quantum / (max(model.bins, 1) * max(model.network.n_nodes, 1))
