"""The score test: the whole network, the likeliest pair and the likeliest node, in one Monte Carlo p-value."""

from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.detection.noise import Noise
from jaxnet.detection.score.large import LargeScores
from jaxnet.detection.score.small import SmallScores

# Up to this many nodes, scoring every pair in every draw takes less time than the sparse steps take to compile.
LARGE_NETWORK = 110

Scores = SmallScores | LargeScores


def scores_for(noise: Noise, device: Any) -> Scores:
    return SmallScores(noise, device) if noise.problem.size < LARGE_NETWORK else LargeScores(noise, device)


def p_value(scores: Scores, residual: Floats, draws: int, seed: int) -> float | None:
    """How often a draw's best rank among the statistics is as good as that of the data. None if a solve broke down.

    The data is ranked together with the draws, so under the baseline the level is exact for any counts.
    """
    statistics = scores.statistics(residual, draws, seed)
    if np.isnan(statistics).any():
        return None
    # Equal counts must tie, whatever the rounding on the way.
    rounded = np.round(statistics[np.ptp(statistics, axis=1) > 0], 4)
    if not len(rounded):
        return 1.0
    best_rank = np.min([len(row) - np.searchsorted(np.sort(row), row) for row in rounded], axis=0)
    reach = ratio(rounded - rounded.mean(axis=1, keepdims=True), rounded.std(axis=1, keepdims=True)).max(axis=0)
    return float(np.mean((best_rank < best_rank[0]) | ((best_rank == best_rank[0]) & (reach >= reach[0]))))
