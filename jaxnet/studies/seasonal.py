"""Simulated traffic with what real traffic has and the paper's model lacks: seasons, swings and extra noise."""

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.studies.simulation import paper_baseline
from jaxnet.studies.simulation.cases import RandomSeed

# These were chosen by judgement, to look like a working week. They are not fitted to any data.
_WEEK = np.array([1.0, 1.05, 1.1, 1.05, 1.15, 0.6, 0.45])  # the volume from Monday to Sunday
# Standard deviations of the logarithm of a factor:
_WEEKEND_SPREAD = 0.3  # each node's own, the same on all weekends
_NETWORK_SWING = 0.08  # the whole network's, on each day
_NODE_SWING = 0.05  # each node's, on each day
# The shape of the gamma factor on each pair and day, whose standard deviation is then 18%.
_PAIR_NOISE_SHAPE = 30.0

_SATURDAY = 5


def seasonal_counts(
    seed: RandomSeed, days: int, nodes: int = 10, level: float = 20.0, persistence: float = 0.0
) -> Floats:
    """Daily (T, P, P) counts from a Monday on: a weekly cycle, shared and node-wide swings, and gamma noise on pairs.

    `level` multiplies the paper's random rates. `persistence` is the swings' correlation from one day to the next.
    """
    rng = np.random.default_rng(seed)
    weekday = np.arange(days) % len(_WEEK)
    is_weekend = weekday >= _SATURDAY
    weekend_factors = np.where(is_weekend[:, None], rng.lognormal(0.0, _WEEKEND_SPREAD, nodes), 1.0)

    swings = rng.normal(size=(days, 1 + nodes))  # the network's, and then each node's
    for day in range(1, days):
        swings[day] = persistence * swings[day - 1] + np.sqrt(1 - persistence**2) * swings[day]
    volume = _WEEK[weekday] * np.exp(_NETWORK_SWING * swings[:, 0])
    activity = weekend_factors * np.exp(_NODE_SWING * swings[:, 1:])

    usual = level * paper_baseline(rng, nodes)
    means = usual * volume[:, None, None] * activity[:, :, None] * activity[:, None, :]
    pair_noise = rng.gamma(_PAIR_NOISE_SHAPE, 1 / _PAIR_NOISE_SHAPE, means.shape)
    return rng.poisson(means * pair_noise).astype(float)
