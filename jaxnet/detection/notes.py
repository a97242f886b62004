"""The cautions that go with a verdict, in the order that they are shown."""

from jaxnet.core.results import Estimate
from jaxnet.core.window.problem import Problem
from jaxnet.detection import diagnostics
from jaxnet.detection.assessment import ChosenTest
from jaxnet.detection.noise import Noise
from jaxnet.estimation.trials import Trial


def verdict_notes(
    trial: Trial, problem: Problem, fit: Estimate, test: ChosenTest, of_test: list[str], *, has_verdict: bool
) -> list[str]:
    return [
        *of_test,
        *_assumption_notes(trial, problem, test),
        *fit.notes,
        *_convergence_notes(fit, has_verdict),
        *diagnostics.gap_notes(trial.observations),
        *trial.observations.notes,
    ]


def _assumption_notes(trial: Trial, problem: Problem, test: ChosenTest) -> list[str]:
    is_learned = trial.baseline.learned_noise is not None
    if is_learned and test.name == "score":
        return [diagnostics.METER_ERROR_UNUSED] if test.meter_error else []
    noise = Noise(problem.without_guesses(trial.observations), test.meter_error)
    notes = []
    if is_learned:
        notes.append(f"The {test.name} test assumes Poisson counts; only the score test uses what was learned.")
    if test.name == "chi2" and (test.meter_error or noise.uncertainty):
        notes.append(
            "The chi2 test takes the baseline and the meters as exact; the score test allows for their errors."
        )
    return notes + diagnostics.dispersion_notes(noise)


def _convergence_notes(fit: Estimate, has_verdict: bool) -> list[str]:
    if fit.converged:
        return []
    outcome = "The score test needs no fit, so its verdict stands." if has_verdict else "So there is no verdict."
    return [f"The {fit.method} fit {fit.status}. {outcome}"]
