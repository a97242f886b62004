"""A rate for every pair, consistent with what the meters read on average."""

import numpy as np

from jaxnet.core.arrays import Floats, Ints, ratio, union
from jaxnet.core.baselines.gravity import Loads, fit_listed_to_loads, fit_to_loads
from jaxnet.core.pair_values import PairValues
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.columns import WindowColumns
from jaxnet.monitoring.forecast.network.keys import N_SIDES, meter_keys, pair_ends
from jaxnet.monitoring.forecast.network.watched import ABSENT
from jaxnet.monitoring.tuning import TUNING


def rates_among(model: Model, places: Ints, loads: Floats) -> Floats:
    """A dense matrix for some watched nodes, at which their meters read what `loads` has for them.

    It scales the learned pairs, or where there are none the gravity model.
    """
    watched = model.watched
    size = len(places)
    volume = float(ratio((loads - model.meters.steady)[model.meters.n_readings > 0].sum(), model.meters.overall.sum()))
    loads = np.where(model.meters.n_readings > 0, loads, np.nan)[watched.meters_of(places)]
    least = _unseen_rate(model)
    even_spread = np.nansum(loads) / max(2 * size * size, 1)
    rates = np.full((size, size), least if model.all_pairs_observed else even_spread)
    position = np.full(watched.n_nodes, ABSENT)
    position[places] = np.arange(size)
    sources, destinations = (position[ends] for ends in watched.pair_places)
    learned = (model.pairs.n_readings > 0) & (sources != ABSENT) & (destinations != ABSENT)
    cells = (sources * size + destinations)[learned]
    rates.flat[cells] = volume * model.pairs.overall[learned] + model.pairs.steady[learned] + least
    np.fill_diagonal(rates, 0.0)
    # Where only some pairs are observed, the others make up the loads.
    fixed = np.zeros(0, int) if model.all_pairs_observed else cells
    if len(fixed) < size * (size - 1):
        fit_to_loads(rates, Loads(*np.split(loads, [size, 2 * size])), watched.routing(places), fixed)
    rates = np.maximum(rates, least)
    np.fill_diagonal(rates, 0.0)
    return rates


def network_rates(model: Model, loads: Floats) -> PairValues:
    """Between all the roster's nodes, given the watched meters' loads. In a large network most pairs have none."""
    size = len(model.roster)
    if model.roster.is_small:
        return PairValues.from_matrix(rates_among(model, np.arange(size), loads))
    sent, received = _node_loads(model, loads)
    keys = model.pair_ledger.listed
    sources, destinations = pair_ends(keys)
    rates = PairValues(size, sources * size + destinations, model.pair_ledger.usual(keys).mean)
    if not model.all_pairs_observed:
        rates = _with_gravity(rates, sent, received)
    return fit_listed_to_loads(rates, sent, received)


def window_rates(model: Model, observations: Observations) -> PairValues:
    """The mean seasonal rates over a window's bins, in its node order."""
    loads = np.zeros(len(model.meters))
    for index in range(observations.n_bins):
        loads += model.expect(observations.time(index)).loads
    known = network_rates(model, loads / observations.n_bins)
    positions = WindowColumns(model.roster, observations).positions
    if max(observations.n_nodes, known.size) <= TUNING.core_nodes:
        # The padding is the row and column of every node that the model does not know.
        rates = np.pad(known.dense, (0, 1), constant_values=_unseen_rate(model))[np.ix_(positions, positions)]
        np.fill_diagonal(rates, 0.0)
        return PairValues.from_matrix(rates)
    column = np.full(known.size, ABSENT)
    column[positions[positions != ABSENT]] = np.flatnonzero(positions != ABSENT)
    sources, destinations = (column[ends] for ends in known.ends)
    present = (sources != ABSENT) & (destinations != ABSENT)
    cells = sources * observations.n_nodes + destinations
    return PairValues.from_sums(observations.n_nodes, cells[present], known.values[present])


def _node_loads(model: Model, loads: Floats) -> tuple[Floats, Floats]:
    """What each node of the roster sends and receives. Those with no series follow the volume of the others."""
    watched = model.watched
    usual = model.bursts.ledger.usual(meter_keys(np.arange(len(model.roster)))).mean.reshape(N_SIDES, -1)
    forecast = loads[: N_SIDES * watched.n_nodes].reshape(N_SIDES, -1)
    usual *= ratio(forecast.sum(), usual[:, watched.nodes].sum(), 1.0)
    has_readings = model.meters.n_readings[: N_SIDES * watched.n_nodes].reshape(N_SIDES, -1) > 0
    usual[:, watched.nodes] = np.where(has_readings, forecast, usual[:, watched.nodes])
    return usual[0], usual[1]


def _with_gravity(observed: PairValues, sent: Floats, received: Floats) -> PairValues:
    """The observed pairs, and the gravity model on the pairs that have one of the busiest nodes at an end."""
    size = observed.size
    n_hubs = max(TUNING.gravity_pairs // (2 * size), 2)
    senders = np.argsort(-sent)[:n_hubs]
    receivers = np.argsort(-received)[:n_hubs]
    from_hubs = senders[:, None] * size + np.flatnonzero(received)
    to_hubs = np.flatnonzero(sent)[:, None] * size + receivers
    cells = union(observed.cells, from_hubs, to_hubs)
    cells = cells[cells % (size + 1) != 0]
    sources, destinations = np.divmod(cells, size)
    known = observed.at(cells)
    return PairValues(
        size, cells, np.where(known > 0, known, ratio(sent[sources] * received[destinations], sent.sum()))
    )


def _unseen_rate(model: Model) -> float:
    """The rate of a pair that the history never showed."""
    return TUNING.unseen_events * model.quantum / (max(model.bins, 1) * max(len(model.roster), 1))
