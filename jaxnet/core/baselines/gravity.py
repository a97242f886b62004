"""Proportional fitting: scale rates until the meters read given loads."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.pair_values import PairValues

# A fixed number, chosen by judgement, because loads that were averaged over different bins may have no exact fit.
_SWEEPS = 40


class Loads(NamedTuple):
    """What the meters should read, NaN where that is unknown."""

    sent: Floats
    received: Floats
    routed: Floats


def fit_to_loads(rates: Floats, loads: Loads, routes: sparse.csr_array, fixed: Ints) -> None:
    """Scale `rates`, (senders, receivers), in place. `fixed` and the columns of `routes` count along its rows."""
    held, known = rates.ravel()[fixed], ~np.isnan(loads.routed)
    routes, routed = routes[known], loads.routed[known]
    crossed, column = np.unique(routes.indices, return_inverse=True)
    routes = sparse.csr_array((routes.data, column, routes.indptr), (len(routed), len(crossed)))
    coverage = routes.sum(axis=0)
    for _ in range(_SWEEPS):
        if len(crossed):
            shortfall = ratio(routed, routes @ rates.flat[crossed], 1.0)
            rates.flat[crossed] *= ratio(routes.T @ shortfall, coverage, 1.0)
        rates *= np.nan_to_num(ratio(loads.sent, rates.sum(axis=1), 1.0), nan=1.0)[:, None]
        rates *= np.nan_to_num(ratio(loads.received, rates.sum(axis=0), 1.0), nan=1.0)
        rates.flat[fixed] = held


def fit_listed_to_loads(rates: PairValues, sent: Floats, received: Floats) -> PairValues:
    """The same for listed pairs and node totals alone."""
    values = rates.values.copy()
    sources, destinations = rates.ends
    for _ in range(_SWEEPS):
        for ends, loads in ((sources, sent), (destinations, received)):
            values *= ratio(loads, np.bincount(ends, values, rates.size), 1.0)[ends]
    return PairValues(rates.size, rates.cells[values > 0], values[values > 0])
