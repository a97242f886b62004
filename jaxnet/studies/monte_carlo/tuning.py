"""Choose TA-Map's penalties, so that the study does not judge it by the paper's choice alone."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxnet.io.files.writing import write_frame
from jaxnet.runtime.executors import in_order
from jaxnet.studies.comparators import PAPER_NUCLEAR, PAPER_SPARSE_WEIGHT, Detector, ta_map
from jaxnet.studies.methods import threshold
from jaxnet.studies.monte_carlo.design import ANOMALIES, BINS, SHARES, THREADS, group_seed
from jaxnet.studies.simulation import paper_case

# Candidates for (nuclear, sparse_weight), chosen by judgement. They hold the paper's (0.5, 0.1), and lie on both
# sides of nuclear / √T = sparse_weight, below which only new pairs can raise an alarm.
_CANDIDATES = [(0.5, 0.01), (0.5, 0.1), (2.0, 0.1), (3.0, 0.1), (5.0, 0.1), (5.0, 1.0), (20.0, 1.0), (40.0, 1.0)]
# Each candidate solves every tuning trial, so there is one trial of each anomaly for this many of the study's.
_STUDY_TRIALS_PER_ROUND = 20


def tuned_ta_map(folder: Path, trials: int, seed: int) -> Detector:
    """TA-Map with the penalties that have the most power, on trials that the study does not report.

    The candidates' powers are kept in `folder`, and measured only if they are not there. If the paper's
    penalties are the best, this is `ta_map` itself.
    """
    path = folder / f"ta-map-tuning-{trials}-seed{seed}.csv"
    if not path.exists():
        rounds = max(1, trials // _STUDY_TRIALS_PER_ROUND)
        powers = in_order(partial(_powers, rounds=rounds, seed=seed), SHARES, threads=THREADS)
        power = sum(np.array(at_share) / len(SHARES) for at_share in powers)
        write_frame(path, pd.DataFrame(_CANDIDATES, columns=["nuclear", "sparse_weight"]).assign(power=power))
    best = pd.read_csv(path).sort_values("power", kind="stable").iloc[-1]
    nuclear, sparse_weight = float(best["nuclear"]), float(best["sparse_weight"])
    if (nuclear, sparse_weight) == (PAPER_NUCLEAR, PAPER_SPARSE_WEIGHT):
        return ta_map
    return partial(ta_map, nuclear=nuclear, sparse_weight=sparse_weight)


def _powers(share: float, rounds: int, seed: int) -> list[float]:
    """Each candidate's power at one share of observed pairs."""
    scenarios = [scenario for anomaly in ANOMALIES for scenario in ("clean", anomaly)] * rounds
    cases = [
        paper_case([*group_seed(seed, "tuning", share), trial], scenario, bins=BINS, observed=share)
        for trial, scenario in enumerate(scenarios)
    ]
    is_clean = np.array(scenarios) == "clean"
    powers = []
    for nuclear, sparse_weight in _CANDIDATES:
        scores = np.array([ta_map(case, nuclear, sparse_weight).score for case in cases])
        powers.append(float(np.mean(scores[~is_clean] > threshold(scores[is_clean]))))
    return powers
