"""The score test: the whole network, the likeliest pair and the likeliest node, in one Monte Carlo p-value."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.stats import rankdata

from jaxnet.core.arrays import SMALL_NETWORK, Floats, bucket, by_column, padded, ratio, view_slots
from jaxnet.core.observations import ROUNDING
from jaxnet.core.problem import Problem
from jaxnet.detection.precision import RIDGE, Precision
from jaxnet.detection.resampling import Sampler
from jaxnet.kernels.scores import Signatures, window_statistics

# Above this many pairs, the pair score covers the baseline's own; the node score still sees new ones.
_ALL_PAIRS = 12_000
_BLOCK = 250


def score_test(
    problem: Problem, precision: Precision, variance: Floats, draws: int, seed: int, device: Any
) -> tuple[float, list[str]]:
    """The p-value, and notes on anything that the baseline rules out, which makes it 0."""
    impossible = _ruled_out(problem, precision, variance)
    notes = _explain(problem, impossible, variance)
    if notes:
        return 0.0, notes
    statistics = _statistics(problem, precision, variance, device)
    sampler, expected = Sampler(problem, seed), problem.expected * (problem.known_bins > 0)
    columns = []
    for first in range(0, draws + 1, _BLOCK):
        residuals = sampler.means(_BLOCK) - expected[:, None]
        if first == 0:
            residuals[:, 0] = problem.residual - impossible
        columns.append(statistics(residuals))
    return _combined_p_value(np.hstack(columns)[:, : draws + 1]), []


def _statistics(problem: Problem, precision: Precision, variance: Floats, device: Any) -> Callable[[Floats], Floats]:
    size, bins = problem.size, problem.n_bins
    cells = np.flatnonzero(problem.in_play) if size**2 <= _ALL_PAIRS else problem.support
    matrix = problem.matrix(cells)
    n_pairs = size**2 if size <= SMALL_NETWORK else bucket(len(cells))
    n_meters = problem.n_totals + size**2 if size <= SMALL_NETWORK else bucket(len(variance))
    slots = view_slots(np.diff(matrix.indptr), problem.routes.shape[0])
    signatures = Signatures._make(padded(table, n_pairs, slots) for table in by_column(matrix, len(cells), slots))
    pair_variance = padded(ratio(bins**2, precision.information(matrix)), n_pairs)
    node_variance = padded(bins**2 * variance[: problem.n_totals], n_meters)

    def statistics(residuals: Floats) -> Floats:
        events, solved = (padded(x, n_meters, _BLOCK) for x in (bins * residuals, precision.solve(residuals) / bins))
        with jax.enable_x64(True):
            arguments = jax.device_put((events, solved, signatures, pair_variance, node_variance), device)
            return np.asarray(window_statistics(*arguments))

    return statistics


def _combined_p_value(statistics: Floats) -> float:
    """How often a draw's best rank among the statistics is as good as that of the data, in column 0.

    The data is ranked together with the draws, so under the baseline the level is exact for any counts.
    """
    # Equal counts must tie, whatever the rounding on the way.
    rounded = np.round(statistics, 4)
    best_rank = rankdata(-rounded, "max", axis=1).min(axis=0)
    reach = ratio(rounded - rounded.mean(axis=1, keepdims=True), rounded.std(axis=1, keepdims=True)).max(axis=0)
    return float(np.mean((best_rank < best_rank[0]) | ((best_rank == best_rank[0]) & (reach >= reach[0]))))


def _ruled_out(problem: Problem, precision: Precision, variance: Floats) -> Floats:
    """The part of the residual outside the covariance's range. Each pass shrinks the rest by the ridge."""
    part = problem.residual
    for _ in range(2):
        part = RIDGE * variance * precision.solve(part)
    return np.where(variance > 0, part, problem.residual)


def _explain(problem: Problem, impossible: Floats, variance: Floats) -> list[str]:
    size, readings = problem.size, problem.readings
    whole = np.array_equal(readings, np.rint(readings), equal_nan=True)
    # A quarter of an event, or what rounding can do to readings of this size.
    slack = max(0.25, (1e-9 if whole else ROUNDING) * float(problem.means @ problem.known_bins))
    events, notes = np.abs(impossible) * problem.known_bins, []
    unexpected = np.flatnonzero((variance == 0) & (events > 0))
    if events[unexpected].sum() > slack:
        worst = problem.meter_name(unexpected[events[unexpected].argmax()])
        notes.append(
            f"{len(unexpected)} meter(s) carry traffic where the baseline is 0, which it rules out; "
            f"the largest is {worst}. A learned baseline allows for stray flows."
        )
    complete = problem.known[:, : 2 * size].all(axis=1)
    surplus = readings[complete, :size].sum(axis=1) - readings[complete, size : 2 * size].sum(axis=1)
    if np.abs(surplus).sum() > slack:
        notes.append(
            f"Total egress and ingress differ in {np.count_nonzero(np.abs(surplus) > slack / len(surplus))} bin(s), by "
            f"{np.abs(surplus).sum():,.6g} in all. Traffic among the known nodes always balances, so some comes "
            "from or goes to a hidden node, or a meter is wrong."
        )
    if not notes and events.sum() > slack:
        notes.append(
            "No traffic on the baseline's pairs can give these readings: some flows on a pair whose "
            "baseline is 0, or a meter is wrong."
        )
    return notes
