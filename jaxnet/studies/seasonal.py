"""Simulated traffic with what real traffic has and the paper's model lacks."""

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.studies.simulation import paper_baseline

_WEEK = np.array([1.0, 1.05, 1.1, 1.05, 1.15, 0.6, 0.45])


def seasonal_counts(seed: int, days: int, nodes: int = 10, level: float = 20.0, persistence: float = 0.0) -> Floats:
    """Daily (T, P, P) counts from a Monday on: a weekly cycle, shared and node-wide swings, and gamma noise on pairs.

    `persistence` is the swings' correlation from one day to the next.
    """
    rng = np.random.default_rng(seed)
    weekday = np.arange(days) % 7
    weekend = np.where((weekday >= 5)[:, None], rng.lognormal(0.0, 0.3, nodes), 1.0)
    swings = rng.normal(size=(days, 1 + nodes))
    for day in range(1, days):
        swings[day] = persistence * swings[day - 1] + np.sqrt(1 - persistence**2) * swings[day]
    ends = weekend * np.exp(0.05 * swings[:, 1:])
    volume = _WEEK[weekday] * np.exp(0.08 * swings[:, 0])
    means = level * paper_baseline(rng, nodes) * volume[:, None, None] * ends[:, :, None] * ends[:, None, :]
    return rng.poisson(means * rng.gamma(30.0, 1 / 30.0, means.shape)).astype(float)
