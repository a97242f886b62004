"""The part of a verdict that needs no fit: the score test and the suspects."""

from dataclasses import dataclass
from math import ceil
from typing import Literal, get_args

from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.errors import InputError, check_alpha, check_choice, check_meter_error, whole_number
from jaxnet.core.results import Assessment
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.detection import diagnostics
from jaxnet.detection.dense import p_values as dense
from jaxnet.detection.noise import Noise
from jaxnet.detection.score import ruled_out
from jaxnet.detection.score.p_value import p_value as score_p_value
from jaxnet.detection.score.p_value import scores_for
from jaxnet.detection.suspects.poisson import poisson_suspects
from jaxnet.estimation.dense.stacking import is_small_and_exact
from jaxnet.estimation.trials import Trial
from jaxnet.runtime.devices import find_devices

TestName = Literal["score", "bootstrap", "chi2"]

# The data and its draws together. The bootstrap has fewer, since each of its draws costs a fit.
_SCORE_WINDOWS = 1000
_BOOTSTRAP_WINDOWS = 200
# A small alpha gets more, so that this many lie beyond the threshold and one draw cannot move it far.
_BEYOND_THRESHOLD = 10
# Enough for an alpha of 1e-5, in minutes on a small network.
_MOST_WINDOWS = 1_000_000


@dataclass(frozen=True)
class ChosenTest:
    """The settings of a test, checked once. See `jaxnet.detect`."""

    name: str
    alpha: float
    requested_draws: int | None = None
    meter_error: float = 0.0

    def __post_init__(self) -> None:
        check_choice("test", self.name, get_args(TestName))
        check_alpha(self.alpha)
        check_meter_error(self.meter_error)
        if self.name != "chi2" and (self.draws + 1) * self.alpha < 1:
            raise InputError(
                f"{self.draws:,} draws cannot give a p-value as small as alpha, {self.alpha:g}; raise either"
            )

    @property
    def draws(self) -> int:
        if self.requested_draws is not None:
            return whole_number("draws", self.requested_draws, least=0)
        usual = _SCORE_WINDOWS if self.name == "score" else _BOOTSTRAP_WINDOWS
        return min(_MOST_WINDOWS, max(usual, ceil(_BEYOND_THRESHOLD / self.alpha))) - 1

    def rejects(self, p_value: float | None) -> bool | None:
        return None if p_value is None else p_value <= self.alpha

    def has_dense_draws(self, trial: Trial) -> bool:
        """Whether the dense kernels can draw this trial's clean windows. They take the meters as exact."""
        return not self.meter_error and is_small_and_exact(trial)


def assess(
    observations: Observations,
    baseline: BaselineLike,
    alpha: float,
    seed: int,
    device: str = "auto",
    explain: bool = True,
    meter_error: float = 0.0,
) -> Assessment:
    """The score test and, if `explain`, the suspects."""
    trial = Trial(observations, baseline, seed)
    learned = trial.baseline.learned_noise
    if learned is not None:
        return learned.assess(observations, alpha, device)
    test = ChosenTest("score", alpha, meter_error=meter_error)
    return _against_rates(trial, trial.problem(), test, device, None, explain)


def assess_trial(
    trial: Trial, problem: Problem, test: ChosenTest, device: str, psi_p_value: float | None = None
) -> Assessment:
    """`assess` for a trial whose problem is built. Under a ψ test, `psi_p_value` says whether a suspect is owed."""
    learned = trial.baseline.learned_noise
    if learned is not None:
        return learned.assess(trial.observations, test.alpha, device)
    return _against_rates(trial, problem, test, device, psi_p_value, explain=True)


def p_value_notes(test: ChosenTest, p_value: float | None) -> list[str]:
    """For a window that has readings."""
    if test.name == "score" and p_value is None:
        return ["The scores overflowed; give the readings in a larger unit."]
    if test.name != "chi2" and p_value == 1 / (test.draws + 1):
        return [f"None of {test.draws:,} clean windows was as extreme, so the p-value is an upper bound."]
    return []


def _against_rates(
    trial: Trial, problem: Problem, test: ChosenTest, device: str, psi_p_value: float | None, explain: bool
) -> Assessment:
    problem = problem.without_guesses(trial.observations)
    timeline = diagnostics.poisson_timeline(trial.observations, problem)
    notes = diagnostics.guess_notes(problem)
    if not problem.has_readings:
        return Assessment(None, [], notes, timeline)
    scores = scores_for(Noise(problem, test.meter_error), find_devices(device)[0])
    impossible = ruled_out.find(scores)
    if test.name != "score":
        p_value = psi_p_value
    elif impossible.notes:
        p_value = 0.0
        notes += impossible.notes
    elif test.has_dense_draws(trial):
        (p_value,) = dense.score_p_values([trial], test.draws, device)
    else:
        p_value = score_p_value(scores, scores.noise.residual - impossible.residual, test.draws, trial.seed)
    notes += p_value_notes(test, p_value)
    if test.name == "score" and p_value is None:
        return Assessment(None, [], notes, timeline)
    if not explain:
        return Assessment(p_value, [], notes, timeline)
    # An alarm always names something.
    at_least = 1 if test.rejects(p_value) else 0
    return Assessment(p_value, poisson_suspects(scores, impossible, test.alpha, at_least), notes, timeline)
