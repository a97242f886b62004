"""A rate for every pair, consistent with what the meters read on average."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.clock import Periods
from jaxnet.core.errors import InputError
from jaxnet.core.observations import Observations
from jaxnet.history.model import Model

_SWEEPS = 40


def pair_rates(model: Model, loads: Floats) -> Floats:
    """Scale the learned pairs, or where there are none the gravity model, until the meters read `loads`."""
    roster, size, seen = model.roster, len(model.roster.nodes), model.pairs.visits[0] > 0
    loads = np.where(model.meters.visits[0] > 0, loads, np.nan)
    learned = float(ratio(np.nansum(loads), model.meters.overall.sum())) * model.pairs.overall[seen]
    small, cells = unseen_rate(model), roster.pairs[seen] @ [size, 1]
    rates = np.full((size, size), small if model.pairs_complete else np.nansum(loads) / max(2 * size * size, 1))
    rates.flat[cells] = learned + small
    rates = np.maximum(_fit(rates, loads, roster.routing(), cells[: 0 if model.pairs_complete else None]), small)
    np.fill_diagonal(rates, 0.0)
    return rates


def unseen_rate(model: Model) -> float:
    """The rate of a pair never seen: a node's unseen pairs together expect half an event in the whole history."""
    return 0.5 * model.quantum / (max(model.bins, 1) * max(len(model.roster.nodes), 1))


def mean_rates(observations: Observations, ignore: Iterable[Any] = ()) -> Floats:
    """The observed pairs' means over a period, with the gravity model sharing out the rest of the totals."""
    periods, size, totals = Periods(ignore), observations.n_nodes, observations.totals
    kept = [
        index
        for index in range(len(observations))
        if not periods.touch(observations.time(index), observations.time(index + 1))
    ]
    if not kept:
        raise InputError("every bin is ignored, so there is nothing to learn from")
    counts = observations.pair_counts[kept]
    gaps = np.isnan(counts.data)
    known = len(kept) - np.bincount(counts.indices[gaps], minlength=counts.shape[1])
    means = ratio(np.bincount(counts.indices[~gaps], counts.data[~gaps], counts.shape[1]), known)
    loads = ratio(np.nansum(totals[kept], axis=0), (~np.isnan(totals[kept])).sum(axis=0), np.nan)
    rates = np.full((size, size), np.nansum(loads) / (2 * size * size))
    rates.flat[observations.cells[known > 0]] = means[known > 0]
    return _fit(rates, loads, observations.routes, observations.cells[known > 0])


def _fit(rates: Floats, loads: Floats, routes: sparse.csr_array, fixed: Ints) -> Floats:
    """Proportional fitting to the known `loads`, holding the `fixed` cells."""
    size, held = len(rates), rates.ravel()[fixed]
    np.fill_diagonal(rates, 0.0)
    sent, received, routed = np.split(loads, [size, 2 * size])
    routes, routed = routes[~np.isnan(routed)], routed[~np.isnan(routed)]
    coverage = routes.sum(axis=0).reshape(size, size)
    for _ in range(_SWEEPS if len(fixed) < size * (size - 1) else 0):
        if len(routed):
            rates *= ratio((routes.T @ ratio(routed, routes @ rates.ravel(), 1.0)).reshape(size, size), coverage, 1.0)
        rates *= np.nan_to_num(ratio(sent, rates.sum(axis=1), 1.0), nan=1.0)[:, None]
        rates *= np.nan_to_num(ratio(received, rates.sum(axis=0), 1.0), nan=1.0)
        rates.flat[fixed] = held
    return rates
