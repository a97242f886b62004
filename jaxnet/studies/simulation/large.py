"""Large, sparse synthetic networks, for tests and benchmarks at the sizes of computer networks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats
from jaxnet.core.pair_values import PairValues
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.routing import meter_matrix
from jaxnet.studies.simulation.cases import REAL_DATA_INTERIOR_METERS, Case, RandomSeed, simulate

# Rates are log-normal, with these standard deviations of the logarithm. They were chosen by judgement, so that a few
# pairs carry most of the traffic, and are not fitted to any data.
_RATE_SPREAD = 1.8
_HIDDEN_RATE_SPREAD = 1.0
# The share of pairs that the paper observes in its section "CTU-13 Dataset".
CTU_OBSERVED = 0.2


class CtuSize(NamedTuple):
    """A row of the paper's table. Meters cannot tell hidden nodes apart, so `ctu_case` has no use for their number."""

    bins: int
    nodes: int
    pairs: int
    hidden_nodes: int
    hidden_pairs: int


# The thirteen scenarios of the CTU-13 botnet captures, from the table in that section.
CTU_SIZES = {
    1: CtuSize(7, 510, 1566, 2280, 4428),
    2: CtuSize(6, 114, 249, 283, 337),
    3: CtuSize(68, 333, 977, 2463, 2466),
    4: CtuSize(5, 414, 1737, 9, 27),
    5: CtuSize(2, 246, 652, 59, 67),
    6: CtuSize(3, 200, 380, 2, 5),
    7: CtuSize(2, 93, 161, 11, 14),
    8: CtuSize(20, 3031, 8799, 57, 106),
    9: CtuSize(6, 485, 1799, 706, 3372),
    10: CtuSize(6, 260, 1088, 25, 131),
    11: CtuSize(1, 53, 162, 7, 19),
    12: CtuSize(2, 290, 697, 861, 1829),
    13: CtuSize(17, 272, 814, 267, 345),
}


def ctu_case(seed: RandomSeed, size: CtuSize, anomalous: bool, observed: float = CTU_OBSERVED) -> Case:
    """A synthetic network with hubs, in which every node has some traffic. The anomaly is traffic with hidden nodes."""
    rng = np.random.default_rng(seed)
    popularity = _zipf(size.nodes)
    linked = _links_to_hubs(rng, popularity, size.pairs)
    baseline = np.zeros(linked.shape)
    baseline[linked] = rng.lognormal(0.0, _RATE_SPREAD, linked.sum())
    hidden = np.zeros((2, size.nodes))
    if anomalous:
        directions = rng.integers(2, size=size.hidden_pairs)
        known_ends = rng.choice(size.nodes, size.hidden_pairs, p=popularity)
        np.add.at(hidden, (directions, known_ends), rng.lognormal(0.0, _HIDDEN_RATE_SPREAD, size.hidden_pairs))
    return simulate(
        rng,
        baseline,
        rates=baseline,
        bins=size.bins,
        observed=observed,
        meters=REAL_DATA_INTERIOR_METERS,
        hidden=hidden,
    )


def sparse_case(
    seed: RandomSeed,
    nodes: int,
    pairs_each: int = 3,
    bins: int = 20,
    hubs: bool = False,
    raised: Mapping[tuple[int, int], float] | None = None,
) -> tuple[Observations, sparse.csr_array]:
    """The totals and the baseline of a network too large for (P, P) arrays.

    Each node has `pairs_each` partners, drawn evenly or, with `hubs`, by Zipf's law. `raised` adds to some pairs.
    """
    rng = np.random.default_rng(seed)
    popularity = _zipf(nodes) if hubs else np.ones(nodes) / nodes
    owners = np.repeat(np.arange(nodes), pairs_each)
    partners = rng.choice(nodes, len(owners), p=popularity)
    partners = np.where(partners == owners, (partners + 1) % nodes, partners)
    # Hubs send as well as receive.
    partner_sends = rng.random(len(owners)) < (0.5 if hubs else 0.0)
    cells = np.unique(np.where(partner_sends, partners * nodes + owners, owners * nodes + partners))
    baseline = PairValues(nodes, cells, rng.lognormal(0.0, _RATE_SPREAD, len(cells)))

    raised = raised or {}
    raised_cells = np.array([source * nodes + destination for source, destination in raised], int)
    rates = PairValues.from_sums(nodes, np.r_[cells, raised_cells], np.r_[baseline.values, list(raised.values())])
    counts = rng.poisson(rates.values, (bins, len(rates.cells)))
    no_routes = sparse.csr_array((0, nodes**2))
    totals = (meter_matrix(nodes, no_routes, rates.cells) @ counts.T).T
    return Observations(totals[:, :nodes], totals[:, nodes:]), baseline.sparse()


def _zipf(nodes: int) -> Floats:
    """Each node's chance of being drawn, in inverse proportion to its rank."""
    weights = 1 / np.arange(1, nodes + 1)
    return weights / weights.sum()


def _links_to_hubs(rng: np.random.Generator, popularity: Floats, pairs: int) -> Bools:
    """Which pairs have traffic. Each has one end drawn by popularity, and runs in a random direction."""
    size = len(popularity)
    everyone = np.arange(size)
    linked = np.zeros((size, size), bool)
    # One link for each node comes first, so that none is left silent.
    hubs = rng.choice(size, size, p=popularity)
    hubs = np.where(hubs == everyone, (hubs + 1) % size, hubs)
    sends = rng.random(size) < 0.5
    linked[np.where(sends, everyone, hubs), np.where(sends, hubs, everyone)] = True
    while linked.sum() < pairs:
        missing = int(pairs - linked.sum())
        hubs = rng.choice(size, missing, p=popularity)
        others = rng.integers(size, size=missing)
        hub_sends = rng.random(missing) < 0.5
        linked[np.where(hub_sends, hubs, others), np.where(hub_sends, others, hubs)] = True
        np.fill_diagonal(linked, False)
    return linked
