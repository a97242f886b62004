"""Ask every method for its verdict on the same real traffic."""

from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.core.results import Detection
from jaxnet.core.types import DeviceName
from jaxnet.detection.detect import detect
from jaxnet.studies.comparators import COMPARATORS
from jaxnet.studies.methods import ALPHA, evaluate, threshold
from jaxnet.studies.simulation import Case, simulate

# The most nodes that each comparator is run on, for each choice of `--comparators`. The limits were chosen by
# judgement: for `quick` to keep the study short, and for `all` to fit in a few gigabytes.
COMPARATOR_NODE_LIMITS: dict[str, dict[str, int]] = {
    "none": {},
    "quick": {"oracle": 10_000, "ta-map": 100, "tomogravity": 350, "pca": 350, "l1": 120},
    "all": {"oracle": 10_000, "ta-map": 600, "tomogravity": 3_500, "pca": 3_500, "l1": 1_000},
}
# The fewest that give a threshold at ALPHA: a clean window beats all 19 with probability 1 / 20.
_CALIBRATION_TRIALS = 19


class MethodVerdict(NamedTuple):
    """A row of a study's table."""

    traffic: str  # the case's name
    method: str
    alarm: bool | None
    p_value: float | None
    seconds: float
    converged: bool | None = None


class MethodComparison(NamedTuple):
    verdicts: list[MethodVerdict]
    detections: dict[str, Detection]  # the default test's whole result, by the case's name


def compare_methods(
    cases: dict[str, Case], *, seed: int, device: DeviceName, comparators: str = "quick"
) -> MethodComparison:
    """Each method's verdict on each named case. The cases must share their baseline and their meters."""
    paper_methods = ["mre-hp"] if comparators == "none" else ["mre-hp", "mlem"]
    verdicts = []
    detections = {}
    for name, case in cases.items():
        began = perf_counter()
        result = detect(case.observations, case.baseline, alpha=ALPHA, seed=seed, device=device)
        seconds = perf_counter() - began
        detections[name] = result
        verdicts.append(MethodVerdict(name, "score", alarm=result.anomalous, p_value=result.p_value, seconds=seconds))
        verdicts += [_paper_verdict(name, case, method, device) for method in paper_methods]
    verdicts += _comparator_verdicts(cases, seed, COMPARATOR_NODE_LIMITS[comparators])
    return MethodComparison(verdicts, detections)


def verdict_grid(table: pd.DataFrame, rows: list[str]) -> str:
    """A table of `MethodVerdict`s as text, with a column for each method and a line for each value of `rows`."""
    words = table["alarm"].map({True: "alarm", False: "-"}).fillna("no verdict")
    grid = table.assign(verdict=words).pivot(index=rows, columns="method", values="verdict")
    grid = grid.reindex(columns=table["method"].unique())  # in the order that they ran
    return grid.rename_axis(columns=None).to_string()


def _paper_verdict(name: str, case: Case, method: str, device: DeviceName) -> MethodVerdict:
    (evaluation,) = evaluate([case], method, detectors={}, device=device)
    return MethodVerdict(
        traffic=name,
        method=method,
        alarm=None if evaluation.p_value is None else evaluation.p_value <= ALPHA,
        p_value=evaluation.p_value,
        seconds=evaluation.seconds,
        converged=evaluation.converged,
    )


def _comparator_verdicts(cases: dict[str, Case], seed: int, node_limits: dict[str, int]) -> list[MethodVerdict]:
    """Their thresholds come from Poisson traffic at the baseline's rates, seen through the same meters."""
    example = next(iter(cases.values()))
    window = example.observations
    chosen = [method for method, limit in node_limits.items() if window.n_nodes <= limit]
    if not chosen:
        return []
    rng = np.random.default_rng([seed, 1])  # a stream apart from the one that drew the meters
    clean = [
        simulate(
            rng, example.baseline, example.baseline, bins=window.n_bins, observed=window.cells, meters=window.routes
        )
        for _ in range(_CALIBRATION_TRIALS)
    ]
    verdicts = []
    for method in chosen:
        cut = threshold(np.array([evaluation.score for evaluation in evaluate(clean, method, COMPARATORS)]))
        evaluations = evaluate(list(cases.values()), method, COMPARATORS)
        for name, evaluation in zip(cases, evaluations, strict=True):
            alarm = None if evaluation.score is None else evaluation.score > cut
            verdicts.append(MethodVerdict(name, method, alarm=alarm, p_value=None, seconds=evaluation.seconds))
    return verdicts
