"""Which nodes of a large network a figure shows."""

from collections.abc import Sequence

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Suspect
from jaxnet.core.types import Node

# More suspects than this tangle a drawing. Chosen by judgement.
DRAWN_SUSPECTS = 8
# Suspects that are neither a node nor a pair: the whole network, and a link's meter.
PLACELESS_KINDS = ("volume", "meter")


def suspect_names(suspects: Sequence[Suspect]) -> list[str]:
    """The nodes that the suspects name, in order and as text."""
    return [str(end) for suspect in suspects for end in (suspect.source, suspect.destination) if end is not None]


def choose_nodes(weights: PairValues, nodes: Sequence[Node], suspects: Sequence[Suspect], most: int) -> Ints:
    """The positions of all the nodes of a small network; of a large one, the suspects' and then the heaviest."""
    sources, destinations = weights.ends
    sent = np.bincount(sources, weights.values, len(nodes))
    received = np.bincount(destinations, weights.values, len(nodes))
    suspected = set(suspect_names(suspects[:DRAWN_SUSPECTS]))
    unsuspected = np.array([str(name) not in suspected for name in nodes])
    ranking = np.lexsort((-(sent + received), unsuspected))
    return np.sort(ranking[:most])


def values_between(matrix: PairValues, shown: Ints) -> Floats:
    """The square block of the matrix for the nodes at these positions."""
    return matrix.at(shown[:, None] * matrix.size + shown)
