"""Choose the nodes and links that are long gone, so that a model does not grow for ever as names come and go."""

from datetime import timedelta
from math import ceil

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.monitoring.forecast.network.keys import N_SIDES, link_marks, node_and_side, node_marks, pair_ends
from jaxnet.monitoring.forecast.network.ledger import Ledger
from jaxnet.monitoring.forecast.network.roster import Roster
from jaxnet.monitoring.forecast.network.watched import ABSENT, Kept, Watched
from jaxnet.monitoring.tuning import TUNING


def marks_of(watched: Watched) -> Ints:
    """The keys under which a ledger notes when each watched node, and then each link, was last heard of."""
    return np.concatenate([node_marks(watched.nodes), link_marks(np.arange(len(watched.links)))])


def still_heard(
    watched: Watched,
    unheard_bins: Ints,
    width: timedelta | None,
    *,
    is_small: bool,
    meters_in_question: Bools,
    pairs_in_question: Bools,
) -> Kept:
    """What keeps its series. `unheard_bins` has an entry for each of `marks_of(watched)`."""
    n_node_meters = N_SIDES * watched.n_nodes
    nodes_in_question = np.logical_or(*meters_in_question[:n_node_meters].reshape(N_SIDES, -1))
    for places in watched.pair_places:
        nodes_in_question[places[pairs_in_question]] = True
    in_question = np.concatenate([nodes_in_question, meters_in_question[n_node_meters:]])
    usual_wait = TUNING.small_network_absence if is_small else TUNING.large_network_absence
    wait = np.where(in_question, _in_bins(TUNING.absence_in_question, width), _in_bins(usual_wait, width))
    keeps_node, keeps_link = np.split(unheard_bins < wait, [watched.n_nodes])

    routes = watched.routes[:, :3].astype(int)
    route_ends = routes[keeps_link[routes[:, 0]], 1:]
    keeps_node[watched.places(route_ends.ravel())] = True
    sources, destinations = watched.pair_places
    return Kept(
        nodes=np.flatnonzero(keeps_node),
        pairs=np.flatnonzero(keeps_node[sources] & keeps_node[destinations]),
        links=np.flatnonzero(keeps_link),
        n_core_nodes=int(keeps_node[: watched.n_core_nodes].sum()),
    )


def still_named(roster: Roster, watched: Watched, meters: Ledger, pairs: Ledger) -> Bools:
    """Which nodes stay in the roster."""
    stays = watched.places(np.arange(len(roster))) != ABSENT
    if roster.is_small:  # where only a node that is gone has no series
        return stays
    with_entries, _ = node_and_side(meters.listed[meters.listed >= 0])
    for nodes in (with_entries, *pair_ends(pairs.listed), roster.latest.pair_ends):
        stays[nodes] = True
    # Each change between large and small begins or drops many series. So a network near the edge stays large.
    n_staying = int(stays.sum())
    if TUNING.small_again_nodes < n_staying <= TUNING.core_nodes:
        n_spared = TUNING.core_nodes + 1 - n_staying
        stays[np.flatnonzero(~stays)[-n_spared:]] = True
    return stays


def _in_bins(absence: timedelta, width: timedelta | None) -> int:
    """Never less than the ledgers remember."""
    return max(TUNING.bins_to_forget, ceil(absence / width) if width else 0)
