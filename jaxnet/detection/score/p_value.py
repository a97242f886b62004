"""The score test: the whole network, the likeliest pair and the likeliest node, in one Monte Carlo p-value."""

import jax
import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.detection.noise import Noise
from jaxnet.detection.score.large import LargeScores
from jaxnet.detection.score.small import SmallScores

# Up to this many nodes, scoring every pair in every draw takes less time than the sparse steps take to compile.
LARGE_NETWORK = 110
# Equal counts must tie, whatever the rounding on the way. The statistics are on the scale of χ² or of events, so
# a difference beyond this decimal place is no evidence.
_DECIMALS = 4

Scores = SmallScores | LargeScores


def scores_for(noise: Noise, device: jax.Device) -> Scores:
    if noise.problem.size < LARGE_NETWORK:
        return SmallScores(noise, device)
    return LargeScores(noise, device)


def p_value(scores: Scores, residual: Floats, draws: int, seed: int) -> float | None:
    """How often a draw's best rank among the statistics is as good as that of the data. None if a solve broke down.

    The data is ranked together with the draws, so under the baseline the level is exact for any counts.
    """
    statistics = scores.statistics(residual, draws, seed)
    if np.isnan(statistics).any():
        return None
    varies = np.ptp(statistics, axis=1) > 0
    if not varies.any():
        return 1.0
    rounded = np.round(statistics[varies], _DECIMALS)
    # Column 0 is the data. A rank counts the windows that score at least as high, so 1 is the most extreme.
    best_rank = np.min([len(row) - np.searchsorted(np.sort(row), row) for row in rounded], axis=0)
    # Each statistic has a window at every rank, so ties are common. The furthest from the mean wins them.
    standardised = ratio(rounded - rounded.mean(axis=1, keepdims=True), rounded.std(axis=1, keepdims=True))
    reach = standardised.max(axis=0)
    ranks_higher = best_rank < best_rank[0]
    wins_tie = (best_rank == best_rank[0]) & (reach >= reach[0])
    return float(np.mean(ranks_higher | wins_tie))
