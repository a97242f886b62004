"""What the rest of jaxnet may ask of a baseline, whatever its kind."""

from datetime import timedelta
from typing import Protocol, runtime_checkable

from jaxnet.core.errors import InputError
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Assessment
from jaxnet.core.types import Node
from jaxnet.core.window.covariance import Fluctuation
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.core.window.respelling import spelled_like


class LearnedNoise(Protocol):
    """How readings were seen to scatter in a history. It takes the place of the Poisson model."""

    def fluctuation(self, observations: Observations, problem: Problem) -> Fluctuation:
        """What the window's mean totals vary by, beyond their pairs' own noise."""

    def assess(self, observations: Observations, alpha: float, device: str) -> Assessment:
        """The window's p-value against that history, and its suspects."""


@runtime_checkable
class AnyBaseline(Protocol):
    """A baseline of any kind. `as_baseline` makes one of whatever a user gives."""

    @property
    def nodes(self) -> list[Node]:
        """The nodes of `usual_rates`, in its order."""

    @property
    def named(self) -> bool:
        """False if `nodes` are only positions, which stand for whatever nodes a window has."""

    @property
    def bin(self) -> timedelta | None:
        """The span of time that its rates are for, if it knows."""

    @property
    def learned_noise(self) -> LearnedNoise | None:
        """None for plain rates, whose counts are taken to be Poisson."""

    def usual_rates(self) -> PairValues:
        """Its rates with no window in view."""

    def cover(self, observations: Observations) -> Observations:
        """The window, with any nodes that only the baseline has. Refuses a window of another network."""

    def problem_for(self, observations: Observations) -> Problem:
        """A window from `cover`, beside the rates that the baseline expects of it."""

    def exact_rates_for(self, observations: Observations) -> PairValues | None:
        """Those rates, if they are all that there is to know: None if they are uncertain, or the noise was learned."""


def cover_by_name(names: list[Node], observations: Observations) -> Observations:
    """`cover` for a baseline whose nodes have these names."""
    observations = spelled_like(observations, names)
    if names and set(map(str, names)).isdisjoint(map(str, observations.nodes)):
        raise InputError(
            f"the baseline (nodes such as {names[0]!r}) and the data (such as {observations.nodes[0]!r}) "
            "have no node in common; name and group nodes in the same way for both"
        )
    return observations.including(names)
