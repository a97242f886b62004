"""A window and its baseline, in the form that every estimator and test starts from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.core.observations import ROUNDING, Observations, meter_matrix


@dataclass(frozen=True, eq=False)
class Problem:
    """Meters with the observed pairs taken out, so that each observed pair has one view: its own.

    A cell is a pair's position i * P + j. The meters are P egresses, P ingresses, H routes, and then
    one for each cell of `direct`. Observed pairs with no baseline and no traffic are in neither
    `free` nor `direct`: their rate is 0, and millions of them cost nothing.
    """

    nodes: list[Any]
    baseline: Floats  # (P, P)
    free: Bools  # (P, P): pairs that are not observed
    routes: sparse.csr_array  # (H, P * P)
    direct: Ints  # sorted cells
    readings: Floats  # (T, meters), NaN where unknown

    @classmethod
    def build(cls, observations: Observations, baseline: Floats) -> "Problem":
        size, totals, counts, cells = (
            observations.n_nodes,
            observations.totals,
            observations.pair_counts,
            observations.cells,
        )
        free = ~np.eye(size, dtype=bool)
        if not len(cells):
            return cls(observations.nodes, baseline, free, observations.routes, cells, totals)
        observed = np.ones(len(cells), bool)
        gaps, gap_counts = np.unique(counts.indices[np.isnan(counts.data)], return_counts=True)
        observed[gaps[gap_counts == observations.n_bins]] = False
        free.flat[cells[observed]] = False
        matters = baseline.ravel()[cells] > 0
        matters[counts.indices] = True
        kept = np.flatnonzero(matters & observed)
        kept = kept[np.argsort(cells[kept])]
        direct = counts[:, kept].toarray()
        # An unknown pair count spreads to the totals that hold it: their remainder is unknown too.
        rest = totals - (meter_matrix(size, observations.routes, cells[kept]) @ direct.T).T
        exact = np.array_equal(rest, np.rint(rest), equal_nan=True)
        rest[rest <= (0 if exact else ROUNDING) * totals] = 0.0
        return cls(observations.nodes, baseline, free, observations.routes, cells[kept], np.hstack([rest, direct]))

    @property
    def size(self) -> int:
        return len(self.baseline)

    @property
    def n_bins(self) -> int:
        return len(self.readings)

    @property
    def n_totals(self) -> int:
        return 2 * self.size + int(self.routes.shape[0])

    @property
    def has_readings(self) -> bool:
        return bool(self.known_bins.any()) or self.free.sum() < self.size * (self.size - 1)

    @cached_property
    def known(self) -> Bools:
        return ~np.isnan(self.readings)

    @cached_property
    def known_bins(self) -> Floats:
        return self.known.sum(axis=0, dtype=float)

    @cached_property
    def means(self) -> Floats:
        """Each meter's mean reading; 0 for one that is never known, which callers mask by `known_bins`."""
        return ratio(np.nansum(self.readings, axis=0), self.known_bins)

    @cached_property
    def expected(self) -> Floats:
        return self.loads(self.baseline)

    @cached_property
    def residual(self) -> Floats:
        return np.where(self.known_bins > 0, self.means - self.expected, 0.0)

    @cached_property
    def support(self) -> Ints:
        return np.flatnonzero(self.baseline)

    @cached_property
    def in_play(self) -> Bools:
        """The pairs whose rate is to be estimated."""
        mask = self.free.copy()
        mask.flat[self.direct] = True
        return mask

    def meter_name(self, meter: int) -> str:
        if meter >= self.n_totals:
            source, destination = divmod(self.direct[meter - self.n_totals], self.size)
            return f"the pair {self.nodes[source]} -> {self.nodes[destination]}"
        side, node = divmod(meter, self.size)
        return (
            f"the {('egress', 'ingress')[side]} of {self.nodes[node]}" if side < 2 else f"route {meter - 2 * self.size}"
        )

    def loads(self, rates: Floats) -> Floats:
        """What each meter reads under these rates: A times the rates."""
        hidden = rates * self.free
        return np.concatenate([hidden.sum(1), hidden.sum(0), self.routes @ hidden.ravel(), rates.ravel()[self.direct]])

    def gather(self, values: Floats) -> Floats:
        """For each pair, the weighted sum of its meters' values: A transposed times the values."""
        size, routes = self.size, self.routes
        sums = values[:size, None] + values[None, size : 2 * size]
        routed = np.repeat(values[2 * size : self.n_totals], np.diff(routes.indptr))
        np.add.at(sums.reshape(-1), routes.indices, routes.data * routed)
        sums *= self.free
        sums.flat[self.direct] = values[self.n_totals :]
        return sums

    def matrix(self, cells: Ints) -> sparse.csc_array:
        """The columns of A for these cells, all of them in play."""
        views = meter_matrix(self.size, self.routes, cells)
        rows, weights, starts = views.indices, views.data, views.indptr
        observed = ~self.free.ravel()[cells]
        if observed.any():
            first = starts[:-1][observed]
            rows[first] = self.n_totals + np.searchsorted(self.direct, cells[observed])
            keep = np.repeat(~observed, np.diff(starts))
            keep[first] = True
            rows, weights, starts = rows[keep], weights[keep], np.concatenate([[0], keep.cumsum()])[starts]
        return sparse.csc_array((weights, rows, starts), (self.readings.shape[1], len(cells)))
