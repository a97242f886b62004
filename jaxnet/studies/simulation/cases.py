"""Poisson traffic at given rates, and what the paper's meters read of it.

Seeded studies depend on the order in which this package draws random numbers, so keep that order.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import SMALL_NETWORK, Floats, Ints
from jaxnet.core.types import Moment, Node, Width
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.routing import meter_matrix

RandomSeed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator

# The paper has 2 interior meters in "Simulation Results", and 10 in "CTU-13 Dataset" and "Taxi Dataset".
SIMULATED_INTERIOR_METERS = 2
REAL_DATA_INTERIOR_METERS = 10
# In the paper's simulation an interior meter sums 7 pairs of 10 nodes, and on real data "0.7 P nodes". That is read
# here as 0.7 P pairs.
_METERED_PAIRS_PER_NODE = 0.7


class Case(NamedTuple):
    """A simulated window of traffic, with the truth behind it.

    A detector under test may read `observations` and `baseline`. The other fields are for judging its answer.
    P is the number of known nodes. Rates are per bin, and matrices have senders in the rows.

    Attributes:
        observations: what the meters read in each bin.
        baseline: the rates of normal traffic, (P, P).
        rates: the true rates in this window, (P, P). They differ from `baseline` where an anomaly changed a pair.
        hidden: the true rates to and from hidden nodes, which no meter names, (2, P). Row 0 is what each known node
            sends to them, and row 1 what it receives from them.
        pair_means: each pair's mean count over the window, (P, P): what someone who saw every pair would measure.
    """

    observations: Observations
    baseline: Floats
    rates: Floats
    hidden: Floats
    pair_means: Floats

    @property
    def anomalous(self) -> bool:
        """The right verdict: whether any rate differs from the baseline, or a hidden node has traffic."""
        return bool(self.hidden.any() or (self.rates != self.baseline).any())


def simulate(
    rng: np.random.Generator,
    baseline: Floats,
    rates: Floats,
    bins: int,
    observed: float | Ints = 0.0,
    meters: int | sparse.csr_array = SIMULATED_INTERIOR_METERS,
    hidden: Floats | None = None,
    *,
    nodes: Sequence[Node] | None = None,
    start: Moment | None = None,
    bin: Width | None = None,
) -> Case:
    """Poisson traffic at `rates`, and with hidden nodes at `hidden`. The other arguments are those of `meter`."""
    if hidden is None:
        hidden = np.zeros((2, len(rates)))
    cells = np.flatnonzero(rates)
    counts = rng.poisson(rates.ravel()[cells], (bins, len(cells)))
    hidden_counts = rng.poisson(hidden.ravel(), (bins, hidden.size))
    pair_means = np.zeros_like(rates)
    pair_means.flat[cells] = counts.mean(axis=0)
    observations = meter(
        rng,
        baseline,
        cells=cells,
        counts=counts,
        observed=observed,
        meters=meters,
        hidden_counts=hidden_counts,
        nodes=nodes,
        start=start,
        bin=bin,
    )
    return Case(observations=observations, baseline=baseline, rates=rates, hidden=hidden, pair_means=pair_means)


def meter(
    rng: np.random.Generator,
    baseline: Floats,
    cells: Ints,
    counts: Floats | Ints,
    observed: float | Ints,
    meters: int | sparse.csr_array,
    hidden_counts: Floats | Ints | int = 0,
    *,
    nodes: Sequence[Node] | None = None,
    start: Moment | None = None,
    bin: Width | None = None,
) -> Observations:
    """Traffic as the paper sees it: through node totals, interior meters and some observed pairs.

    Args:
        rng: draws the routes and the observed pairs, where they are not given.
        baseline: the usual rates, (P, P). Routes are drawn among the pairs that have one.
        cells: the pairs that `counts` is about, each as i * P + j.
        counts: their traffic in each bin, (T, cells).
        observed: the share of all pairs that are observed, or their sorted cells.
        meters: the number of interior meters, or their routes.
        hidden_counts: traffic with hidden nodes, (T, 2P), which is added to egress and then ingress.
        nodes: as for `Observations`.
        start: as for `Observations`.
        bin: as for `Observations`.
    """
    size = len(baseline)
    routes = _random_routes(rng, baseline, meters) if isinstance(meters, int) else meters
    observed_cells = observed if isinstance(observed, np.ndarray) else _random_cells(rng, size, share=observed)
    readings = (meter_matrix(size, routes, cells) @ counts.T).T
    readings[:, : 2 * size] += hidden_counts
    egress, ingress, flows = np.split(readings, [size, 2 * size], axis=1)
    return Observations(
        egress,
        ingress,
        flows=flows,
        routes=routes,
        pairs=np.column_stack(np.divmod(observed_cells, size)),
        pair_counts=_observed_counts(cells, counts, observed_cells, size),
        nodes=nodes,
        start=start,
        bin=bin,
    )


def with_gaps(case: Case, share: float, seed: RandomSeed) -> Case:
    """The case with a random share of its readings unknown."""
    rng = np.random.default_rng(seed)

    def thinned(readings: Floats) -> Floats:
        return np.where(rng.random(readings.shape) < share, np.nan, readings)

    window = case.observations
    observations = Observations(
        thinned(window.egress),
        thinned(window.ingress),
        flows=thinned(window.flows),
        routes=window.routes,
        pairs=window.pairs,
        pair_counts=thinned(window.pair_counts.toarray()),
    )
    return case._replace(observations=observations)


def _random_routes(rng: np.random.Generator, baseline: Floats, meters: int) -> sparse.csr_array:
    size = len(baseline)
    usual_cells = np.flatnonzero(baseline)
    length = min(round(_METERED_PAIRS_PER_NODE * size), len(usual_cells))
    routed = np.array([rng.choice(usual_cells, length, replace=False) for _ in range(meters)], int).ravel()
    rows = np.repeat(np.arange(meters), length)
    return sparse.csr_array((np.ones(len(routed)), (rows, routed)), (meters, size**2))


def _random_cells(rng: np.random.Generator, size: int, share: float) -> Ints:
    chosen = np.sort(rng.choice(size * (size - 1), round(share * size * (size - 1)), replace=False))
    return chosen + chosen // size + 1  # steps over the diagonal


def _observed_counts(cells: Ints, counts: Floats | Ints, observed_cells: Ints, size: int) -> Floats | sparse.csr_array:
    """The counts of the observed cells, (T, observed). Those that are not among `cells` have no traffic."""
    _, in_cells, in_observed = np.intersect1d(cells, observed_cells, assume_unique=True, return_indices=True)
    shared = counts[:, in_cells]
    shape = len(counts), len(observed_cells)
    if size <= SMALL_NETWORK:
        table = np.zeros(shape)
        table[:, in_observed] = shared
        return table
    bins, columns = np.nonzero(shared)
    return sparse.csr_array((shared[bins, columns], (bins, in_observed[columns])), shape)
