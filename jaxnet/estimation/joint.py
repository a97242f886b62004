"""Choose candidate pairs for the joint estimator, and pack its kernel's tasks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import SMALL_NETWORK, Floats, Ints, bucket, padded, ratio, union
from jaxnet.core.pair_values import PairValues, is_among
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.fit import Fit
from jaxnet.estimation.mre.programme import Start
from jaxnet.estimation.options import Options
from jaxnet.kernels import joint
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices

# The information matrix is pairs by pairs, so larger networks fit this many and hold the rest fixed. It is the padded
# size that holds every pair of 20 nodes.
_MOST_CANDIDATES = 384
# Egress and ingress are redundant, so the covariance is singular. Each meter's variance is raised by this share of one
# event's. The share worked on the paper's simulated networks, and is not tuned.
_RIDGE = 0.02
# With huge counts that would be lost in rounding, so this share of the baseline's variance is added too.
_RELATIVE_RIDGE = 1e-10
# Readings that vary over this many times as much as Poisson counts are not taken for such. Set by judgement.
_OVERDISPERSED = 2.0


class PackedJoint(NamedTuple):
    task: joint.JointTask  # in events
    cells: Ints  # of the task's pairs
    unit: float  # what one event adds to a reading


def fit_many(
    problems: Sequence[Problem], starts: Sequence[Start], fluctuations: Sequence[Fluctuation | None], options: Options
) -> list[Fit]:
    packed = [pack(*trial, options) for trial in zip(problems, starts, fluctuations, strict=True)]
    states = batching.run(joint.fit, [each.task for each in packed], find_devices(options.device))
    return [_unpack(*trial) for trial in zip(problems, packed, states, strict=True)]


def _unpack(problem: Problem, packed: PackedJoint, state: joint.JointState) -> Fit:
    unit = packed.unit
    cells = union(problem.baseline.cells, problem.direct, packed.cells)
    rates = problem.baseline.at(cells)
    errors = np.full(len(cells), np.nan)

    fitted = np.searchsorted(cells, packed.cells)
    rates[fitted] = unit * state.rates[: len(fitted)]
    errors[fitted] = unit * state.standard_errors[: len(fitted)]

    direct = np.searchsorted(cells, problem.direct)
    means = problem.means[problem.n_totals :]
    bins = problem.known_bins[problem.n_totals :]
    rates[direct] = means
    errors[direct] = np.sqrt(unit * np.maximum(means, unit / bins) / bins)
    return Fit(
        cells=cells,
        rates=rates,
        epsilon=None,
        iterations=int(state.iterations),
        converged=bool(state.converged),
        standard_errors=_standard_errors(problem, cells, errors, unit),
    )


def _standard_errors(problem: Problem, cells: Ints, errors: Floats, unit: float) -> PairValues:
    """For every pair. An observed one that read nothing is known to within one event, and self-traffic exactly."""
    one_event = unit / problem.n_bins
    diagonal = np.arange(problem.size) * (problem.size + 1)
    if problem.observed is None:
        shown = union(cells, diagonal)
        fill = one_event
    else:
        shown = union(cells, diagonal, problem.observed)
        fill = np.nan
    values = np.where(problem.is_free(shown), np.nan, one_event)
    values[np.searchsorted(shown, cells)] = errors
    values[np.searchsorted(shown, diagonal)] = 0.0
    return PairValues(problem.size, shown, values, fill)


def pack(problem: Problem, mre: Start, fluctuation: Fluctuation | None, options: Options) -> PackedJoint:
    unit = fluctuation.unit if fluctuation else 1.0
    cells = _candidates(problem, mre)
    matrix = problem.matrix(cells)
    meters = union(matrix.indices)
    meters = meters[problem.known_bins[meters] > 0]
    design = matrix.toarray()[meters] if problem.size <= SMALL_NETWORK else matrix.tocsr()[meters].toarray()
    baseline = problem.baseline.at(cells) / unit
    start = PairValues(problem.size, mre.cells, mre.rates).at(cells) / unit

    event = problem.largest_weights[meters] ** 2  # the variance that one event gives each meter
    ridge = _RIDGE * np.diag(event)
    background = _held_covariance(problem, cells, meters, unit) + ridge
    background += _RELATIVE_RIDGE * np.diag(design**2 @ baseline)
    if fluctuation:
        background += problem.n_bins * fluctuation.shared[np.ix_(meters, meters)] / unit**2

    poisson = (design * start) @ design.T + background
    mean, scatter = _moments(problem.readings[:, meters] / unit, poisson)
    overdispersed = np.diag(scatter - _OVERDISPERSED * poisson) @ (1 / event) > 0
    # Fluctuation beyond Poisson's would pass for traffic between nodes, so with it only the means are used.
    means_only = fluctuation is not None or overdispersed
    known = problem.n_bins * float(problem.known[:, meters].mean()) if len(meters) else 1.0

    pairs = problem.size * (problem.size - 1)
    n_pairs = min(pairs, _MOST_CANDIDATES)
    n_meters = problem.n_totals if pairs <= _MOST_CANDIDATES else bucket(len(meters))
    # A meter that is only padding gets a variance of 1, so that the covariance can be inverted.
    background = padded(background, n_meters, n_meters) + np.diag(np.arange(n_meters) >= len(meters))
    task = joint.JointTask(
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
    return PackedJoint(task, cells, unit)


def _held_covariance(problem: Problem, fitted: Ints, meters: Ints, unit: float) -> Floats:
    """What the pairs that keep their baseline give these totals, in events."""
    held = problem.baseline.cells[~is_among(problem.baseline.cells, fitted)]
    # An observed pair is in no total, so as a rule a small network has none.
    held = held[problem.is_free(held)]
    if not len(held):
        return np.zeros((len(meters), len(meters)))
    return poisson_covariance(problem, held, problem.baseline.at(held) / unit)[meters][:, meters].toarray()


def _candidates(problem: Problem, start: Start) -> Ints:
    """The unobserved pairs that a meter sees; of too many, those that the MRE moved most."""
    cells = problem.cells_in_play() if problem.n_free <= _MOST_CANDIDATES else start.cells
    cells = cells[problem.is_free(cells) & (problem.gather(cells, problem.known_bins) > 0)]
    if len(cells) <= _MOST_CANDIDATES:
        return cells
    moved = np.abs(start.rates[np.searchsorted(start.cells, cells)] - problem.baseline.at(cells))
    return np.sort(cells[np.argpartition(-moved, _MOST_CANDIDATES)[:_MOST_CANDIDATES]])


def _moments(readings: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of the readings. A gap takes its conditional law given the bin's other readings."""
    gaps = np.isnan(readings)
    mean = ratio(np.nansum(readings, axis=0), (~gaps).sum(axis=0))
    centred = np.where(gaps, 0.0, readings - mean)
    extra = np.zeros_like(covariance)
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
