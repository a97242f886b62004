"""The compiled path beside the reference, at equal accuracy. It uses a GPU where JAX finds one."""

from typing import Any

import jax
import numpy as np
from harness import in_fresh_process, main, say, timed
from scipy.linalg import cholesky

import jaxnet
from jaxnet.detection.detect import assess
from jaxnet.studies.simulation import CTU_SIZES, CtuSize, ctu_case, paper_case


def paper_trials(count: int, bins: int = 100) -> tuple[list[Any], list[Any]]:
    cases = [paper_case(seed, ("clean", "rates")[seed % 2], bins, 0.2) for seed in range(count)]
    return [case.observations for case in cases], [case.baseline for case in cases]


def stage(fits: list[Any], name: str) -> float:
    return sum(fit.seconds[name] for fit in fits)


def trials() -> None:
    """200 trials of MRE-HP, P = 10, T = 100, 20% observed, half anomalous."""
    windows, baselines = paper_trials(200)
    first = timed(jaxnet.estimate_many, windows, baselines)[1]
    runs = sorted((timed(jaxnet.estimate_many, windows, baselines) for _ in range(5)), key=lambda run: run[1])
    fits, compiled = runs[2]
    plain, reference = timed(
        lambda: [jaxnet.estimate(*trial, backend="reference") for trial in zip(windows, baselines, strict=True)]
    )
    agree = np.mean([np.abs(a.rates - b.rates).max() <= 0.02 for a, b in zip(fits, plain, strict=True)])
    say(f"reference {reference:.1f} s (start {stage(plain, 'start'):.1f}, EM {stage(plain, 'fit'):.1f})")
    say(
        f"compiled {compiled:.2f} s, median of 5 (over all threads: start {stage(fits, 'start'):.2f}, "
        f"EM {stage(fits, 'fit'):.2f}); compilation {first - compiled:.1f} s"
    )
    say(
        f"ratio {reference / compiled:.0f}, or {reference / first:.1f} with compilation; "
        f"{agree:.1%} of fits agree to 0.02; {np.mean([f.converged for f in fits]):.1%} converge"
    )
    tests = [jaxnet.detect(*trial).seconds["test"] for trial in zip(windows[:21], baselines, strict=False)]
    say(f"score test and suspects {1e3 * np.median(tests):.0f} ms a trial")

    # The same compiled code on one thread: with the reference's algorithm as far as it can be had, then tuned.
    def one_by_one(**settings: Any) -> float:
        jaxnet.estimate(windows[0], baselines[0], **settings)
        return timed(lambda: [jaxnet.estimate(*trial, **settings) for trial in zip(windows, baselines, strict=True)])[1]

    direct, tuned = one_by_one(compress=False, start="cvxpy"), one_by_one(start="structured")
    say(
        f"of that ratio: compiling, with Newton for ε, {reference / direct:.1f}; quadrature and the "
        f"structured start {direct / tuned:.1f}; batching and threads {tuned / compiled:.1f}"
    )


def medium() -> None:
    """Scenario 12's size, P = 290, with hidden nodes."""
    case = ctu_case(0, CTU_SIZES[12], True)
    first = timed(jaxnet.estimate, case.observations, case.baseline)[1]
    fit, compiled = sorted(
        (timed(jaxnet.estimate, case.observations, case.baseline) for _ in range(3)), key=lambda run: run[1]
    )[1]
    plain, reference = timed(jaxnet.estimate, case.observations, case.baseline, backend="reference")
    for name, result, total in (("reference", plain, reference), ("compiled", fit, compiled)):
        say(
            f"{name} {total:.2f} s (start {result.seconds['start']:.2f}, "
            f"EM {result.seconds['fit']:.2f}, {result.iterations} iterations)"
        )
    say(
        f"compilation {first - compiled:.1f} s; largest difference in "
        f"a rate {np.abs(fit.rates - plain.rates).max():.1e}"
    )
    say(
        f"ratio for the fit {reference / compiled:.0f}; structured solver against "
        f"Clarabel {plain.seconds['start'] / fit.seconds['start']:.0f}"
    )


def whole_detect(size: CtuSize) -> dict[str, float]:
    case, compiling = ctu_case(0, size, True), [0.0]
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, seconds, **_: compiling.append(seconds * name.endswith("backend_compile_duration"))
    )
    result, total = timed(jaxnet.detect, case.observations, case.baseline)
    return {
        "total": total,
        **result.seconds,
        "of which compiling": sum(compiling),
        "converged": result.estimate.converged,
    }


def large() -> None:
    """`detect` whole, compilation included, from a tenth of scenario 8's size to all of it."""
    full, matrix = CTU_SIZES[8], np.eye(6072) + 1e-3

    def yardstick() -> list[float]:
        return [timed(cholesky, matrix, check_finite=False)[1] for _ in range(3)]

    for share in (0.1, 0.3, 1.0):
        size, before = (
            CtuSize(full.bins, *(round(share * part) for part in full[1:])),
            yardstick() if share == 1 else [],
        )
        seconds, peak = in_fresh_process(whole_detect, size)
        say(
            f"P = {size.nodes}: "
            + ", ".join(f"{name} {value:.1f}" for name, value in seconds.items())
            + f"; peak {peak:.0f} MB"
        )
    unit = float(np.median(before + yardstick()))
    say(
        f"a Cholesky factorisation of order 6,072 takes {unit:.2f} s, "
        f"so the full size took {seconds['total'] / unit:.0f} of them"
    )


def batch(count: int) -> tuple[float, float]:
    windows, baselines = paper_trials(200)
    jaxnet.estimate_many(windows, baselines)
    fits, seconds = timed(jaxnet.estimate_many, windows * (count // 200), baselines * (count // 200))
    return seconds, sum(fit.rates.nbytes + fit.epsilon.nbytes + fit.baseline.nbytes for fit in fits) / 1e6


def scaling() -> None:
    """Ten times the bins, and ten times the trials."""
    times = []
    for bins in (100, 1000):
        windows, baselines = paper_trials(200, bins)
        times.append(np.median([stage(jaxnet.estimate_many(windows, baselines), "fit") for _ in range(3)]))
    say(
        f"EM, quadrature included: T = 100 {times[0]:.2f} s, "
        f"T = 1,000 {times[1]:.2f} s, ratio {times[1] / times[0]:.2f}"
    )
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
        alarms += [p <= 0.05 for p in clean]
        say(
            f"scenario {number}, P = {size.nodes}: hidden nodes p = {infected:.3g}; clean p = {clean[0]:.3g}; "
            f"false alarms {sum(p <= 0.05 for p in clean)} of {len(clean)}"
        )
    say(f"false alarms in all: {sum(alarms)} of {len(alarms)} ({np.mean(alarms):.1%})")


if __name__ == "__main__":
    main(__doc__, trials, medium, large, scaling, verdicts)
