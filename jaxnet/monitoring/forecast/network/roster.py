"""The name of every node that has had traffic, and is not long gone."""

from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.types import Node
from jaxnet.monitoring.tuning import TUNING


class LatestBin(NamedTuple):
    """The roster as the latest bin was read, before any forgetting. Each bin sets it, so it is not stored."""

    names: list[Node]
    position: dict[str, int]
    idle: set[str]  # the names that this bin read as 0, and that the roster lacks
    pair_ends: Ints  # the nodes of the pairs that it read, and of its new links


@dataclass
class Roster:
    """A node joins with its first traffic. So a name that only later bins use affects no earlier verdict."""

    names: list[Node] = field(default_factory=list)
    idle: set[str] = field(default_factory=set)  # names that were read as 0 before they had any traffic

    def __post_init__(self) -> None:
        self.position = {str(name): at for at, name in enumerate(self.names)}
        self.latest = LatestBin(self.names, self.position, idle=set(), pair_ends=np.zeros(0, int))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_small(self) -> bool:
        """Whether there are so few nodes that each can have a series of its own, however quiet it is."""
        return len(self) <= TUNING.core_nodes

    def add(self, names: list[Node]) -> None:
        if len(self) + len(names) > MAX_NODES:
            raise InputError(
                f"a learned baseline holds at most {MAX_NODES:,} nodes; pool some with --max-nodes or --prefix"
            )
        for name in names:
            self.position[str(name)] = len(self.names)
            self.names.append(name)

    def note_bin(self, *, idle: set[str], pair_ends: Ints) -> None:
        """Call it once the bin's new names are added."""
        self.idle |= idle
        self.latest = LatestBin(self.names, self.position, idle, pair_ends)

    def keep(self, stays: Bools) -> None:
        """Forget the other nodes, and close up. `names` and `position` become new objects, which shows the change."""
        self.names = list(compress(self.names, stays))
        self.position = {str(name): at for at, name in enumerate(self.names)}

    def forget_idle(self) -> None:
        """All but those that are still being read as 0."""
        self.idle = set(self.latest.idle)
