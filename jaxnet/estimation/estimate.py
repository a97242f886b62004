"""Estimate the rate of every pair."""

from collections.abc import Iterable
from functools import partial

from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.results import Estimate
from jaxnet.core.types import DeviceName, Table
from jaxnet.core.window.observations import Observations, check_observations
from jaxnet.core.window.problem import Problem
from jaxnet.estimation import tomogravity
from jaxnet.estimation.dense.fits import fit_alike
from jaxnet.estimation.dense.stacking import by_form, can_fit
from jaxnet.estimation.fitting import fit_problems
from jaxnet.estimation.options import Backend, EpsilonSolver, Method, Options, StartSolver
from jaxnet.estimation.trials import Trial, pair_up, run_trials
from jaxnet.runtime.devices import find_devices
from jaxnet.runtime.executors import Executor


def estimate(
    observations: Observations,
    baseline: BaselineLike | None,
    method: Method = "mre-hp",
    backend: Backend = "jax",
    tol: float = 1e-4,
    max_iter: int = 500,
    seed: int = 0,
    *,
    epsilon: float | Table | None = None,
    solver: EpsilonSolver = "newton",
    start: StartSolver = "auto",
    compress: bool = True,
    device: DeviceName = "auto",
    accelerate: bool = True,
) -> Estimate:
    """Estimate the rate of every pair of nodes from a window of readings.

    Args:
        observations: the window.
        baseline: the usual rates per bin, with senders in the rows: a (P, P) array, nested lists, a SciPy sparse
            matrix, a data frame, a `Rates` or a learned `Baseline`. It may be None for `tomogravity`.
        method: the estimator. `mre` finds the rates nearest to the baseline that fit the meters. `mre-hp` runs the
            paper's hierarchical EM from there, and `rand-hp` runs it from random rates. `map` is the EM with a
            prior weight that you give, and `mlem` has no prior. `joint` also uses how the meters vary together,
            and gives standard errors. `tomogravity` needs no baseline: it corrects the gravity model of the node
            totals until it fits the meters, and uses none of the settings below.
        backend: `jax` for the compiled kernels, or `reference` for plain NumPy and SciPy.
        tol: the fit has converged when a step moves no rate by this share of the mean of its quietest meter. A mean
            below 1 counts as 1.
        max_iter: the most steps that the fit may take.
        seed: seeds the random start of `rand-hp`, `map` and `mlem`.
        epsilon: for `map` only, how many bins of data the baseline counts for: a number or a (P, P) matrix.
        solver: how the hierarchical EM finds each pair's prior weight ε: `newton` or `lbfgs`.
        start: the solver of the `mre` programme. `cvxpy` and the compiled `structured` work on every pair, and
            `sparse` costs only the baseline's pairs. `auto` takes `cvxpy` for a single small fit, `sparse` on a
            large network, and `structured` otherwise.
        compress: replace each meter's readings by a few weighted points with the same moments, so that a long window
            costs no more than a short one. False uses every bin as it is.
        device: where the compiled kernels run: `auto`, `cpu` or `gpu`.
        accelerate: extrapolate the EM's steps. False gives the paper's plain iteration.

    Returns:
        The rates, and whether the fit converged.

    Raises:
        InputError: if the data or an argument is wrong. The message says how to put it right.
    """
    options = Options(
        method=method,
        backend=backend,
        tol=tol,
        max_iter=max_iter,
        epsilon=epsilon,
        solver=solver,
        start=start,
        compress=compress,
        device=device,
        accelerate=accelerate,
    )
    find_devices(device)  # a missing GPU is an error even for a method that would not use it
    return _estimate_listed([_trial(observations, baseline, seed, method)], options, single=True)[0]


def estimate_many(
    observations: Iterable[Observations],
    baselines: BaselineLike | Iterable[BaselineLike] | None,
    method: Method = "mre-hp",
    backend: Backend = "jax",
    tol: float = 1e-4,
    max_iter: int = 500,
    seed: int | Iterable[int] = 0,
    *,
    epsilon: float | Table | None = None,
    solver: EpsilonSolver = "newton",
    start: StartSolver = "auto",
    compress: bool = True,
    device: DeviceName = "auto",
    accelerate: bool = True,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> list[Estimate]:
    """`estimate` for many windows, batched on the device. The arguments not listed here are those of `estimate`.

    Args:
        observations: the windows. They may differ in size.
        baselines: one baseline for all the windows, or a list with one for each.
        seed: one seed for all the windows, or a list with one for each.
        executor: where to send the work: a Dask `Client`, or anything with the `submit` of `concurrent.futures`.
            By default it runs here, on threads.
        progress: whether to show a progress bar. By default it shows when standard error is a terminal.

    Returns:
        An estimate for each window, in order.
    """
    options = Options(
        method=method,
        backend=backend,
        tol=tol,
        max_iter=max_iter,
        epsilon=epsilon,
        solver=solver,
        start=start,
        compress=compress,
        device=device,
        accelerate=accelerate,
    )
    trials = pair_up(observations, baselines, seed, partial(_trial, method=method))
    return run_trials(partial(_estimate_chunk, options=options), trials, device, executor, progress)


def fit_trials(trials: list[Trial], problems: list[Problem], options: Options, single: bool = False) -> list[Estimate]:
    """`single` marks a call that is not a batch."""
    fluctuations = None
    if options.method == "joint":
        fluctuations = [trial.fluctuation(problem) for trial, problem in zip(trials, problems, strict=True)]
    return fit_problems(problems, [trial.seed for trial in trials], options, single, fluctuations)


def _trial(observations: Observations, baseline: BaselineLike | None, seed: int, method: str) -> Trial:
    if baseline is None and method == "tomogravity":
        check_observations(observations)
        baseline = tomogravity.gravity(observations)
    return Trial(observations, baseline, seed)


def _estimate_chunk(trials: list[Trial], options: Options) -> list[Estimate]:
    dense, listed = (partial(work, options=options) for work in (fit_alike, _estimate_listed))
    return by_form(trials, partial(can_fit, options=options), dense=dense, listed=listed)


def _estimate_listed(trials: list[Trial], options: Options, single: bool = False) -> list[Estimate]:
    problems = [trial.problem() for trial in trials]
    if options.method == "tomogravity":
        fits = [
            tomogravity.estimate(trial.observations, problem.baseline)
            for trial, problem in zip(trials, problems, strict=True)
        ]
    else:
        fits = fit_trials(trials, problems, options, single)
    for trial, fit in zip(trials, fits, strict=True):
        fit.notes.extend(trial.observations.parts_notes())
    return fits
