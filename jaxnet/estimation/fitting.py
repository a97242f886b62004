"""From problems to estimates: find the start, then run the estimator on the chosen back end."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.baselines.frame_forms import read_frame
from jaxnet.core.errors import InputError
from jaxnet.core.frames import is_default, is_frame, same_names
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Estimate, StopReason, listed_estimate
from jaxnet.core.types import Node, Table
from jaxnet.core.window.covariance import Fluctuation
from jaxnet.core.window.problem import Problem
from jaxnet.estimation import joint, starts
from jaxnet.estimation.em import compiled, reference
from jaxnet.estimation.em.light_meters import light_meter_notes
from jaxnet.estimation.em.missed_falls import missed_fall_notes
from jaxnet.estimation.fit import Fit
from jaxnet.estimation.mre.programme import Start
from jaxnet.estimation.options import Options


def fit_problems(
    problems: Sequence[Problem],
    seeds: Sequence[int],
    options: Options,
    single: bool = False,
    fluctuations: Sequence[Fluctuation | None] | None = None,
) -> list[Estimate]:
    """One estimate for each problem. `fluctuations` come from learned baselines, for `joint`."""
    began = perf_counter()
    found = starts.find(problems, seeds, options, single)
    started = perf_counter()
    if options.method == "mre":
        fits = [_as_fit(start) for start in found]
    elif options.method == "joint":
        fits = joint.fit_many(problems, found, fluctuations or [None] * len(problems), options)
    else:
        fits = _fit_by_em(problems, found, options)
    seconds = {"start": (started - began) / len(problems), "fit": (perf_counter() - started) / len(problems)}
    return [_estimate(*parts, options, seconds) for parts in zip(problems, found, fits, strict=True)]


def _as_fit(start: Start) -> Fit:
    return Fit(
        cells=start.cells, rates=start.rates, epsilon=None, iterations=start.iterations, converged=start.converged
    )


def _fit_by_em(problems: Sequence[Problem], found: Sequence[Start], options: Options) -> list[Fit]:
    lifted = [starts.with_floor(problem, start) for problem, start in zip(problems, found, strict=True)]
    epsilons = []
    for problem, start in zip(problems, lifted, strict=True):
        given = given_epsilon(problem.nodes, options)
        epsilons.append(None if given is None else given.flat[start.cells])
    if options.backend == "jax":
        return compiled.fit_many(problems, lifted, epsilons, options)
    return [
        reference.fit(
            problem,
            start.cells,
            start.rates,
            epsilon,
            tol=options.tol,
            max_iter=options.max_iter,
            accelerate=options.accelerate,
        )
        for problem, start, epsilon in zip(problems, lifted, epsilons, strict=True)
    ]


def _estimate(problem: Problem, start: Start, fit: Fit, options: Options, seconds: dict[str, float]) -> Estimate:
    reason = stop_reason(problem.has_readings, bool(np.isfinite(fit.rates.sum())), start.converged, fit.converged)
    return listed_estimate(
        rates=PairValues(problem.size, fit.cells, fit.rates),
        baseline=problem.baseline,
        nodes=problem.nodes,
        method=options.method,
        stop_reason=reason,
        iterations=fit.iterations,
        seconds=seconds,
        notes=fit_notes(problem, fit, options, reason),
        epsilon=_reported_epsilon(problem, fit, options),
        standard_errors=fit.standard_errors,
    )


def fit_notes(problem: Problem, fit: Fit, options: Options, reason: StopReason) -> list[str]:
    if options.method in ("mre-hp", "rand-hp") and reason is StopReason.CONVERGED:
        return light_meter_notes(problem, fit) + missed_fall_notes(problem, fit)
    return []


def stop_reason(has_readings: bool, is_finite: bool, start_solved: bool, converged: bool) -> StopReason:
    if not has_readings:
        return StopReason.NO_READINGS
    if not is_finite:
        return StopReason.OVERFLOW
    if not start_solved:
        return StopReason.START_UNSOLVED
    return StopReason.CONVERGED if converged else StopReason.STEP_LIMIT


def _reported_epsilon(problem: Problem, fit: Fit, options: Options) -> PairValues | None:
    if fit.epsilon is None:
        return None
    given = given_epsilon(problem.nodes, options)
    if given is None:
        return PairValues(problem.size, fit.cells, fit.epsilon, fill=np.inf)
    if options.epsilon is not None and np.ndim(options.epsilon):
        return PairValues.from_matrix(given)
    return PairValues(problem.size, fit.cells, fit.epsilon, fill=given[0, 0])


def _by_name(epsilon: Table, nodes: list[Node]) -> Table:
    """A frame of ε in the nodes' order. Nodes that have no names take it by position, as they do a baseline."""
    try:
        frame = read_frame(epsilon)
        return frame.matrix if is_default(nodes) and not same_names(frame.nodes, nodes) else frame.in_order(nodes)
    except InputError as error:
        raise InputError(str(error).replace("the baseline", "epsilon")) from None


def given_epsilon(nodes: list[Node], options: Options) -> Floats | None:
    """A read-only (P, P) view, or None where ε is fitted or not used."""
    if options.method not in ("mlem", "map"):
        return None
    shape = len(nodes), len(nodes)
    given = _by_name(options.epsilon, nodes) if is_frame(options.epsilon) else options.epsilon
    try:
        epsilon = np.asarray(0.0 if options.method == "mlem" else given, float)
        if epsilon.shape in ((), shape) and (epsilon >= 0).all():
            return np.broadcast_to(epsilon, shape)
    except (TypeError, ValueError):
        pass
    raise InputError(f"epsilon must be one number or a {shape} matrix, with no entry below 0")
