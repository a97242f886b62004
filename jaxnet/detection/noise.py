"""How a clean window's means scatter about the baseline: Poisson counts, a finite history and inexact meters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.window.problem import Problem
from jaxnet.core.window.routing import meter_matrix

# Jeffreys' prior: a meter that saw no stray event in the whole history is expected to see half of one in as long again.
_UNSEEN_EVENTS = 0.5


class Streams(NamedTuple):
    """A pair's bins in which the same of its meters are known add up to one Poisson count, a stream.

    So a clean window costs a few draws for each pair, not T.
    """

    pair: Ints
    bins: Ints
    views: sparse.csc_array  # (meter, stream): each stream's weight in the meters that know its bins


@dataclass(frozen=True, eq=False)
class Noise:
    """`meter_error` is the standard deviation of each meter's relative error.

    The error is taken to last through the window. That is the worst case: one that varies averages out.
    """

    problem: Problem
    meter_error: float = 0.0

    @property
    def uncertainty(self) -> float:
        """The variance of the baseline's rates as a share of that of the window's means."""
        return self.problem.n_bins / self.problem.history if self.problem.history else 0.0

    @cached_property
    def strays(self) -> Floats:
        """The rate that each meter expects from pairs that the history never saw.

        By Good and Turing's rule, as much will come on new pairs as came on pairs that were seen only once. Likewise,
        nodes that were silent share as much as came on nodes that were seen only once.
        """
        problem, history = self.problem, self.problem.history
        if not history:
            return np.zeros(problem.n_meters)
        size, baseline = problem.size, problem.baseline
        events = baseline.values * history
        views = meter_matrix(size, problem.routes, baseline.cells)
        expected = views.power(2) @ _seen_once(events)
        for side, seen in zip(
            np.split(expected[: 2 * size], 2), np.split((views @ events)[: 2 * size], 2), strict=True
        ):
            side[seen == 0] += _seen_once(seen).sum() / max(np.count_nonzero(seen == 0), 1)
        expected += _UNSEEN_EVENTS * problem.largest_weights[: problem.n_totals] ** 2
        source, destination = np.divmod(problem.direct, size)
        on_observed = np.minimum(expected[source], expected[size + destination]) * (baseline.at(problem.direct) == 0)
        return np.concatenate([expected, on_observed]) / history

    @cached_property
    def parts(self) -> sparse.csc_array:
        """(meter, meter): the weight of each observed pair in the totals that it was taken out of."""
        problem = self.problem
        views = meter_matrix(problem.size, problem.routes, problem.direct)
        starts = np.pad(views.indptr, (problem.n_totals, 0))
        return sparse.csc_array((views.data, views.indices, starts), (problem.n_meters,) * 2)

    @cached_property
    def own_variance(self) -> Floats:
        """The variance of each meter's mean beyond the baseline's pairs, taken as independent of the other meters."""
        problem = self.problem
        variance = ratio(self.strays * (1 + self.uncertainty), problem.known_bins)
        if self.meter_error:
            # A meter with any traffic at all may read a whole event, and then err on that.
            load = problem.expected + ratio(problem.expected > 0, problem.known_bins)
            variance += self.meter_error**2 * self.exposed_to_error(load) * (problem.known_bins > 0)
        return variance

    def exposed_to_error(self, load: Floats) -> Floats:
        """The sum of the squares of the raw readings that each meter is made from: a total, less its observed pairs."""
        return (load + self.parts @ load) ** 2 + self.parts.power(2) @ load**2

    @cached_property
    def residual(self) -> Floats:
        """The residual to test. Strays on observed pairs go back into the totals, where clean draws have them."""
        problem = self.problem
        if not problem.history:
            return problem.residual
        known = 1.0 * (problem.known_bins > 0)
        moved = problem.residual * (self.strays > 0) * (self.parts.T @ known > 0)
        return (problem.residual + self.parts @ moved - moved) * known

    @cached_property
    def pairs(self) -> tuple[sparse.csc_array, Floats]:
        """The columns and rates that clean windows are drawn from: the baseline's pairs, then stand-ins for strays."""
        problem, size = self.problem, self.problem.size
        matrix, rates = problem.matrix(problem.baseline.cells), problem.baseline.values
        if not problem.history:
            return matrix, rates
        # A stray is most conspicuous between two quiet nodes, so the stand-ins pair nodes of the same rank.
        senders, receivers = (np.argsort(load, kind="stable") for load in np.split(problem.expected[: 2 * size], 2))
        between = meter_matrix(size, problem.routes, senders * size + receivers)
        between.resize((problem.n_meters, size))
        in_totals = self.parts.T @ (1.0 * (problem.known_bins > 0)) > 0
        alone = np.flatnonzero((self.strays > 0) & ~in_totals & (np.arange(problem.n_meters) >= problem.n_totals))
        columns = [matrix, between, sparse.eye_array(problem.n_meters, format="csc")[:, alone]]
        stray_rates = np.maximum(self.strays[senders], self.strays[size + receivers])
        return sparse.hstack(columns, format="csc"), np.concatenate([rates, stray_rates, self.strays[alone]])

    @cached_property
    def centre(self) -> Floats:
        """The mean of the clean draws. A history's totals are unbiased, so strays add to their spread alone."""
        matrix, rates = self.pairs
        return (matrix @ rates) * (self.problem.known_bins > 0)

    @cached_property
    def streams(self) -> Streams:
        matrix, known = self.pairs[0], self.problem.known
        pair, first = np.arange(matrix.shape[1]), np.zeros(matrix.shape[1], int)
        bins = np.full(len(pair), self.problem.n_bins)
        if not (known == known[0]).all():
            pair, first, bins = _group_bins(matrix, known)
            matrix = matrix[:, pair]
        views = matrix.copy()
        views.data *= known[np.repeat(first, np.diff(views.indptr)), views.indices]
        return Streams(pair, bins, views)

    @cached_property
    def balance(self) -> Floats:
        """Weights for total egress less total ingress, if that is neither always 0 nor unknown; else zeros."""
        problem = self.problem
        return problem.end_sign * bool(self.meter_error and problem.known_bins[: 2 * problem.size].all())


def _seen_once(events: Floats) -> Floats:
    """1 for a count of one event, to the digits that a spreadsheet keeps.

    Rates that gravity shared out are fractions of events. Their totals hold every stray already.
    """
    return 1.0 * (np.abs(events - 1) < 5e-3)


def _group_bins(matrix: sparse.csc_array, known: Floats) -> tuple[Ints, Ints, Ints]:
    """Each stream's pair, one of its bins, and its number of bins."""
    _, examples, repeats = np.unique(np.packbits(known, axis=1), axis=0, return_index=True, return_counts=True)
    # Random whole-number tags make the sum over a pair's known meters a fingerprint of their set.
    tagged = matrix.copy()
    tagged.data = np.random.default_rng(0).integers(1, 1 << 40, matrix.nnz).astype(float)
    prints = tagged.T @ known[examples].T.astype(float)
    order = np.argsort(prints, axis=1)
    opens = np.diff(np.take_along_axis(prints, order, axis=1), axis=1, prepend=-1) != 0
    bins = np.add.reduceat(repeats[order].ravel(), np.flatnonzero(opens)) if opens.size else np.zeros(0, int)
    return np.nonzero(opens)[0], examples[order[opens]], bins
