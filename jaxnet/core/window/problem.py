"""A window and its baseline, in the form that every estimator and test starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints, ratio, spans, union
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_DENSE_NODES
from jaxnet.core.pair_values import PairValues, is_among, locate
from jaxnet.core.types import Node
from jaxnet.core.window.excess import ROUNDING
from jaxnet.core.window.observations import SIDES, Observations
from jaxnet.core.window.routing import meter_matrix


class Views(NamedTuple):
    """Entries of A, in the order of their pairs: a view is one pair inside one meter."""

    meter: Ints
    pair: Ints
    weight: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Meters with the observed pairs taken out, so that each observed pair has one view: its own.

    A cell is a pair's position i * P + j. The meters are P egresses, P ingresses, H routes, and then
    one for each cell of `direct`. A pair is free if it is not observed, and in play if it is free or direct.
    Observed pairs with no baseline and no traffic are neither: their rate is 0, and they cost nothing.
    """

    nodes: list[Node]
    baseline: PairValues
    observed: Ints | None  # sorted cells; None if every pair is
    routes: sparse.csr_array  # (H, P * P)
    direct: Ints  # sorted cells
    readings: Floats  # (T, meters), NaN where unknown
    history: float | None = None  # how many bins the baseline is the mean of; None if it is exact
    overdrawn: Floats | float = 0.0  # by how much inexact observed pairs exceed each meter, summed over the bins
    # The window's observed cells, and its routes, of which the baseline has only a guess.
    guessed_pairs: Ints = field(default_factory=lambda: np.arange(0))
    guessed_routes: Ints = field(default_factory=lambda: np.arange(0))

    @classmethod
    def build(cls, observations: Observations, baseline: PairValues, history: float | None = None) -> "Problem":
        return cls._observing(_observed_cells(observations), observations, baseline, history)

    def without_guesses(self, observations: Observations) -> "Problem":
        """What a test may judge. Guessed pairs count in their totals alone, and guessed routes not at all."""
        problem = self
        if self.is_direct(self.guessed_pairs).any():
            observed = observations.cells if self.observed is None else self.observed
            kept = observed[~is_among(observed, self.guessed_pairs)]
            problem = self._observing(kept, observations, self.baseline, self.history)
            problem = replace(problem, guessed_pairs=self.guessed_pairs, guessed_routes=self.guessed_routes)
        if not len(self.guessed_routes):
            return problem
        readings = problem.readings.copy()
        readings[:, 2 * self.size + self.guessed_routes] = np.nan
        return replace(problem, readings=readings)

    @classmethod
    def _observing(
        cls, observed: Ints | None, observations: Observations, baseline: PairValues, history: float | None
    ) -> "Problem":
        routes, totals = observations.routes, observations.totals
        direct = _direct_cells(observations, baseline, observed)
        readings: Floats = totals
        overdrawn: Floats | float = 0.0
        if observations.n_observed:
            pair_readings = _pair_readings(observations, direct)
            # An unknown pair count spreads to the totals that hold it: their remainder is unknown too.
            rest = totals - (meter_matrix(observations.n_nodes, routes, direct) @ pair_readings.T).T
            if not np.array_equal(rest, np.rint(rest), equal_nan=True):
                rest[np.abs(rest) <= ROUNDING * totals] = 0.0
            overdrawn = np.pad(-rest.sum(axis=0, where=rest < 0), (0, len(direct)))
            readings = np.hstack([np.maximum(rest, 0.0), pair_readings])
        return cls(
            nodes=observations.nodes,
            baseline=baseline,
            observed=observed,
            routes=routes,
            direct=direct,
            readings=readings,
            history=history,
            overdrawn=overdrawn,
        )

    @property
    def size(self) -> int:
        return self.baseline.size

    @property
    def n_bins(self) -> int:
        return len(self.readings)

    @property
    def n_totals(self) -> int:
        return 2 * self.size + int(self.routes.shape[0])

    @property
    def n_meters(self) -> int:
        return int(self.readings.shape[1])

    @property
    def n_free(self) -> int:
        return 0 if self.observed is None else self.size * (self.size - 1) - len(self.observed)

    @property
    def has_readings(self) -> bool:
        return bool(self.known_bins.any()) or self.n_free < self.size * (self.size - 1)

    @cached_property
    def known(self) -> Bools:
        return ~np.isnan(self.readings)

    @cached_property
    def known_bins(self) -> Floats:
        return self.known.sum(axis=0).astype(float)

    @cached_property
    def means(self) -> Floats:
        """Each meter's mean reading; 0 for one that is never known, which callers mask by `known_bins`."""
        return ratio(self.readings.sum(axis=0, where=self.known) - self.overdrawn, self.known_bins)

    @cached_property
    def expected(self) -> Floats:
        return self.loads(self.baseline.cells, self.baseline.values)

    @cached_property
    def residual(self) -> Floats:
        return np.where(self.known_bins > 0, self.means - self.expected, 0.0)

    @property
    def end_sign(self) -> Floats:
        """1 for each egress, -1 for each ingress and 0 for any other meter: every pair adds 0 to such a sum."""
        return np.repeat([1.0, -1.0, 0.0], [self.size, self.size, self.n_meters - 2 * self.size])

    def is_free(self, cells: Ints) -> Bools:
        if self.observed is None:
            return np.zeros(np.shape(cells), bool)
        return (cells % (self.size + 1) != 0) & ~is_among(cells, self.observed)

    def is_direct(self, cells: Ints) -> Bools:
        """Of cells in play, those that are not free. The list to look in is far shorter than for `is_free`."""
        return is_among(cells, self.direct)

    def is_in_play(self, cells: Ints) -> Bools:
        return self.is_free(cells) | self.is_direct(cells)

    @cached_property
    def free_grid(self) -> Bools:
        """The free pairs as a (P, P) mask, for the methods that work on every pair."""
        if self.size > MAX_DENSE_NODES:
            raise InputError(
                f"this needs a value for every pair, which stops at {MAX_DENSE_NODES:,} nodes, and the network has "
                f"{self.size:,}; use the default method and start, or fewer nodes (--max-nodes, --prefix)"
            )
        free = np.full((self.size, self.size), self.observed is not None)
        if self.observed is not None:
            np.fill_diagonal(free, False)
            free.flat[self.observed] = False
        return free

    def cells_in_play(self) -> Ints:
        """All of them, sorted. Unless every pair is observed, they are of the order of P²."""
        if not self.n_free:
            return self.direct
        mask = self.free_grid.copy()
        mask.flat[self.direct] = True
        return np.flatnonzero(mask)

    @cached_property
    def routed(self) -> Views:
        """The routes' entries on free pairs, sorted by cell, which stands in the place of the pair."""
        cells = self.routes.indices.astype(np.int64)
        meters = 2 * self.size + np.repeat(np.arange(self.routes.shape[0]), np.diff(self.routes.indptr))
        order = np.argsort(cells, kind="stable")
        order = order[self.is_free(cells[order])]
        return Views(meters[order], cells[order], self.routes.data[order])

    @cached_property
    def largest_weights(self) -> Floats:
        """What one event adds to each meter, at most. It is 1 but for routes."""
        largest = np.zeros(self.n_meters)
        np.maximum.at(largest, self.routed.meter, self.routed.weight)
        return np.where(largest > 0, largest, 1.0)

    def meter_name(self, meter: int) -> str:
        if meter >= self.n_totals:
            source, destination = divmod(self.direct[meter - self.n_totals], self.size)
            return f"the pair {self.nodes[source]} -> {self.nodes[destination]}"
        side, node = divmod(meter, self.size)
        if side < len(SIDES):
            return f"the {SIDES[side]} of {self.nodes[node]}"
        return f"route {meter - 2 * self.size}"

    def views(self, cells: Ints) -> Views:
        """The entries of A for these cells, all of them in play."""
        place, is_direct = locate(cells, self.direct)
        low, is_routed = locate(cells, self.routed.pair)
        high = low.copy()
        high[is_routed] = np.searchsorted(self.routed.pair, cells[is_routed], "right")
        counts = 2 - is_direct + high - low
        first = counts.cumsum() - counts
        meter, weight = np.empty(counts.sum(), np.int32), np.ones(counts.sum())
        source, destination = np.divmod(cells, self.size)
        meter[first] = np.where(is_direct, self.n_totals + place, source)
        meter[first[~is_direct] + 1] = self.size + destination[~is_direct]
        pair, entry = spans(low, high)
        at = first[pair] + 2 + entry - low[pair]
        meter[at], weight[at] = self.routed.meter[entry], self.routed.weight[entry]
        return Views(meter, np.repeat(np.arange(len(cells), dtype=np.int32), counts), weight)

    def matrix(self, cells: Ints) -> sparse.csc_array:
        """The columns of A for these cells, all of them in play."""
        views = self.views(cells)
        starts = np.searchsorted(views.pair, np.arange(len(cells) + 1)).astype(np.int32)
        return sparse.csc_array((views.weight, views.meter, starts), (self.n_meters, len(cells)))

    def loads(self, cells: Ints, rates: Floats) -> Floats:
        """What each meter reads under these rates: A times the rates."""
        views = self.views(cells)
        return np.bincount(views.meter, views.weight * rates[views.pair], self.n_meters).astype(float)

    def gather(self, cells: Ints, values: Floats) -> Floats:
        """For each cell, the weighted sum of its meters' values: A transposed times the values."""
        views = self.views(cells)
        return np.bincount(views.pair, views.weight * values[views.meter], len(cells)).astype(float)


def _observed_cells(observations: Observations) -> Ints | None:
    """Sorted, without the pairs that are unknown in every bin. None if every pair is observed."""
    if observations.all_observed:
        return None
    counts, cells = observations.listed_counts, observations.listed_cells
    gaps, gap_counts = np.unique(counts.indices[np.isnan(counts.data)], return_counts=True)
    never_known = gaps[gap_counts == observations.n_bins]
    observed = np.delete(cells, never_known) if len(never_known) else cells
    is_sorted = (observed[1:] >= observed[:-1]).all()
    return observed if is_sorted else np.sort(observed)


def _direct_cells(observations: Observations, baseline: PairValues, observed: Ints | None) -> Ints:
    """The observed pairs that have a baseline or any traffic."""
    if observed is not None and not len(observed):
        return observed
    busy = observations.listed_cells[union(observations.listed_counts.indices)]
    cells = union(baseline.cells, busy)
    return cells if observed is None else cells[is_among(cells, observed)]


def _pair_readings(observations: Observations, direct: Ints) -> Floats:
    counts = observations.listed_counts
    place, kept = locate(observations.listed_cells[counts.indices], direct)
    bins = np.repeat(np.arange(observations.n_bins), np.diff(counts.indptr))
    readings = np.zeros((observations.n_bins, len(direct)))
    readings[bins[kept], place[kept]] = counts.data[kept]
    return readings
