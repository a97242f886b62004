"""Whether the compiled solvers reach the optimum, and whether the EM converges."""

import sys
from collections.abc import Iterable
from pathlib import Path

import datasets
import numpy as np
from harness import main, say

import jaxnet
from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.studies.simulation import paper_case

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hard_problems import excess_over_cvxpy, hard_problem


def compare(name: str, problems: Iterable[tuple[jaxnet.Observations, BaselineLike]]) -> None:
    rows = [excess_over_cvxpy(*problem) for problem in problems]
    for start in rows[0]:
        excess = np.array([row[start] for row in rows])
        say(
            f"{name}, {start}: {np.isfinite(excess).sum()} of {len(rows)} solved; "
            f"objective at most {excess.max():.1e} above cvxpy's"
        )


def random() -> None:
    """1,000 problems that mix scales, gaps, weights and zero baselines."""
    compare("random", map(hard_problem, range(1000)))


def bike() -> None:
    """Every day from its totals, against a baseline learned from September to November."""
    traffic = datasets.bike()
    totals, baseline = traffic.totals(), jaxnet.learn(traffic.records(slice(243, 334)))
    compare("bike", ((totals[day : day + 1], baseline) for day in range(len(totals))))


def taxi() -> None:
    """Every day from its totals, against the mean of the first 91."""
    traffic = datasets.taxi()
    totals, baseline = traffic.totals(), traffic.counts[:91].mean(axis=0)
    compare("taxi", ((totals[day : day + 1], baseline) for day in range(len(totals))))


def abilene() -> None:
    """Every hour from its totals and links, against the mean of the first day."""
    traffic = datasets.abilene()
    totals, baseline = traffic.totals(), traffic.counts[:288].mean(axis=0)
    compare("Abilene", ((totals[first : first + 12], baseline) for first in range(0, len(totals), 12)))


def acceleration() -> None:
    """3,000 of the paper's trials: clean, raised rates and a hidden node, with none or 20% of the pairs observed."""
    scenarios = ("clean", "rates", "hidden")
    cases = [paper_case(seed, scenarios[seed % 3], observed=0.2 * (seed % 2)) for seed in range(50_000, 53_000)]
    windows, baselines = [case.observations for case in cases], [case.baseline for case in cases]
    for method in ("mre-hp", "rand-hp"):
        errors = {}
        for name, settings in {
            "accelerated": {},
            "plain": {"accelerate": False},
            "plain, no limit": {"accelerate": False, "max_iter": 100_000},
        }.items():
            fits = jaxnet.estimate_many(windows, baselines, method, **settings)
            errors[name] = np.array([np.square(f.rates - c.rates).sum() for f, c in zip(fits, cases, strict=True)])
            gain = errors[name] - errors["accelerated"]
            say(
                f"{method}, {name}: {np.mean([not fit.converged for fit in fits]):.2%} do not converge; "
                f"{np.mean([fit.iterations for fit in fits]):.0f} iterations; squared error {errors[name].mean():.3f}, "
                f"{gain.mean():+.3f} ± {gain.std() / len(gain) ** 0.5:.3f} on the accelerated fits'"
            )


if __name__ == "__main__":
    main(__doc__, random, bike, taxi, abilene, acceleration)
