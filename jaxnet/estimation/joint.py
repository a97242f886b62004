"""Choose candidate pairs for the joint estimator, and pack its kernel's tasks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, Ints, bucket, padded, ratio
from jaxnet.core.pair_values import PairValues
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.fit import Fit
from jaxnet.estimation.mre.programme import Start
from jaxnet.estimation.options import Options
from jaxnet.kernels import joint
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices

# The information matrix is pairs by pairs, so larger networks fit this many and hold the rest fixed.
MAX_CANDIDATES = 384
_RIDGE = 0.02
_OVERDISPERSED = 2.0


def fit_many(
    problems: Sequence[Problem], starts: Sequence[Start], fluctuations: Sequence[Fluctuation | None], options: Options
) -> list[Fit]:
    packed = [pack(*trial, options) for trial in zip(problems, starts, fluctuations, strict=True)]
    states = batching.run(joint.fit, [task for task, _ in packed], find_devices(options.device))
    return [
        _unpack(problem, cells, state, fluctuation.unit if fluctuation else 1.0)
        for problem, fluctuation, (_, cells), state in zip(problems, fluctuations, packed, states, strict=True)
    ]


def _unpack(problem: Problem, fitted: Ints, state: Any, unit: float) -> Fit:
    size = problem.size
    cells = np.unique(np.concatenate([problem.baseline.cells, problem.direct, fitted]))
    rates, errors = problem.baseline.at(cells), np.full(len(cells), np.nan)
    at = np.searchsorted(cells, fitted)
    rates[at], errors[at] = unit * state.rates[: len(at)], unit * state.standard_errors[: len(at)]
    at = np.searchsorted(cells, problem.direct)
    means, bins = problem.means[problem.n_totals :], problem.known_bins[problem.n_totals :]
    rates[at], errors[at] = means, np.sqrt(unit * np.maximum(means, unit / bins) / bins)

    # An observed pair that read nothing is known to within one event, and self-traffic exactly.
    one_event, diagonal = unit / problem.n_bins, np.arange(size) * (size + 1)
    shown = np.unique(np.concatenate([cells, diagonal, [] if problem.observed is None else problem.observed])).astype(
        int
    )
    values = np.where(problem.is_free(shown), np.nan, one_event)
    values[np.searchsorted(shown, cells)], values[np.searchsorted(shown, diagonal)] = errors, 0.0
    standard_errors = PairValues(size, shown, values, one_event if problem.observed is None else np.nan)
    return Fit(cells, rates, None, int(state.iterations), bool(state.converged), standard_errors)


def pack(problem: Problem, mre: Start, fluctuation: Fluctuation | None, options: Options) -> tuple[Any, Ints]:
    """The kernel's task, in events, and the cell of each of its pairs."""
    unit, bins = fluctuation.unit if fluctuation else 1.0, problem.n_bins
    cells = _candidates(problem, mre)
    matrix = problem.matrix(cells)
    meters = np.unique(matrix.indices)
    meters = meters[problem.known_bins[meters] > 0]
    design, baseline = matrix.tocsr()[meters].toarray(), problem.baseline.at(cells) / unit
    start = PairValues(problem.size, mre.cells, mre.rates).at(cells) / unit
    held = np.setdiff1d(problem.baseline.cells, cells)
    event = problem.largest_weights[meters] ** 2  # the variance that one event gives each meter
    ridge = _RIDGE * np.diag(event)
    background = (
        poisson_covariance(problem, held, problem.baseline.at(held) / unit)[meters][:, meters].toarray() + ridge
    )
    background += 1e-10 * np.diag(design**2 @ baseline)
    if fluctuation:
        background += bins * fluctuation.shared[np.ix_(meters, meters)] / unit**2
    poisson = (design * start) @ design.T + background
    mean, scatter = _moments(problem.readings[:, meters] / unit, poisson)
    # Fluctuation beyond Poisson's would pass for traffic between nodes, so with it only the means are used.
    means_only = fluctuation is not None or np.diag(scatter - _OVERDISPERSED * poisson) @ (1 / event) > 0
    known = bins * float(problem.known[:, meters].mean()) if len(meters) else 1.0

    pairs = problem.size * (problem.size - 1)
    n_pairs = min(pairs, MAX_CANDIDATES)
    n_meters = problem.n_totals if pairs <= MAX_CANDIDATES else bucket(len(meters))
    background = padded(background, n_meters, n_meters) + np.diag(np.arange(n_meters) >= len(meters))
    task = joint.Task(
        design=padded(design, n_meters, n_pairs),
        residual=padded(mean - problem.expected[meters] / unit, n_meters),
        scatter=padded(scatter + ridge, n_meters, n_meters),
        background=background,
        baseline=padded(baseline, n_pairs),
        start=padded(start, n_pairs),
        bins=np.array(known, float),
        scatter_weight=np.array(0.0 if means_only else max(known - 1, 0.0), float),
        tol=np.array(options.tol, float),
        max_iter=np.array(options.max_iter, np.int32),
    )
    return task, cells


def _candidates(problem: Problem, start: Start) -> Ints:
    """The unobserved pairs that a meter sees; of too many, those that the MRE moved most."""
    cells = problem.cells_in_play() if problem.n_free <= MAX_CANDIDATES else start.cells
    cells = cells[problem.is_free(cells) & (problem.gather(cells, problem.known_bins) > 0)]
    if len(cells) <= MAX_CANDIDATES:
        return cells
    moved = np.abs(start.rates[np.searchsorted(start.cells, cells)] - problem.baseline.at(cells))
    return np.sort(cells[np.argpartition(-moved, MAX_CANDIDATES)[:MAX_CANDIDATES]])


def _moments(readings: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of the readings. A gap takes its conditional law given the bin's other readings."""
    gaps = np.isnan(readings)
    mean = ratio(np.nansum(readings, axis=0), (~gaps).sum(axis=0))
    centred, extra = np.where(gaps, 0.0, readings - mean), np.zeros_like(covariance)
    if gaps.any():
        precision = np.linalg.inv(covariance)
        for row in np.flatnonzero(gaps.any(axis=1)):
            block = np.ix_(gaps[row], gaps[row])
            conditional = np.linalg.inv(precision[block])
            centred[row, gaps[row]] = -conditional @ (precision[gaps[row]] @ centred[row])
            extra[block] += conditional
    shift = centred.mean(axis=0)
    centred -= shift
    return mean + shift, (centred.T @ centred + extra) / max(len(readings) - 1, 1)
