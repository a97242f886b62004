"""Many of the paper's cases, with their traffic drawn on the device.

They come back to the host, because the comparators and users' own detectors run there.
"""

from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxnet.core.arrays import padded
from jaxnet.kernels.dense.simulation import many_counts
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices
from jaxnet.studies.simulation.cases import SIMULATED_INTERIOR_METERS, Case, RandomSeed, meter
from jaxnet.studies.simulation.paper import PAPER_BINS, PAPER_NODES, paper_rates

# The cases of one call, so that one compiled program serves any number. It is a job of the study.
_SLOTS = 50


def paper_cases(
    seeds: Sequence[RandomSeed], scenario: str, *, bins: int, observed: float, size: float, device: str
) -> list[Case]:
    """Each seed has the rates of `paper_case`, and other traffic."""
    generators = [np.random.default_rng(seed) for seed in seeds]
    truths = [paper_rates(rng, scenario, PAPER_NODES, size) for rng in generators]
    means = np.array([np.append(rates, hidden) for _, rates, hidden in truths])
    device_seeds = np.array([rng.integers(1 << 64, dtype=np.uint64) for rng in generators])
    devices = find_devices(device)[:1]

    def call(shares: list[range], slots: int) -> list[Array]:
        tasks = [(padded(device_seeds[share], slots), padded(means[share], slots, means.shape[1])) for share in shares]
        # A bin's counts do not depend on how many bins follow it.
        return batching.run_parts(many_counts, tasks, devices, bins=max(bins, PAPER_BINS))

    drawn = np.asarray(batching.in_calls(call, count=len(seeds), devices=1, slots=_SLOTS))[:, :bins]

    cases = []
    for rng, (baseline, rates, hidden), traffic in zip(generators, truths, drawn, strict=True):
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
