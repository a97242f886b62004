"""Many of the paper's cases, with their traffic drawn on the device.

They come back to the host, because the comparators and users' own detectors run there.
"""

from collections.abc import Sequence

import numpy as np

from jaxnet.core.arrays import bucket, padded
from jaxnet.kernels.dense.simulation import many_counts
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices
from jaxnet.studies.simulation.cases import SIMULATED_INTERIOR_METERS, Case, RandomSeed, meter
from jaxnet.studies.simulation.paper import PAPER_NODES, paper_rates

# Fewer cases than this share one compiled program.
_FEWEST_SLOTS = 64


def paper_cases(
    seeds: Sequence[RandomSeed], scenario: str, *, bins: int, observed: float, size: float, device: str
) -> list[Case]:
    """Each seed has the rates of `paper_case`, and other traffic."""
    generators = [np.random.default_rng(seed) for seed in seeds]
    truths = [paper_rates(rng, scenario, PAPER_NODES, size) for rng in generators]
    means = np.array([np.append(rates, hidden) for _, rates, hidden in truths])
    device_seeds = np.array([rng.integers(1 << 64, dtype=np.uint64) for rng in generators])
    slots = bucket(len(seeds), _FEWEST_SLOTS)
    task = padded(device_seeds, slots), padded(means, slots, means.shape[1])
    drawn = np.asarray(batching.run_one(many_counts, task, find_devices(device)[0], bins=bins))

    cases = []
    for rng, (baseline, rates, hidden), traffic in zip(generators, truths, drawn, strict=False):
        counts, hidden_counts = np.split(traffic, [rates.size], axis=1)
        cells = np.flatnonzero(rates)
        observations = meter(
            rng,
            baseline,
            cells=cells,
            counts=counts[:, cells],
            observed=observed,
            meters=SIMULATED_INTERIOR_METERS,
            hidden_counts=hidden_counts,
        )
        cases.append(Case(observations, baseline, rates, hidden, pair_means=counts.mean(axis=0).reshape(rates.shape)))
    return cases
