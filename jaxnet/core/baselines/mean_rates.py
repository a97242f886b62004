"""Each pair's mean rate over a history."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.core.baselines.gravity import Loads, fit_to_loads
from jaxnet.core.clock import Periods
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LISTED_PAIRS
from jaxnet.core.pair_values import PairValues, locate
from jaxnet.core.types import Period
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.routing import meter_matrix

# A remainder below this share of its total is the rounding of 64-bit sums, and no traffic.
_SUMMING_ERROR = 1e-12
# A number of events this near a whole one is whole. By judgement: a guess comes so near once in 500,000.
_WHOLE_EVENTS = 1e-6


class Measured(NamedTuple):
    """What a history read, besides the node totals."""

    cells: Ints  # sorted. Their rates are their own means, and the other pairs' are guesses.
    route_loads: Floats  # of those guesses, on each route that was read


class MeanRates(NamedTuple):
    rates: PairValues
    bins: int  # how many were used
    measured: Measured


class _InBlock(NamedTuple):
    """Of some cells, those that lie in the block of senders by receivers."""

    positions: Ints
    inside: Bools


def mean_rates(observations: Observations, ignore: Iterable[Period] = ()) -> MeanRates:
    """The observed pairs' means, with the gravity model sharing out the rest of the totals."""
    size, used = observations.n_nodes, _used_bins(observations, Periods(ignore))
    bins, counts = int(used.sum()), observations.listed_counts[used]
    gaps = np.isnan(counts.data)
    known_bins = bins - np.bincount(counts.indices[gaps], minlength=counts.shape[1])
    means = ratio(np.bincount(counts.indices[~gaps], counts.data[~gaps], counts.shape[1]), known_bins)
    cells, busy = observations.listed_cells, means > 0
    seen = PairValues.from_sums(size, cells[busy], means[busy])
    if observations.n_observed == size * (size - 1) and known_bins.all():
        return MeanRates(seen, bins, Measured(seen.cells, route_loads=np.zeros(0)))
    loads = _mean_loads(observations, used)
    shared = _shared_out(observations, loads, seen, known_bins > 0)
    was_read = ~np.isnan(loads[2 * size :])
    # The two lists have no cell in common, and the second may be long: inserting spares a sort.
    at = np.searchsorted(shared.cells, seen.cells)
    rates = PairValues(size, np.insert(shared.cells, at, seen.cells), np.insert(shared.values, at, seen.values))
    return MeanRates(rates, bins, Measured(seen.cells, _route_loads(observations.routes, shared)[was_read]))


def guessed_routes(routes: sparse.csr_array, guesses: PairValues, measured: Measured) -> Ints:
    """The routes that carry guesses and that the history did not read.

    A route is known by its load of guesses, which stays the same when meters are renamed or nodes reordered.
    """
    loads = _route_loads(routes, guesses)
    known = np.sort(measured.route_loads)
    first, last = (np.searchsorted(known, loads * (1 + sign * _SUMMING_ERROR)) for sign in (-1, 1))
    return np.flatnonzero((loads > 0) & (first == last))


def _route_loads(routes: sparse.csr_array, rates: PairValues) -> Floats:
    entries = routes.tocoo()
    return np.bincount(entries.row, entries.data * rates.at(entries.col), routes.shape[0]).astype(float)


def evident_guesses(rates: PairValues, history: float) -> Bools:
    """Which of these mean rates show by their values that they were shared out. A file does not record that.

    A mean of counts, times its history, is a whole number of events. If every node's total is one and a pair's is not,
    then the totals were counted and the pair was not. Totals with gaps or fractions leave no such sign.
    """
    events = rates.values * history
    has_counted_totals = any(_is_whole(np.bincount(end, events).astype(float)).all() for end in rates.ends)
    return ~_is_whole(events) & has_counted_totals


def _is_whole(events: Floats) -> Bools:
    return np.abs(events - np.rint(events)) <= _WHOLE_EVENTS + _SUMMING_ERROR * events


def _used_bins(observations: Observations, periods: Periods) -> Bools:
    """The bins that are not ignored, and have a reading."""
    starts = [observations.time(index) for index in range(len(observations) + 1)]
    wanted = np.array([not periods.touch(start, end) for start, end in zip(starts, starts[1:], strict=False)])
    if not wanted.any():
        raise InputError("every bin is ignored, so there is nothing to learn from")
    counts = observations.listed_counts.tocoo()
    read = np.bincount(counts.row[np.isnan(counts.data)], minlength=len(wanted)) < observations.n_observed
    for table in (observations.egress, observations.ingress, observations.flows):
        if not read.all():
            read |= ~np.isnan(table).all(axis=1)
    if not (wanted & read).any():
        raise InputError("every reading is unknown or ignored, so there is nothing to learn from")
    return wanted & read


def _mean_loads(observations: Observations, used: Bools) -> Floats:
    """Each total's mean, NaN for one that is never known."""
    means = []
    for table in (observations.egress, observations.ingress, observations.flows):
        known = ~np.isnan(table) & used[:, None]
        means.append(ratio(table.sum(axis=0, where=known), known.sum(axis=0), np.nan))
    return np.concatenate(means)


def _shared_out(observations: Observations, loads: Floats, seen: PairValues, measured: Bools) -> PairValues:
    """Gravity rates for the pairs that were not measured, between the nodes that have traffic left to share."""
    size, listed = observations.n_nodes, observations.listed_cells
    left = loads - meter_matrix(size, observations.routes, seen.cells) @ seen.values
    left[left <= _SUMMING_ERROR * loads] = 0.0
    sent, received, routed = np.split(left, [size, 2 * size])
    # A node whose total is unknown may have traffic left too.
    senders, receivers = np.flatnonzero(sent != 0), np.flatnonzero(received != 0)
    if len(senders) * len(receivers) > MAX_LISTED_PAIRS:
        raise InputError(
            f"sharing out the totals of {len(senders):,} senders and {len(receivers):,} receivers would give "
            f"{len(senders) * len(receivers):,} pairs a rate, and the limit is {MAX_LISTED_PAIRS:,}; learn from "
            "records with every pair observed (--observe 1), or from fewer nodes (--max-nodes, --prefix)"
        )

    def in_block(cells: Ints) -> _InBlock:
        source, destination = np.divmod(cells.astype(np.int64), size)
        row, sends = locate(source, senders)
        column, receives = locate(destination, receivers)
        inside = sends & receives
        return _InBlock((row * len(receivers) + column)[inside], inside)

    level = np.nansum(loads) / (2 * size * size)  # an even spread, which stays where no meter says otherwise
    block = np.full((len(senders), len(receivers)), 0.0 if observations.all_observed else level)
    block.flat[in_block(listed[~measured]).positions] = level
    block.flat[in_block(listed[measured]).positions] = 0.0
    block.flat[in_block(np.arange(size) * (size + 1)).positions] = 0.0
    entries = observations.routes.tocoo()
    columns, inside = in_block(entries.col)
    routes = sparse.csr_array((entries.data[inside], (entries.row[inside], columns)), (len(routed), block.size))
    fit_to_loads(block, Loads(sent[senders], received[receivers], routed), routes, fixed=np.arange(0))
    positive = block > 0
    return PairValues(size, np.add.outer(senders * size, receivers)[positive], block[positive])
