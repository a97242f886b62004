"""How suspects of different bins are compared with each other, and with the model's series."""

from dataclasses import dataclass, replace
from math import isnan
from typing import NamedTuple

from jaxnet.core.results import Suspect
from jaxnet.core.types import Node


class Series(NamedTuple):
    """A pair, one side of a node, or with neither end the volume; and whether it rose."""

    source: str | None
    destination: str | None
    rose: bool

    @classmethod
    def between(cls, source: Node | None, destination: Node | None, rose: bool) -> "Series":
        return cls(None if source is None else str(source), None if destination is None else str(destination), rose)

    @classmethod
    def of(cls, suspect: Suspect) -> "Series":
        return cls.between(suspect.source, suspect.destination, suspect.estimated > suspect.expected)

    @property
    def nodes(self) -> set[str]:
        return {end for end in (self.source, self.destination) if end is not None}

    @property
    def reverse(self) -> "Series":
        """A node's other side, or a pair's replies."""
        return self._replace(source=self.destination, destination=self.source)

    @property
    def with_its_meters(self) -> set["Series"]:
        if len(self.nodes) < 2:
            return {self}
        return {self, self._replace(source=None), self._replace(destination=None)}

    def is_related(self, other: "Series") -> bool:
        """Two pairs that rise must share a meter, or be each other's replies. For the rest, a shared node will do."""
        if self.rose != other.rose:
            return False
        if self.rose and len(self.nodes) == len(other.nodes) == 2:
            return self.source == other.source or self.destination == other.destination or self.nodes == other.nodes
        return bool(self.nodes & other.nodes)


def departure(suspect: Suspect) -> float:
    """How far from its forecast. A meter with no reading counts with all that it usually reads."""
    return suspect.expected if isnan(suspect.estimated) else abs(suspect.estimated - suspect.expected)


def joint_departure(suspects: list[Suspect]) -> float:
    """The volume holds the places, so it counts only where it is larger than they are."""
    volume = sum(departure(suspect) for suspect in suspects if suspect.kind == "volume")
    return max(volume, sum(departure(suspect) for suspect in suspects if suspect.kind != "volume"))


@dataclass
class Cause:
    """One suspect over the bins of an incident."""

    worst: Suspect  # as it was in its worst bin, with the earliest `since` of any
    size: float = 0.0

    def extend(self, suspect: Suspect) -> None:
        self.size += departure(suspect)
        since = min(filter(None, (self.worst.since, suspect.since)), default=None)
        self.worst = replace(max(self.worst, suspect, key=departure), since=since)
