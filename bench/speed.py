"""The compiled path beside the reference, at equal accuracy. It uses a GPU where JAX finds one."""

from collections.abc import Callable

import numpy as np
from harness import Result, in_fresh_process, main, say, timed

import jaxnet
from jaxnet.core.arrays import Floats
from jaxnet.detection.assessment import assess
from jaxnet.studies.simulation import CTU_SIZES, ctu_case, paper_case


def paper_trials(count: int, bins: int = 100) -> tuple[list[jaxnet.Observations], list[Floats]]:
    cases = [paper_case(seed, ("clean", "rates")[seed % 2], bins, 0.2) for seed in range(count)]
    return [case.observations for case in cases], [case.baseline for case in cases]


def stage(fits: list[jaxnet.Estimate], name: str) -> float:
    return sum(fit.seconds[name] for fit in fits)


def median_run(function: Callable[..., Result], *arguments: object, **settings: object) -> tuple[Result, float]:
    return sorted((timed(function, *arguments, **settings) for _ in range(3)), key=lambda run: run[1])[1]


def single_fits() -> None:
    """One fit with hidden nodes at the sizes of scenarios 12 and 8. Both sides solve the sparse programme."""
    for number in (12, 8):
        window, baseline = ctu_case(0, CTU_SIZES[number], True)[:2]
        first = timed(jaxnet.estimate, window, baseline)[1]
        fit, compiled = median_run(jaxnet.estimate, window, baseline)
        plain, reference = median_run(jaxnet.estimate, window, baseline, backend="reference")
        for name, result, total in (("reference", plain, reference), ("compiled", fit, compiled)):
            say(
                f"P = {window.n_nodes}, {name} {total:.2f} s (start {result.seconds['start']:.2f}, "
                f"EM {result.seconds['fit']:.2f}, {result.iterations} iterations)"
            )
        difference = abs(fit.sparse_rates - plain.sparse_rates)
        say(
            f"  ratio {reference / compiled:.1f}; {first - compiled:.1f} s to compile; "
            f"{(difference > 0.02).nnz} of {fit.sparse_rates.nnz} rates differ by over 0.02"
        )


def batch(count: int) -> tuple[float, float]:
    windows, baselines = paper_trials(200)
    jaxnet.estimate_many(windows, baselines)
    fits, seconds = timed(jaxnet.estimate_many, windows * (count // 200), baselines * (count // 200))
    arrays = (array for fit in fits for array in (fit.rates, fit.epsilon, fit.baseline))
    return seconds, sum(array.nbytes for array in arrays if array is not None) / 1e6


def scaling() -> None:
    """Ten times the bins, and ten times the trials."""
    times = []
    for bins in (100, 1000):
        windows, baselines = paper_trials(200, bins)
        times.append(np.median([stage(jaxnet.estimate_many(windows, baselines), "fit") for _ in range(3)]))
    say(f"200 fits: T = 100 {times[0]:.2f} s, T = 1,000 {times[1]:.2f} s, ratio {times[1] / times[0]:.2f}")
    ((few, kept), peak), ((many, more_kept), higher) = (in_fresh_process(batch, count) for count in (400, 4000))
    say(
        f"400 trials {few:.1f} s, 4,000 trials {many:.1f} s, ratio {many / few:.1f}; "
        f"peak less the results {peak - kept:.0f} and {higher - more_kept:.0f} MB"
    )


def verdicts() -> None:
    """The score test on synthetic networks of the 13 CTU sizes; each repeat draws a new network."""
    alarms = []
    for number, size in CTU_SIZES.items():
        cases = (
            ctu_case([number, repeat], size, repeat == 0) for repeat in range(1 + (4 if size.nodes > 1000 else 20))
        )
        infected, *clean = (
            assess(case.observations, case.baseline, 0.05, seed, explain=False).p_value
            for seed, case in enumerate(cases)
        )
        false_alarms = [p is not None and p <= 0.05 for p in clean]
        alarms += false_alarms
        say(
            f"scenario {number}, P = {size.nodes}: hidden nodes p = {infected:.3g}; clean p = {clean[0]:.3g}; "
            f"false alarms {sum(false_alarms)} of {len(clean)}"
        )
    say(f"false alarms in all: {sum(alarms)} of {len(alarms)} ({np.mean(alarms):.1%})")


if __name__ == "__main__":
    main(__doc__, single_fits, scaling, verdicts)
