"""The default test's level and power, naming the culprit, recovering the rates, and advice."""

from collections.abc import Iterable

import datasets
import numpy as np
from harness import main, say

import jaxnet
from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.results import Assessment
from jaxnet.core.types import Node
from jaxnet.detection.assessment import assess
from jaxnet.studies.simulation import Case, paper_baseline, paper_case, simulate, with_gaps

# A suspect's kind, source and destination.
Place = tuple[str, Node | None, Node | None]


def assessed(cases: Iterable[Case], explain: bool = True) -> list[Assessment]:
    return [assess(case.observations, case.baseline, 0.05, seed, explain=explain) for seed, case in enumerate(cases)]


def is_alarm(found: Assessment) -> bool:
    return found.p_value is not None and found.p_value <= 0.05


def level() -> None:
    """Share of 1,000 trials rejected at alpha = 0.05."""
    settings = {
        "clean, 20% observed": lambda seed: paper_case(seed, observed=0.2),
        "clean, T = 1": lambda seed: paper_case(seed, bins=1, observed=0.2),
        "clean, 5% unknown": lambda seed: with_gaps(paper_case(seed, observed=0.2), 0.05, seed + 1),
        "raised rates, none observed": lambda seed: paper_case(seed, "rates"),
        "hidden node, none observed": lambda seed: paper_case(seed, "hidden"),
    }
    for name, make in settings.items():
        found = assessed(map(make, range(10_000, 11_000)), explain=False)
        say(f"{name}: {np.mean([is_alarm(result) for result in found]):.1%}")


def planted(seed: int, sizes: list[float], observed: float | Ints = 0.0, baseline: Floats | None = None) -> Case:
    rng = np.random.default_rng(seed)
    baseline = paper_baseline(rng) if baseline is None else baseline
    rates = baseline.copy()
    rates.flat[rng.choice(np.flatnonzero(~np.eye(len(rates), dtype=bool)), len(sizes), replace=False)] += sizes
    return simulate(rng, baseline, rates, 100, observed)


def truth(case: Case) -> set[Place]:
    pairs: set[Place] = {("pair", i, j) for i, j in np.argwhere(case.rates != case.baseline).tolist()}
    return pairs | {
        ("hidden", None, node) if side else ("hidden", node, None) for side, node in np.argwhere(case.hidden).tolist()
    }


def named(found: Assessment) -> list[Place]:
    return [
        (suspect.kind, suspect.source, suspect.destination) for suspect in found.suspects if suspect.p_value <= 0.05
    ]


def first_is_right(cases: list[Case]) -> float:
    return float(
        np.mean([bool(set(named(found)[:1]) & truth(case)) for case, found in zip(cases, assessed(cases), strict=True)])
    )


def suspects() -> None:
    """500 trials each, no pair observed, T = 100."""
    seeds = range(20_000, 20_500)
    say(f"one pair raised by 1.5 is named first: {first_is_right([planted(seed, [1.5]) for seed in seeds]):.1%}")
    say(
        "clean trials with a suspect: "
        f"{np.mean([bool(named(found)) for found in assessed(map(paper_case, seeds))]):.1%}"
    )
    groups = {
        "pairs raised by 1.5, 3 and 5": [planted(seed, [1.5, 3, 5]) for seed in seeds],
        "hidden node": [paper_case(seed, "hidden") for seed in seeds],
    }
    for name, cases in groups.items():
        counts = [
            (len(set(named(found)) & truth(case)), len(named(found)), len(truth(case)))
            for case, found in zip(cases, assessed(cases), strict=True)
        ]
        right, listed, true = np.sum(counts, axis=0)
        say(f"{name}: precision {right / listed:.2f}, recall {right / true:.2f}")


def joint() -> None:
    """The first scenario, no pair observed, 300 anomalous trials."""
    for bins in (100, 1000):
        cases = [paper_case(seed, "rates", bins) for seed in range(30_000, 30_300)]
        fits = {
            method: jaxnet.estimate_many([c.observations for c in cases], [c.baseline for c in cases], method)
            for method in ("mre-hp", "mre", "joint")
        }
        errors = {
            method: np.mean([np.square(fit.rates - case.rates).sum() for fit, case in zip(found, cases, strict=True)])
            for method, found in fits.items()
        }
        covered = [
            (np.abs(fit.rates - case.rates) <= 1.96 * fit.standard_errors)[case.rates != case.baseline]
            for fit, case in zip(fits["joint"], cases, strict=True)
            if fit.standard_errors is not None
        ]
        listed = ", ".join(f"{method} {error:.2f}" for method, error in errors.items())
        say(
            f"T = {bins}: squared error {listed}; joint over MRE {errors['joint'] / errors['mre']:.3f}; "
            f"coverage {np.concatenate(covered).mean():.1%}"
        )


def real() -> None:
    """Relative error ‖estimate - truth‖ / ‖truth‖ of a window's mean matrix, from totals, over three windows."""
    plans = {
        "bike": (datasets.bike(), 91, 28),
        "taxi": (datasets.taxi(), 91, 28),
        "Abilene": (datasets.abilene(), 288, 288),
        "Bell Labs": (datasets.bell_labs(), 72, 48),
    }
    for name, (traffic, history, length) in plans.items():
        totals, errors = traffic.totals(), dict[str, list[float]]()
        for start in np.linspace(history, len(totals) - length, 3).astype(int):
            window, true = totals[start : start + length], traffic.counts[start : start + length].mean(axis=0)
            baseline = traffic.counts[start - history : start].mean(axis=0)
            tomogravity = jaxnet.estimate(window, None, "tomogravity")
            estimates = {"baseline": baseline, "gravity": tomogravity.baseline, "tomogravity": tomogravity.rates}
            for method in ("mlem", "map", "rand-hp", "mre-hp", "mre", "joint"):
                estimates[method] = jaxnet.estimate(
                    window, baseline, method, epsilon=length if method == "map" else None
                ).rates
            estimates["joint, learned"] = jaxnet.estimate(
                window, jaxnet.learn(traffic.records(slice(start - history, start))), "joint"
            ).rates
            for method, rates in estimates.items():
                errors.setdefault(method, []).append(float(np.linalg.norm(rates - true) / np.linalg.norm(true)))
        say(f"{name}: " + ", ".join(f"{method} {np.mean(values):.3f}" for method, values in errors.items()))


def advice() -> None:
    """A pair raised by 1 is named first, on 40 networks with 15 surges each and 15 pairs observed."""
    shares = []
    for network in range(40_000, 40_040):
        rng = np.random.default_rng(network)
        baseline = paper_baseline(rng)
        sources, destinations = np.array(jaxnet.advise(baseline, 15).pairs).T
        choices = np.sort(10 * sources + destinations), 15 / 90, 0.0
        shares.append(
            [
                first_is_right([planted(15 * network + at, [1.0], observed, baseline) for at in range(15)])
                for observed in choices
            ]
        )
    advised, random, none = np.transpose(shares)
    say(
        f"advised {advised.mean():.1%}, random {random.mean():.1%}, none {none.mean():.1%}; "
        f"standard error of the lead {np.std(advised - random) / 40**0.5:.1%}"
    )


if __name__ == "__main__":
    main(__doc__, level, suspects, joint, real, advice)
