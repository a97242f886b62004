"""From problems to estimates: choose the start, then run the estimator on the chosen back end."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.covariance import Fluctuation
from jaxnet.core.errors import InputError
from jaxnet.core.problem import Problem
from jaxnet.core.results import Estimate
from jaxnet.estimation import compiled_em, joint, reference
from jaxnet.estimation.mre import convex, structured
from jaxnet.estimation.mre.programme import Start, with_floor
from jaxnet.estimation.options import Options
from jaxnet.runtime.devices import find_devices

_CVXPY_NODES = 20
# Up to this size cvxpy takes over where the structured solver stops short; beyond it, that takes too long.
_FALLBACK_NODES = 300


def fit_problems(
    problems: Sequence[Problem],
    seeds: Sequence[int],
    options: Options,
    single: bool = False,
    fluctuations: Sequence[Fluctuation | None] | None = None,
) -> list[Estimate]:
    """One estimate for each problem. `fluctuations` come from learned baselines, for `joint`."""
    began = perf_counter()
    starts = _starts(problems, seeds, options, single)
    started = perf_counter()
    errors: Sequence[Floats | None] = [None] * len(problems)
    fits: Sequence[tuple[Floats, Any, int, bool]]
    if options.method == "mre":
        fits = [(start.rates, None, start.iterations, start.converged) for start in starts]
    elif options.method == "joint":
        joints = joint.fit_many(
            problems, [start.rates for start in starts], fluctuations or [None] * len(problems), options
        )
        fits, errors = (
            [(fit.rates, None, fit.iterations, fit.converged) for fit in joints],
            [fit.errors for fit in joints],
        )
    else:
        rates = [with_floor(start.rates) for start in starts]
        epsilons = [_given_epsilon(problem, options) for problem in problems]
        if options.backend == "jax":
            fits = compiled_em.fit_many(problems, rates, epsilons, options)
        else:
            trials = zip(problems, rates, epsilons, strict=True)
            fits = [reference.fit(*trial, options.tol, options.max_iter) for trial in trials]
    seconds = {"start": (started - began) / len(problems), "fit": (perf_counter() - started) / len(problems)}
    estimates = []
    for problem, start, (fitted, epsilon, iterations, converged), error in zip(
        problems, starts, fits, errors, strict=True
    ):
        status = _status(problem, start, fitted, iterations, converged)
        estimates.append(
            Estimate(
                fitted,
                epsilon,
                iterations,
                status == "converged",
                options.method,
                status,
                problem.baseline,
                problem.nodes,
                error,
                seconds,
            )
        )
    return estimates


def _status(problem: Problem, start: Start, rates: Floats, iterations: int, converged: bool) -> str:
    if not problem.has_readings:
        return "failed: there are no readings"
    if not np.isfinite(rates.sum()):
        return "failed: the rates overflowed; give the readings in a larger unit"
    if not start.converged:
        return "failed: the MRE programme was not solved; try the other start"
    return "converged" if converged else f"did not converge in {iterations} iterations; raise max_iter"


def _starts(problems: Sequence[Problem], seeds: Sequence[int], options: Options, single: bool) -> list[Start]:
    if options.method in ("rand-hp", "mlem", "map"):
        return [_random_start(problem, seed) for problem, seed in zip(problems, seeds, strict=True)]
    prefers_cvxpy = options.backend == "reference" or (single and problems[0].size <= _CVXPY_NODES)
    if options.start == "cvxpy" or (options.start == "auto" and prefers_cvxpy):
        return [convex.solve(problem) for problem in problems]
    starts = structured.solve_many(problems, find_devices(options.device))
    return [
        convex.solve(problem)
        if not start.converged and options.start == "auto" and problem.size <= _FALLBACK_NODES
        else start
        for problem, start in zip(problems, starts, strict=True)
    ]


def _random_start(problem: Problem, seed: int) -> Start:
    """Random rates of the size that the meters show."""
    full_load = problem.loads(np.ones_like(problem.baseline)) @ (problem.known_bins > 0)
    level = problem.means.sum() / full_load if full_load else 0.0
    rates = np.random.default_rng(seed).uniform(0, 2, problem.baseline.shape) * level
    return Start(rates * problem.in_play, 0, True)


def _given_epsilon(problem: Problem, options: Options) -> Floats | None:
    if options.method not in ("mlem", "map"):
        return None
    try:
        epsilon = np.asarray(0.0 if options.method == "mlem" else options.epsilon, float)
        if epsilon.shape in ((), problem.baseline.shape) and (epsilon >= 0).all():
            return np.broadcast_to(epsilon, problem.baseline.shape).copy()
    except (TypeError, ValueError):
        pass
    raise InputError(f"epsilon must be one number or a {problem.baseline.shape} matrix, with no entry below 0")
