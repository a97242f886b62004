"""Estimate the rate of every pair."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from jaxnet.core.results import Estimate
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.estimation.fitting import fit_problems
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial, pair_up, run_trials
from jaxnet.runtime.devices import find_devices


def estimate(
    observations: Observations,
    baseline: Any,
    method: str = "mre-hp",
    backend: str = "jax",
    tol: float = 1e-4,
    max_iter: int = 500,
    seed: int = 0,
    *,
    epsilon: Any = None,
    solver: str = "newton",
    start: str = "auto",
    compress: bool = True,
    device: str = "auto",
    accelerate: bool = True,
) -> Estimate:
    """Estimate the (P, P) rates behind a window of readings.

    Args:
        baseline: rates per bin as a (P, P) array or sparse matrix, a data frame, a `Rates`, or a learned `Baseline`.
        method: `mre-hp`, `rand-hp`, `map`, `mlem`, `mre` or `joint`.
        backend: `jax`, or `reference` for plain NumPy and SciPy.
        tol, max_iter: stop when a step moves no rate by the share tol of its quietest meter's mean (at least 1),
            or after max_iter steps.
        seed: for the random start of `rand-hp`, `map` and `mlem`.
        epsilon: for `map`, the baseline's weight: a number or a (P, P) matrix.
        solver: `newton` or `lbfgs`, for the hierarchical model's ε.
        start: the MRE solver: `cvxpy` or the compiled `structured`, which work on every pair, or `sparse`, which
            costs only the baseline's pairs. `auto` takes cvxpy for a single small fit and `sparse` on a large network.
        compress: replace each meter's readings by a Gauss rule. False uses every bin as it is.
        device: `auto`, `cpu` or `gpu`.
        accelerate: extrapolate the EM's steps. False gives the paper's plain iteration.
    """
    options = Options(method, backend, tol, max_iter, epsilon, solver, start, compress, device, accelerate)
    find_devices(device)
    return _estimate_chunk([Trial(observations, baseline, seed).aligned()], options, single=True)[0]


def estimate_many(
    observations: Sequence[Observations],
    baselines: Any,
    method: str = "mre-hp",
    backend: str = "jax",
    tol: float = 1e-4,
    max_iter: int = 500,
    seed: int | Sequence[int] = 0,
    *,
    executor: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> list[Estimate]:
    """`estimate` for a list of windows, batched on the device. It takes the same keywords.

    Args:
        baselines, seed: one for each window, or one for all.
        executor: a Dask `Client`, or anything with the `submit` of `concurrent.futures`.
        progress: show a progress bar; by default, when standard error is a terminal.
    """
    options = Options(method, backend, tol, max_iter, **settings)
    work = partial(_estimate_chunk, options=options)
    return run_trials(work, pair_up(observations, baselines, seed), options.device, executor, progress)


def fit_trials(trials: list[Trial], problems: list[Problem], options: Options, single: bool = False) -> list[Estimate]:
    fluctuations = [
        trial.learned._fluctuation(trial.observations, problem) if trial.learned and options.method == "joint" else None
        for trial, problem in zip(trials, problems, strict=True)
    ]
    return fit_problems(problems, [trial.seed for trial in trials], options, single, fluctuations)


def _estimate_chunk(trials: list[Trial], options: Options, single: bool = False) -> list[Estimate]:
    fits = fit_trials(trials, [trial.problem() for trial in trials], options, single)
    for trial, fit in zip(trials, fits, strict=True):
        fit.notes.extend(trial.observations.parts_notes())
    return fits
