"""Test a window against its baseline: is something wrong, how sure is that, and where."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from time import perf_counter

from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.errors import InputError
from jaxnet.core.results import Assessment, Detection, Estimate
from jaxnet.core.types import DeviceName, Table
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.pool import as_shown
from jaxnet.core.window.problem import Problem
from jaxnet.detection import psi
from jaxnet.detection.assessment import ChosenTest, TestName, assess_trial
from jaxnet.detection.conclusion import conclude
from jaxnet.detection.dense import p_values
from jaxnet.detection.dense.verdicts import detect_alike
from jaxnet.detection.noise import Noise
from jaxnet.detection.notes import verdict_notes
from jaxnet.detection.score.p_value import LARGE_NETWORK
from jaxnet.estimation.dense.stacking import by_form, can_fit
from jaxnet.estimation.estimate import fit_trials
from jaxnet.estimation.options import Backend, EpsilonSolver, Method, Options, StartSolver
from jaxnet.estimation.trials import Trial, pair_up, run_trials
from jaxnet.runtime.devices import KeepingDefaultDevice, find_devices
from jaxnet.runtime.executors import Executor
from jaxnet.runtime.threads import one_blas_thread


def detect(
    observations: Observations,
    baseline: BaselineLike,
    alpha: float = 0.05,
    test: TestName = "score",
    seed: int = 0,
    *,
    draws: int | None = None,
    meter_error: float = 0.0,
    method: Method = "mre-hp",
    backend: Backend = "jax",
    tol: float = 1e-4,
    max_iter: int = 500,
    epsilon: float | Table | None = None,
    solver: EpsilonSolver = "newton",
    start: StartSolver = "auto",
    compress: bool = True,
    device: DeviceName = "auto",
    accelerate: bool = True,
) -> Detection:
    """Test a window of readings against a baseline, estimate its rates, and name suspects.

    The arguments from `method` on are those of `estimate`. Every method but `tomogravity` can be used here.

    Args:
        observations: the window.
        baseline: the usual rates per bin, with senders in the rows: a (P, P) array, nested lists, a SciPy sparse
            matrix, a data frame, a `Rates` or a learned `Baseline`.
        alpha: the false-alarm rate: the share of clean windows that may be called anomalous.
        test: `score` ranks the window among simulated clean ones, and needs no fit. `bootstrap` does so with the
            paper's statistic ψ, which costs a fit for each. `chi2` compares ψ with the paper's threshold, which
            does not hold the false-alarm rate.
        seed: seeds the simulated windows and any random start.
        draws: how many clean windows are simulated: by default 999 for `score` and 199 for `bootstrap`, and more for
            a small alpha. The smallest p-value that they can give is 1 / (draws + 1).
        meter_error: the share by which each reading may be off, such as 0.01. The error may last through the window.
            A learned baseline has no use for it, since it has learned its meters' noise.

    Returns:
        The verdict, its p-value, the suspects and the estimate.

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
    check_method(options)
    chosen = ChosenTest(test, alpha, draws, meter_error)
    find_devices(device)
    trial = Trial(observations, baseline, seed)
    _check_parts([trial], chosen)
    # One window does not repay compiling the whole verdict, so only its draws are made by the dense kernels.
    return _detect_listed([trial], options, chosen, single=True)[0]


def detect_many(
    observations: Iterable[Observations],
    baselines: BaselineLike | Iterable[BaselineLike],
    alpha: float = 0.05,
    test: TestName = "score",
    seed: int | Iterable[int] = 0,
    *,
    draws: int | None = None,
    meter_error: float = 0.0,
    method: Method = "mre-hp",
    backend: Backend = "jax",
    tol: float = 1e-4,
    max_iter: int = 500,
    epsilon: float | Table | None = None,
    solver: EpsilonSolver = "newton",
    start: StartSolver = "auto",
    compress: bool = True,
    device: DeviceName = "auto",
    accelerate: bool = True,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> list[Detection]:
    """`detect` for many windows, batched on the device. The arguments not listed here are those of `detect`.

    Args:
        observations: the windows. They may differ in size.
        baselines: one baseline for all the windows, or a list with one for each.
        seed: one seed for all the windows, or a list with one for each.
        executor: where to send the work: a Dask `Client`, or anything with the `submit` of `concurrent.futures`.
            By default it runs here, on threads.
        progress: whether to show a progress bar. By default it shows when standard error is a terminal.

    Returns:
        A verdict for each window, in order.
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
    check_method(options)
    work = partial(_detect_chunk, options=options, test=ChosenTest(test, alpha, draws, meter_error))
    return run_trials(work, pair_up(observations, baselines, seed), device, executor, progress)


def check_method(options: Options) -> None:
    if options.method == "tomogravity":
        raise InputError("method 'tomogravity' ignores the baseline, so it is for estimate alone; choose another")


def _check_parts(trials: list[Trial], test: ChosenTest) -> None:
    for trial in trials:
        if trial.baseline.learned_noise is None:
            trial.observations.check_parts(test.meter_error)


def _detect_chunk(trials: list[Trial], options: Options, test: ChosenTest) -> list[Detection]:
    _check_parts(trials, test)
    dense, listed = (partial(work, options=options, test=test) for work in (detect_alike, _detect_listed))
    return by_form(trials, partial(_is_dense, options=options, test=test), dense=dense, listed=listed)


def _is_dense(trial: Trial, options: Options, test: ChosenTest) -> bool:
    return can_fit(trial, options) and test.has_dense_draws(trial)


def _detect_listed(trials: list[Trial], options: Options, test: ChosenTest, single: bool = False) -> list[Detection]:
    problems = [trial.problem() for trial in trials]
    if test.name != "score":
        # ψ is a distance of the fit from the baseline, so the fit too must leave out what was only guessed.
        problems = [
            problem.without_guesses(trial.observations) for trial, problem in zip(trials, problems, strict=True)
        ]
    if test.name == "score" and len(trials) == 1 and _is_large_and_poisson(trials[0]):
        return [_detect_large(trials[0], problems[0], options, test, single)]
    fits = fit_trials(trials, problems, options, single)
    return [_test_fit(*parts, options, test) for parts in zip(trials, problems, fits, strict=True)]


def _is_large_and_poisson(trial: Trial) -> bool:
    return trial.baseline.learned_noise is None and trial.observations.n_nodes >= LARGE_NETWORK


def _detect_large(trial: Trial, problem: Problem, options: Options, test: ChosenTest, single: bool) -> Detection:
    """The score test needs no fit, so the two compile and run side by side."""
    with one_blas_thread(), ThreadPoolExecutor(1) as second_thread:
        under_way = second_thread.submit(KeepingDefaultDevice(assess_trial), trial, problem, test, options.device)
        fit = fit_trials([trial], [problem], options, single)[0]
        began = perf_counter()
        return _in_words(trial, problem, fit, test, psi.paper_test(problem, fit), under_way.result(), began)


def _test_fit(trial: Trial, problem: Problem, fit: Estimate, options: Options, test: ChosenTest) -> Detection:
    began = perf_counter()
    paper = psi.paper_test(problem, fit)
    psi_p_value = paper.p_value
    if test.name == "bootstrap" and paper.psi is not None and fit.converged:
        if _is_dense(trial, options, test):
            psi_p_value = p_values.bootstrap_p_value(trial, paper.psi, options, test.draws)
        else:
            noise = Noise(problem, test.meter_error)
            psi_p_value = psi.bootstrap_p_value(noise, paper.psi, options, test.draws, trial.seed)
    found = assess_trial(trial, problem, test, options.device, psi_p_value)
    if test.name != "score":
        found = found._replace(p_value=psi_p_value)
    return _in_words(trial, problem, fit, test, paper, found, began)


def _in_words(
    trial: Trial,
    problem: Problem,
    fit: Estimate,
    test: ChosenTest,
    paper: psi.PaperTest,
    found: Assessment,
    began: float,
) -> Detection:
    return conclude(
        fit,
        test,
        paper,
        p_value=found.p_value,
        n_bins=problem.n_bins,
        suspects=as_shown(found.suspects, trial.observations),
        notes=verdict_notes(trial, problem, fit, test, found.notes, has_verdict=found.p_value is not None),
        timeline=found.timeline,
        began=began,
    )
