"""Choose candidate pairs for the joint estimator, and pack its kernel's tasks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints, bucket, padded, ratio
from jaxnet.core.covariance import Fluctuation, poisson_covariance
from jaxnet.core.problem import Problem
from jaxnet.estimation.options import Options
from jaxnet.kernels import joint
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices

# The information matrix is pairs by pairs, so larger networks fit this many and hold the rest fixed.
MAX_CANDIDATES = 384
_RIDGE = 0.02
_OVERDISPERSED = 2.0


class JointFit(NamedTuple):
    rates: Floats
    errors: Floats
    iterations: int
    converged: bool


def fit_many(
    problems: Sequence[Problem], starts: Sequence[Floats], fluctuations: Sequence[Fluctuation | None], options: Options
) -> list[JointFit]:
    packed = [pack(*trial, options) for trial in zip(problems, starts, fluctuations, strict=True)]
    states = batching.run(joint.fit, [task for task, _ in packed], find_devices(options.device))
    fits = []
    for problem, fluctuation, (_, cells), state in zip(problems, fluctuations, packed, states, strict=True):
        unit = fluctuation.unit if fluctuation else 1.0
        rates, errors = problem.baseline.copy(), np.full_like(problem.baseline, np.nan)
        rates.flat[cells], errors.flat[cells] = (unit * x[: len(cells)] for x in (state.rates, state.standard_errors))
        means, bins = problem.means[problem.n_totals :], problem.known_bins[problem.n_totals :]
        errors[~problem.free] = unit / problem.n_bins
        rates.flat[problem.direct], errors.flat[problem.direct] = (
            means,
            np.sqrt(unit * np.maximum(means, unit / bins) / bins),
        )
        np.fill_diagonal(errors, 0.0)
        fits.append(JointFit(rates, errors, int(state.iterations), bool(state.converged)))
    return fits


def pack(problem: Problem, start: Floats, fluctuation: Fluctuation | None, options: Options) -> tuple[Any, Ints]:
    """The kernel's task, in events, and the cell of each of its pairs."""
    unit, bins = fluctuation.unit if fluctuation else 1.0, problem.n_bins
    cells = _candidates(problem, start)
    matrix = problem.matrix(cells)
    meters = np.unique(matrix.indices)
    meters = meters[problem.known_bins[meters] > 0]
    design, fixed = matrix.tocsr()[meters].toarray(), problem.baseline / unit
    baseline, start = fixed.ravel()[cells], start.ravel()[cells] / unit
    fixed.flat[cells] = 0.0
    ridge = _RIDGE * np.eye(len(meters))
    background = poisson_covariance(problem, fixed)[meters][:, meters].toarray() + ridge
    background += 1e-10 * np.diag(design**2 @ baseline)
    if fluctuation:
        background += bins * fluctuation.shared[np.ix_(meters, meters)] / unit**2
    poisson = (design * start) @ design.T + background
    mean, scatter = _moments(problem.readings[:, meters] / unit, poisson)
    # Fluctuation beyond Poisson's would pass for traffic between nodes, so with it only the means are used.
    means_only = fluctuation is not None or np.trace(scatter) > _OVERDISPERSED * np.trace(poisson)
    known = bins * float(problem.known[:, meters].mean()) if len(meters) else 1.0

    pairs = problem.size * (problem.size - 1)
    n_pairs = min(pairs, MAX_CANDIDATES)
    n_meters = problem.n_totals if pairs <= MAX_CANDIDATES else bucket(len(meters))
    background = padded(background, n_meters, n_meters) + np.diag(np.arange(n_meters) >= len(meters))
    arrays: tuple[Any, ...] = (
        padded(design, n_meters, n_pairs),
        padded(mean - problem.expected[meters] / unit, n_meters),
        padded(scatter + ridge, n_meters, n_meters),
        background,
        padded(baseline, n_pairs),
        padded(start, n_pairs),
        *np.array([known, 0.0 if means_only else max(known - 1, 0.0), options.tol]),
        np.int32(options.max_iter),
    )
    return joint.Task(*arrays), cells


def _candidates(problem: Problem, start: Floats) -> Ints:
    """The unobserved pairs that a meter sees; of too many, those that the MRE moved most."""
    cells = np.flatnonzero(problem.free & (problem.gather(problem.known_bins) > 0))
    if len(cells) <= MAX_CANDIDATES:
        return cells
    moved = np.abs(start - problem.baseline).ravel()[cells]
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
