"""The name of every node that has had traffic."""

from dataclasses import dataclass, field

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.types import Node
from jaxnet.monitoring.tuning import TUNING


@dataclass
class Roster:
    """A node joins with its first traffic. So a name that only later bins use affects no earlier verdict."""

    names: list[Node] = field(default_factory=list)
    idle: set[str] = field(default_factory=set)  # names that were read as 0 before they had any traffic

    def __post_init__(self) -> None:
        self.position = {str(name): at for at, name in enumerate(self.names)}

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
