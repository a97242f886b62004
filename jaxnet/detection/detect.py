"""Test a window against its baseline: is something wrong, how sure is that, and where."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from math import ceil
from time import perf_counter
from typing import Any

from threadpoolctl import threadpool_limits

from jaxnet.core.errors import InputError, check_alpha, check_choice, check_meter_error
from jaxnet.core.results import Detection, Estimate
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.pool import name_pooled
from jaxnet.core.window.problem import Problem
from jaxnet.detection import diagnostics, psi
from jaxnet.detection.noise import Noise
from jaxnet.detection.score import ruled_out
from jaxnet.detection.score.p_value import LARGE_NETWORK, scores_for
from jaxnet.detection.score.p_value import p_value as score_p_value
from jaxnet.detection.suspects.poisson import poisson_suspects
from jaxnet.estimation.estimate import fit_trials
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Assessment, Trial, pair_up, run_trials
from jaxnet.runtime.devices import find_devices

_MAX_DRAWS = 1_000_000


@dataclass(frozen=True)
class _Test:
    name: str
    alpha: float
    requested_draws: int | None
    meter_error: float

    def __post_init__(self) -> None:
        check_choice("test", self.name, ("score", "bootstrap", "chi2"))
        check_alpha(self.alpha)
        check_meter_error(self.meter_error)
        if self.name != "chi2" and (self.draws + 1) * self.alpha < 1:
            raise InputError(
                f"{self.draws:,} draws cannot give a p-value as small as alpha, {self.alpha:g}; raise either"
            )

    @property
    def draws(self) -> int:
        if self.requested_draws is not None:
            return self.requested_draws
        return min(_MAX_DRAWS, max(1000 if self.name == "score" else 200, ceil(10 / self.alpha))) - 1


def detect(
    observations: Observations,
    baseline: Any,
    alpha: float = 0.05,
    test: str = "score",
    seed: int = 0,
    *,
    draws: int | None = None,
    meter_error: float = 0.0,
    **settings: Any,
) -> Detection:
    """Test a window of readings against a baseline, estimate its rates, and name suspects.

    Args:
        baseline: rates per bin as a (P, P) array or sparse matrix, a data frame, a `Rates`, or a learned `Baseline`.
        alpha: the false-alarm rate.
        test: `score` (calibrated), `bootstrap` (the paper's ψ, calibrated by refitting) or `chi2` (ψ
            against the paper's threshold, which does not hold its level).
        seed: for the Monte Carlo draws and any random start.
        draws: how many clean windows calibrate the test; by default 999 for `score` and 199 for
            `bootstrap`, and more for a small alpha. The smallest p-value is 1 / (draws + 1).
        meter_error: the share by which each reading may be off, such as 0.01. The error may last through the window.
        settings: the keywords of `estimate`, such as `method`, `backend` and `device`.
    """
    options, chosen = Options(**settings), _Test(test, alpha, draws, meter_error)
    find_devices(options.device)
    return _detect_chunk([Trial(observations, baseline, seed).aligned()], options, chosen, single=True)[0]


def detect_many(
    observations: Sequence[Observations],
    baselines: Any,
    alpha: float = 0.05,
    test: str = "score",
    seed: int | Sequence[int] = 0,
    *,
    draws: int | None = None,
    meter_error: float = 0.0,
    executor: Any = None,
    progress: bool | None = None,
    **settings: Any,
) -> list[Detection]:
    """`detect` for a list of windows, batched on the device. See `estimate_many` for the batch's arguments."""
    options = Options(**settings)
    work = partial(_detect_chunk, options=options, test=_Test(test, alpha, draws, meter_error))
    return run_trials(work, pair_up(observations, baselines, seed), options.device, executor, progress)


def assess(
    observations: Observations,
    baseline: Any,
    alpha: float,
    seed: int,
    device: str = "auto",
    explain: bool = True,
    meter_error: float = 0.0,
) -> Assessment:
    """The score test and, if `explain`, the suspects. It needs no fit."""
    trial = Trial(observations, baseline, seed).aligned()
    if trial.learned:
        return trial.learned._assess(observations, alpha)
    return _assess(trial, trial.problem(), device, _Test("score", alpha, None, meter_error), None, explain)


def _detect_chunk(trials: list[Trial], options: Options, test: _Test, single: bool = False) -> list[Detection]:
    for trial in trials:
        if not trial.learned:
            trial.observations.check_parts(test.meter_error)
    problems = [trial.problem() for trial in trials]
    if test.name == "score" and len(trials) == 1 and not trials[0].learned and problems[0].size >= LARGE_NETWORK:
        # The score test needs no fit, so the two compile and run side by side.
        with threadpool_limits(1), ThreadPoolExecutor(1) as helper:
            assessed = helper.submit(_assess, trials[0], problems[0], options.device, test, None)
            fit = fit_trials(trials, problems, options, single)[0]
            return [_conclude(trials[0], problems[0], fit, options, test, assessed.result)]
    fits = fit_trials(trials, problems, options, single)
    return [_conclude(*parts, options, test) for parts in zip(trials, problems, fits, strict=True)]


def _conclude(
    trial: Trial,
    problem: Problem,
    fit: Estimate,
    options: Options,
    test: _Test,
    under_way: Callable[[], Assessment] | None = None,
) -> Detection:
    began, observations, noise = perf_counter(), trial.observations, Noise(problem, test.meter_error)
    statistic = psi.psi(problem, fit)
    paper_p_value = psi.chi2_p_value(statistic, problem.size) if statistic is not None and fit.converged else None
    psi_p_value = paper_p_value
    if test.name == "bootstrap" and statistic is not None and fit.converged:
        psi_p_value = psi.bootstrap_p_value(noise, statistic, options, test.draws, trial.seed)
    if under_way:
        p_value, suspects, notes, timeline = under_way()
    elif trial.learned:
        p_value, suspects, notes, timeline = trial.learned._assess(observations, test.alpha)
    else:
        p_value, suspects, notes, timeline = _assess(trial, problem, options.device, test, psi_p_value)
    if test.name != "score":
        p_value = psi_p_value
    notes += _assumption_notes(trial, noise, test) + fit.notes
    if not fit.converged:
        outcome = (
            "The score test needs no fit, so its verdict stands." if p_value is not None else "So there is no verdict."
        )
        notes.append(f"The {fit.method} fit {fit.status}. {outcome}")
    return Detection(
        anomalous=None if p_value is None else p_value <= test.alpha,
        p_value=p_value,
        alpha=test.alpha,
        test=test.name,
        psi=statistic,
        divergence=None if statistic is None else statistic / problem.n_bins,
        paper_anomalous=None if paper_p_value is None else paper_p_value <= test.alpha,
        paper_p_value=paper_p_value,
        estimate=fit,
        suspects=name_pooled(suspects, observations),
        notes=notes + diagnostics.gap_notes(observations) + observations.notes,
        timeline=timeline,
        seconds={**fit.seconds, "test": perf_counter() - began},
    )


def _assumption_notes(trial: Trial, noise: Noise, test: _Test) -> list[str]:
    if trial.learned and test.name == "score":
        unused = "The meter error was not used: a learned baseline has learned its meters' noise from the history."
        return [unused] if test.meter_error else []
    notes = []
    if trial.learned:
        notes.append(f"The {test.name} test assumes Poisson counts; only the score test uses what was learned.")
    if test.name == "chi2" and (test.meter_error or noise.uncertainty):
        notes.append(
            "The chi2 test takes the baseline and the meters as exact; the score test allows for their errors."
        )
    return notes + diagnostics.dispersion_notes(noise)


def _assess(
    trial: Trial, problem: Problem, device: str, test: _Test, p_value: float | None, explain: bool = True
) -> Assessment:
    """Against Poisson rates: the score test unless a ψ test gave `p_value`, and the suspects."""
    timeline, notes = diagnostics.poisson_timeline(trial.observations, problem), list[str]()
    if not problem.has_readings:
        return Assessment(None, [], notes, timeline)
    scores = scores_for(Noise(problem, test.meter_error), find_devices(device)[0])
    impossible = ruled_out.find(scores)
    if test.name == "score" and impossible.notes:
        p_value, notes = 0.0, list(impossible.notes)
    elif test.name == "score":
        p_value = score_p_value(scores, scores.noise.residual - impossible.residual, test.draws, trial.seed)
        if p_value is None:
            return Assessment(None, [], ["The scores overflowed; give the readings in a larger unit."], timeline)
    if test.name != "chi2" and p_value == 1 / (test.draws + 1):
        notes.append(f"None of {test.draws:,} clean windows was as extreme, so the p-value is an upper bound.")
    at_least = int(p_value is not None and p_value <= test.alpha)
    suspects = poisson_suspects(scores, impossible, test.alpha, at_least) if explain else []
    return Assessment(p_value, suspects, notes, timeline)
