"""Choose the nodes and pairs that get series of their own. The rest are followed in the ledgers alone."""

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.monitoring.forecast.network.columns import NewLinks, WindowColumns
from jaxnet.monitoring.forecast.network.keys import N_SIDES, meter_keys, node_and_side, pair_ends, pair_keys
from jaxnet.monitoring.forecast.network.ledger import Ledger
from jaxnet.monitoring.forecast.network.watched import ABSENT, Joiners, Kept, Watched
from jaxnet.monitoring.tuning import TUNING


def arrivals(watched: Watched, columns: WindowColumns, index: int, links: NewLinks, *, were_observed: bool) -> Joiners:
    """What is watched from the bin that first shows it: links with their nodes, and in a small network everything.

    `were_observed` says that every pair has been observed in every bin so far.
    """
    roster = columns.roster
    route_ends = columns.positions[links.ends]
    nodes = np.arange(len(roster)) if roster.is_small else np.unique(route_ends)
    nodes = nodes[watched.places(nodes) == ABSENT]
    pairs = pair_keys(*columns.positions[columns.read_pairs(index)].T) if roster.is_small else np.zeros(0, np.int64)
    from_records = columns.observations.exhaustive
    return Joiners(
        nodes=nodes,
        silent_nodes=np.array([from_records or str(roster.names[node]) in roster.idle for node in nodes], bool),
        pairs=np.sort(pairs[watched.pair_series(pairs) == ABSENT]),
        silent_pairs=were_observed and columns.all_pairs_observed,
        links=links.names,
        routes=np.column_stack([links.link, route_ends, links.weight]),
    )


def now_busy(watched: Watched, meters: Ledger, pairs: Ledger) -> Joiners:
    """What has traffic often enough for a forecast to be of use. The busiest nodes come first, for the core."""
    keys = meters.listed[meters.listed >= 0]
    nodes, _ = node_and_side(keys[meters.usual(keys).activity >= TUNING.joining_activity])
    busy_pairs = pairs.listed[pairs.usual(pairs.listed).activity >= TUNING.joining_activity]
    joiners = _unwatched(watched, nodes, busy_pairs, silent=False)
    traffic = _by_side(meters.usual(meter_keys(joiners.nodes)).mean).sum(0)
    return joiners._replace(nodes=joiners.nodes[np.argsort(-traffic, kind="stable")])


def suspected(watched: Watched, nodes: Ints, pairs: Ints) -> Joiners:
    """Quiet nodes and pairs that have raised an alarm."""
    return _unwatched(watched, nodes, pairs, silent=True)


def still_needed(
    watched: Watched, meters: Ledger, pairs: Ledger, *, meters_in_question: Bools, pairs_in_question: Bools
) -> Kept:
    """What keeps its series. The nodes that have a forecast to be judged by come first, and make the core."""
    keeps_pair = pairs_in_question | (pairs.usual(watched.pairs).activity >= TUNING.leaving_activity)
    is_active = meters.usual(watched.meter_keys).activity >= TUNING.leaving_activity
    is_judged = np.logical_or(*_by_side(is_active))
    is_judged[watched.places(watched.routes[:, 1:3].ravel().astype(int))] = True
    is_waiting = np.logical_or(*_by_side(meters_in_question[: len(is_active)]))
    for places in watched.pair_places:
        is_waiting[places[keeps_pair]] = True
    judged = np.flatnonzero(is_judged)
    nodes = np.concatenate([judged, np.flatnonzero(is_waiting & ~is_judged)])
    links = np.arange(len(watched.links))
    return Kept(nodes, np.flatnonzero(keeps_pair), links, n_core_nodes=min(len(judged), TUNING.core_nodes))


def all_the_rest(watched: Watched, n_nodes: int, pairs: Ledger) -> Joiners:
    """What has had traffic but has no series, for a network that is small again."""
    return _unwatched(watched, np.arange(n_nodes), pairs.listed, silent=False)


def _unwatched(watched: Watched, nodes: Ints, pairs: Ints, silent: bool) -> Joiners:
    pairs = np.unique(pairs[watched.pair_series(pairs) == ABSENT])
    nodes = np.unique(np.concatenate([nodes, *pair_ends(pairs)]))
    nodes = nodes[watched.places(nodes) == ABSENT]
    return Joiners(nodes=nodes, silent_nodes=np.full(len(nodes), silent), pairs=pairs, silent_pairs=silent)


def _by_side(values: Floats | Bools) -> np.ndarray:
    return values.reshape(N_SIDES, -1)
