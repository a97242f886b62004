"""What the two experiments share: which bins give the baseline, which are tested, and how they are metered."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.types import Node
from jaxnet.studies.simulation.cases import REAL_DATA_INTERIOR_METERS, Case, meter

IN_SAMPLE = "in-sample"
OUT_OF_SAMPLE = "out-of-sample"


class Traffic(NamedTuple):
    """The counts of every pair, before the meters hide them."""

    cells: Ints  # the pairs of known nodes that have any traffic, each as i * P + j
    counts: Floats  # (T, cells)
    hidden_counts: Floats  # (T, 2P): what each node sends to hidden nodes, and then what each receives from them

    def during(self, bins: slice) -> "Traffic":
        return Traffic(self.cells, self.counts[bins], self.hidden_counts[bins])

    def means(self) -> Floats:
        """Each pair's mean count, (P, P)."""
        size = self.hidden_counts.shape[1] // 2
        means = np.zeros((size, size))
        means.flat[self.cells] = self.counts.mean(axis=0)
        return means


class BaselineSplit(NamedTuple):
    """A baseline, and the bins that are tested against it."""

    protocol: str
    baseline: Floats
    tested: slice


def splits(clean: Traffic) -> Iterator[BaselineSplit]:
    """The paper's protocol, whose baseline is the tested period's own mean; then the first half against the second."""
    yield BaselineSplit(IN_SAMPLE, baseline=clean.means(), tested=slice(None))
    half = len(clean.counts) // 2
    earlier = clean.during(slice(half))
    if earlier.counts.any():
        yield BaselineSplit(OUT_OF_SAMPLE, baseline=earlier.means(), tested=slice(half, None))


def metered_case(traffic: Traffic, split: BaselineSplit, *, observed: float, seed: int, nodes: Sequence[Node]) -> Case:
    """The split's tested bins, as the paper's meters see them. The same split and seed give the same meters."""
    tested = traffic.during(split.tested)
    observations = meter(
        np.random.default_rng(seed),
        split.baseline,
        cells=tested.cells,
        counts=tested.counts,
        observed=observed,
        meters=REAL_DATA_INTERIOR_METERS,
        hidden_counts=tested.hidden_counts,
        nodes=nodes,
    )
    return Case(
        observations=observations,
        baseline=split.baseline,
        rates=tested.means(),  # real traffic has no true rates but its means
        hidden=tested.hidden_counts.mean(axis=0).reshape(2, -1),
        pair_means=tested.means(),
    )
