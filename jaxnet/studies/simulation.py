"""Simulated networks: the paper's small ones, and hub-heavy ones of the sizes in its CTU-13 table."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.errors import check_choice
from jaxnet.core.pair_values import PairValues
from jaxnet.core.window.observations import Observations, meter_matrix

SCENARIOS = ("clean", "rates", "hidden", "vanish")


class CtuSize(NamedTuple):
    bins: int
    nodes: int
    pairs: int
    hidden_nodes: int
    hidden_pairs: int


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


class Case(NamedTuple):
    """A simulated window with its truth."""

    observations: Observations
    baseline: Floats
    rates: Floats  # the true rates between known nodes
    hidden: Floats  # (2, P): what each node sends to hidden nodes, and receives from them
    pair_means: Floats  # what an observer of every pair would have measured

    @property
    def anomalous(self) -> bool:
        return bool(self.hidden.any() or (self.rates != self.baseline).any())


def paper_baseline(rng: np.random.Generator, nodes: int = 10) -> Floats:
    return rng.gamma(1.75, 1.0, (nodes, nodes)) * _some_pairs(rng, nodes, 0.65)


def paper_case(
    seed: Any, scenario: str = "clean", bins: int = 100, observed: float = 0.0, nodes: int = 10, size: float = 1.0
) -> Case:
    """One trial of the paper's simulation. `size` multiplies the anomaly.

    `rates` adds Gamma(0.75) traffic to a fifth of the pairs; `hidden` links an unseen node to a fifth
    of the nodes in each direction; `vanish` removes a fifth of the baseline's pairs.
    """
    check_choice("scenario", scenario, SCENARIOS)
    rng = np.random.default_rng(seed)
    baseline = paper_baseline(rng, nodes)
    rates, hidden = baseline.copy(), np.zeros((2, nodes))
    while scenario != "clean" and size > 0 and not hidden.any() and (rates == baseline).all():
        if scenario == "rates":
            rates += size * rng.gamma(0.75, 1.0, rates.shape) * _some_pairs(rng, nodes, 0.2)
        elif scenario == "hidden":
            hidden = size * rng.gamma(1.75, 1.0, hidden.shape) * (rng.random(hidden.shape) < 0.2)
        else:
            rates *= 1 - min(size, 1.0) * _some_pairs(rng, nodes, 0.2)
    return simulate(rng, baseline, rates, bins, observed, hidden=hidden)


def ctu_case(seed: Any, size: CtuSize, anomalous: bool, observed: float = 0.2) -> Case:
    """A synthetic network with hubs and log-normal rates, in which every node has some traffic."""
    rng = np.random.default_rng(seed)
    count = size.nodes
    popularity = 1 / np.arange(1, count + 1)
    popularity /= popularity.sum()
    linked = np.zeros((count, count), bool)
    hubs, sends = rng.choice(count, count, p=popularity), rng.random(count) < 0.5
    hubs = np.where(hubs == np.arange(count), (hubs + 1) % count, hubs)
    linked[np.where(sends, np.arange(count), hubs), np.where(sends, hubs, np.arange(count))] = True
    while (missing := size.pairs - linked.sum()) > 0:
        ends = np.stack([rng.choice(count, missing, p=popularity), rng.integers(count, size=missing)])
        ends = np.where(rng.random(missing) < 0.5, ends, ends[::-1])
        linked[ends[0], ends[1]] = True
        np.fill_diagonal(linked, False)
    baseline, hidden = np.zeros((count, count)), np.zeros((2, count))
    baseline[linked] = rng.lognormal(0.0, 1.8, linked.sum())
    if anomalous:
        touched = rng.integers(2, size=size.hidden_pairs), rng.choice(count, size.hidden_pairs, p=popularity)
        np.add.at(hidden, touched, rng.lognormal(0.0, 1.0, size.hidden_pairs))
    return simulate(rng, baseline, baseline, size.bins, observed, meters=10, hidden=hidden)


def sparse_case(
    seed: Any,
    nodes: int,
    pairs_each: int = 3,
    bins: int = 20,
    hubs: bool = False,
    raised: dict[Any, float] | None = None,
) -> tuple[Observations, sparse.csr_array]:
    """Totals and baseline of a network too large for (P, P) arrays, with log-normal rates as in `ctu_case`.

    Each node has `pairs_each` partners, drawn evenly or, with `hubs`, by Zipf's law. `raised` adds to some pairs.
    """
    rng = np.random.default_rng(seed)
    popularity = 1 / np.arange(1, nodes + 1) if hubs else np.ones(nodes)
    own = np.repeat(np.arange(nodes), pairs_each)
    partner = rng.choice(nodes, len(own), p=popularity / popularity.sum())
    partner = np.where(partner == own, (partner + 1) % nodes, partner)
    cells = np.unique(np.where(rng.random(len(own)) < 0.5 * hubs, partner * nodes + own, own * nodes + partner))
    baseline = PairValues(nodes, cells, rng.lognormal(0.0, 1.8, len(cells)))
    added = np.array([i * nodes + j for i, j in raised or {}], int)
    rates = PairValues.from_sums(nodes, np.r_[cells, added], np.r_[baseline.values, list((raised or {}).values())])
    counts = rng.poisson(rates.values, (bins, len(rates.cells)))
    totals = (meter_matrix(nodes, sparse.csr_array((0, nodes**2)), rates.cells) @ counts.T).T
    return Observations(totals[:, :nodes], totals[:, nodes:]), baseline.sparse()


def simulate(
    rng: np.random.Generator,
    baseline: Floats,
    rates: Floats,
    bins: int,
    observed: float | Ints = 0.0,
    meters: Any = 2,
    hidden: Floats | None = None,
    **labels: Any,
) -> Case:
    """Poisson traffic at `rates`, seen through node totals, interior meters and some observed pairs."""
    hidden = np.zeros((2, len(rates))) if hidden is None else hidden
    cells = np.flatnonzero(rates)
    counts = rng.poisson(rates.ravel()[cells], (bins, len(cells)))
    unseen = rng.poisson(hidden.ravel(), (bins, hidden.size))
    means = np.zeros_like(rates)
    means.flat[cells] = counts.mean(axis=0)
    return Case(meter(rng, baseline, cells, counts, observed, meters, unseen, **labels), baseline, rates, hidden, means)


def meter(
    rng: np.random.Generator,
    baseline: Floats,
    cells: Ints,
    counts: Any,
    observed: float | Ints,
    meters: Any,
    unseen: Any = 0,
    **labels: Any,
) -> Observations:
    """The paper's view of `counts` (T, cells): each interior meter sums 0.7 P random baseline pairs.

    `meters` is their number or their routes, and `observed` a share of all pairs or their sorted cells.
    `unseen` is added to egress and ingress.
    """
    size, support = len(baseline), np.flatnonzero(baseline)
    routes, length = meters, min(round(0.7 * size), len(support))
    if isinstance(meters, int):
        routed = np.array([rng.choice(support, length, replace=False) for _ in range(meters)], int).ravel()
        routes = sparse.csr_array(
            (np.ones(len(routed)), (np.repeat(np.arange(meters), length), routed)), (meters, size**2)
        )
    if not isinstance(observed, np.ndarray):
        chosen = np.sort(rng.choice(size * (size - 1), round(observed * size * (size - 1)), replace=False))
        observed = chosen + chosen // size + 1  # steps over the diagonal
    totals = (meter_matrix(size, routes, cells) @ counts.T).T
    totals[:, : 2 * size] += unseen
    _, seen, place = np.intersect1d(cells, observed, assume_unique=True, return_indices=True)
    bins, column = np.nonzero(counts[:, seen])
    pair_counts = sparse.csr_array((counts[bins, seen[column]], (bins, place[column])), (len(counts), len(observed)))
    egress, ingress, flows = np.split(totals, [size, 2 * size], axis=1)
    return Observations(
        egress, ingress, flows, routes, np.column_stack(np.divmod(observed, size)), pair_counts, **labels
    )


def with_gaps(case: Case, share: float, seed: Any) -> Case:
    """The case with a random share of its readings unknown."""
    rng, window = np.random.default_rng(seed), case.observations
    tables = window.egress, window.ingress, window.flows, window.pair_counts.toarray()
    egress, ingress, flows, counts = (np.where(rng.random(table.shape) < share, np.nan, table) for table in tables)
    return case._replace(observations=Observations(egress, ingress, flows, window.routes, window.pairs, counts))


def _some_pairs(rng: np.random.Generator, nodes: int, share: float) -> Any:
    return (rng.random((nodes, nodes)) < share) & ~np.eye(nodes, dtype=bool)
