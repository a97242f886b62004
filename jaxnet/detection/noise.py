"""How a clean window's means scatter about the baseline: Poisson counts, a finite history and inexact meters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.core.window.problem import Problem
from jaxnet.core.window.routing import meter_matrix
from jaxnet.kernels.constants import LARGEST_TAG

# Jeffreys' prior: a meter that saw no stray event in the whole history is expected to see half of one in as long again.
_UNSEEN_EVENTS = 0.5
# A rate that is written to three digits gives back a count of one event to within this.
_ONE_EVENT_ROUNDING = 5e-3


class CleanTraffic(NamedTuple):
    """What clean windows are drawn from: the baseline's pairs, then stand-ins for strays."""

    matrix: sparse.csc_array  # (meter, pair)
    rates: Floats


class Streams(NamedTuple):
    """A pair's bins in which the same of its meters are known add up to one Poisson count, a stream.

    So a clean window costs a few draws for each pair, not T.
    """

    pair: Ints  # its column in `CleanTraffic`
    bins: Ints  # how many it has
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
        problem = self.problem
        if not problem.history:
            return np.zeros(problem.n_meters)
        size = problem.size
        baseline = problem.baseline
        events = baseline.values * problem.history
        views = meter_matrix(size, problem.routes, baseline.cells)
        seen = views @ events
        on_totals = views.power(2) @ _seen_once(events)
        for side in np.split(np.arange(2 * size), 2):
            silent = side[seen[side] == 0]
            on_totals[silent] += _seen_once(seen[side]).sum() / max(len(silent), 1)
        on_totals += _UNSEEN_EVENTS * problem.largest_weights[: problem.n_totals] ** 2
        source, destination = np.divmod(problem.direct, size)
        is_new = baseline.at(problem.direct) == 0
        on_observed = np.minimum(on_totals[source], on_totals[size + destination]) * is_new
        return np.concatenate([on_totals, on_observed]) / problem.history

    @cached_property
    def parts(self) -> sparse.csc_array:
        """(meter, meter): the weight of each observed pair in the totals that it was taken out of."""
        problem = self.problem
        views = meter_matrix(problem.size, problem.routes, problem.direct)
        starts = np.pad(views.indptr, (problem.n_totals, 0))
        return sparse.csc_array((views.data, views.indices, starts), (problem.n_meters, problem.n_meters))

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
        moved = problem.residual * (self.strays > 0) * self._in_known_total
        return (problem.residual + self.parts @ moved - moved) * (problem.known_bins > 0)

    @cached_property
    def traffic(self) -> CleanTraffic:
        problem = self.problem
        size = problem.size
        usual = CleanTraffic(problem.matrix(problem.baseline.cells), problem.baseline.values)
        if not problem.history:
            return usual
        # A stray is most conspicuous between two quiet nodes, so the stand-ins pair nodes of the same rank.
        senders = np.argsort(problem.expected[:size], kind="stable")
        receivers = np.argsort(problem.expected[size : 2 * size], kind="stable")
        between = meter_matrix(size, problem.routes, senders * size + receivers)
        between.resize((problem.n_meters, size))
        between_rates = np.maximum(self.strays[senders], self.strays[size + receivers])
        # An observed pair that no known total holds keeps its strays on its own meter.
        is_observed_pair = np.arange(problem.n_meters) >= problem.n_totals
        alone = np.flatnonzero(is_observed_pair & (self.strays > 0) & ~self._in_known_total)
        own_meters = sparse.eye_array(problem.n_meters, format="csc")[:, alone]
        return CleanTraffic(
            matrix=sparse.hstack([usual.matrix, between, own_meters], format="csc"),
            rates=np.concatenate([usual.rates, between_rates, self.strays[alone]]),
        )

    @cached_property
    def _in_known_total(self) -> Bools:
        """For each meter, whether it is an observed pair that is part of a total with any reading."""
        known = (self.problem.known_bins > 0).astype(float)
        return self.parts.T @ known > 0

    @cached_property
    def centre(self) -> Floats:
        """The mean of the clean draws. A history's totals are unbiased, so strays add to their spread alone."""
        return (self.traffic.matrix @ self.traffic.rates) * (self.problem.known_bins > 0)

    @cached_property
    def streams(self) -> Streams:
        matrix = self.traffic.matrix
        known = self.problem.known
        if (known == known[0]).all():
            pair = np.arange(matrix.shape[1])
            example_bin = np.zeros(len(pair), int)
            bins = np.full(len(pair), self.problem.n_bins)
            views = matrix.copy()
        else:
            pair, example_bin, bins = _group_bins(matrix, known)
            views = matrix[:, pair].copy()
        views.data *= known[np.repeat(example_bin, np.diff(views.indptr)), views.indices]
        return Streams(pair, bins, views)

    @cached_property
    def balance(self) -> Floats:
        """Weights for total egress less total ingress, if that is neither always 0 nor unknown; else zeros."""
        problem = self.problem
        if self.meter_error and problem.known_bins[: 2 * problem.size].all():
            return problem.end_sign
        return np.zeros(problem.n_meters)


def _seen_once(events: Floats) -> Floats:
    """1 for a count of one event, and 0 for any other.

    Rates that gravity shared out are fractions of events. Their totals hold every stray already.
    """
    return (np.abs(events - 1) < _ONE_EVENT_ROUNDING).astype(float)


def _group_bins(matrix: sparse.csc_array, known: Bools) -> tuple[Ints, Ints, Ints]:
    """Each stream's pair, one of its bins, and its number of bins."""
    # One example of each pattern of gaps, and how many bins have it.
    _, examples, repeats = np.unique(np.packbits(known, axis=1), axis=0, return_index=True, return_counts=True)
    # Random whole-number tags make the sum over a pair's known meters a fingerprint of their set.
    tagged = matrix.copy()
    tagged.data = np.random.default_rng(0).integers(1, LARGEST_TAG, matrix.nnz).astype(float)
    fingerprints = tagged.T @ known[examples].T.astype(float)  # (pair, pattern)
    order = np.argsort(fingerprints, axis=1)
    in_order = np.take_along_axis(fingerprints, order, axis=1)
    opens_stream = np.diff(in_order, axis=1, prepend=-1) != 0
    pair, _ = np.nonzero(opens_stream)
    bins = np.zeros(0, int)
    if len(pair):
        bins = np.add.reduceat(repeats[order].ravel(), np.flatnonzero(opens_stream))
    return pair, examples[order[opens_stream]], bins
