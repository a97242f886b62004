"""The MRE programme at a cost in the baseline's pairs.

In L1 all new traffic costs the same wherever it goes. So the programme needs variables only for the pairs that have
a baseline or lie on a route, and for each node's new egress and new ingress, which meet at a virtual hub. That is a
relaxation of the programme over every pair, and reaches its optimum if the hub's traffic can be shared among the other
free pairs. Where it cannot, the nodes at fault leave the hub and get a variable for each of their pairs.
"""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Ints, union
from jaxnet.core.pair_values import PairValues, locate
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.mre.listed import ListedProgramme, ListedSolution
from jaxnet.estimation.mre.programme import ScaledTotals, Start, rates_from, scaled
from jaxnet.estimation.mre.sharing import share

# The tie-break. A new pair costs this much more than a baseline pair, and the curvature, in the programme's unit,
# makes the optimum unique. Both are set by judgement, to be too small to outweigh a difference in L1.
_NEW_PAIR_SURCHARGE = 1e-3
_CURVATURE = 1e-3
# Hub traffic below this, in the programme's unit, is what the barrier leaves on a variable whose value is 0.
_TRACE = 1e-11
# With each further solve, this many times as many of the busiest ends leave the hub, so the solves number about the
# logarithm of the nodes. Set by judgement: each end that leaves adds a variable for every partner.
_LEAVING_GROWTH = 4


def solve(problem: Problem, solver: Callable[[ListedProgramme], ListedSolution]) -> Start:
    size = problem.size
    units = scaled(problem)
    always = union(problem.baseline.cells, problem.direct)
    unchanged = Start(always, rates_from(problem, always, np.zeros(len(always))))
    if not problem.n_free or not units.meter_scale.any():
        return unchanged
    support = problem.baseline.cells[~problem.is_direct(problem.baseline.cells)]
    new = _without(union(problem.routed.pair), support)
    # A new pair costs 1 + κ if one end reads nothing, and can gain only κ at the other.
    may_rise = ((problem.known_bins == 0) | (problem.means > 0))[: 2 * size]
    at_hub = may_rise.copy()
    iterations = 0
    # Where most pairs are observed, the hub's traffic seldom finds partners, and the free pairs are the shorter list.
    mostly_observed = 2 * problem.n_free < size**2
    leaving: Ints = np.flatnonzero(may_rise) if mostly_observed else np.arange(0)
    for attempt in count():
        new = union(new, _without(_pairs_of(problem, leaving, may_rise), support))
        at_hub[leaving] = False
        cells = np.concatenate([support, new])
        ends = np.flatnonzero(at_hub)
        if not len(cells) and not len(ends):
            return unchanged
        solved = solver(_programme(problem, units, cells, ends))
        iterations += solved.iterations
        new_traffic = np.bincount(ends, solved.change[len(cells) :], 2 * size).astype(float)
        shared, stuck = share(new_traffic, _takes_hub_traffic(problem), _TRACE)
        if not len(stuck) or not solved.converged:
            break
        # The busiest go too, ever more of them, since the next solution would only move the trouble to them.
        busiest = np.argsort(-new_traffic, kind="stable")[: _LEAVING_GROWTH ** (attempt + 1)]
        leaving = union(stuck, busiest[new_traffic[busiest] > _TRACE])
    values = np.concatenate([solved.change[: len(cells)], shared.values])
    moved = np.abs(values) > _TRACE
    change = PairValues.from_sums(size, np.concatenate([cells, shared.cells])[moved], units.unit * values[moved])
    listed = union(always, change.cells)
    return Start(listed, rates_from(problem, listed, change.at(listed)), iterations, solved.converged)


def _programme(problem: Problem, units: ScaledTotals, cells: Ints, ends: Ints) -> ListedProgramme:
    """A column for each cell and then for each end at the hub. The last row balances the hub."""
    length = len(cells) + len(ends)
    hub = problem.n_totals
    views = problem.views(cells)
    through_hub = np.arange(len(cells), length)
    rows = np.concatenate([views.meter, ends, np.full(len(ends), hub)])
    columns = np.concatenate([views.pair, through_hub, through_hub])
    weights = np.concatenate([views.weight, np.ones(len(ends)), np.where(ends < problem.size, 1.0, -1.0)])
    matrix = sparse.csc_array((weights * np.append(units.meter_scale, 1.0)[rows], (rows, columns)), (hub + 1, length))
    matrix.eliminate_zeros()
    capacity = np.pad(problem.baseline.at(cells) / units.unit, (0, len(ends)))
    cost = np.where(capacity > 0, 1.0, 1.0 + _NEW_PAIR_SURCHARGE)
    cost[through_hub] /= 2  # a new pair has two ends
    residual = np.append(units.residual, 0.0)
    # Most meters of a large network may have no column at all. Their misfit is what it is.
    used = union(matrix.indices)
    return ListedProgramme(
        matrix=matrix[used],
        sign=np.append(problem.end_sign[:hub], -1.0)[used],
        cost=cost,
        curvature=np.full(length, _CURVATURE),
        capacity=capacity,
        residual=residual[used],
        kappa=units.kappa,
    )


def _takes_hub_traffic(problem: Problem) -> Callable[[Ints], Bools]:
    """Any free pair will do that loads only its two ends."""
    return lambda cells: problem.is_free(cells) & ~_among(cells, problem.routed.pair)


def _among(cells: Ints, others: Ints) -> Bools:
    _, found = locate(cells, others)
    return found


def _without(cells: Ints, others: Ints) -> Ints:
    return cells[~_among(cells, others)]


def _pairs_of(problem: Problem, ends: Ints, may_rise: Bools) -> Ints:
    """The free pairs that start or end at these meters."""
    size = problem.size
    senders, receivers = np.flatnonzero(may_rise[:size]), np.flatnonzero(may_rise[size:])
    sent = ends[ends < size, None] * size + receivers
    received = senders[:, None] * size + (ends[ends >= size] - size)
    cells = union(sent, received)
    return cells[problem.is_free(cells)]
