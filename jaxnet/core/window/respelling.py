"""Match a window's nodes to a baseline's, where the two spell an address differently."""

import re
from collections.abc import Iterable
from copy import copy

from jaxnet.core.types import Node
from jaxnet.core.window.addresses import canonical
from jaxnet.core.window.observations import Observations

# A quick test that passes every name with a padded number or, in IPv6, with capitals or zeros written out.
_MAY_BE_RESPELLED = re.compile(r"^0|\.0\d|:0|[A-F].*:|:.*[A-F]")


def spelled_like(observations: Observations, known: Iterable[Node]) -> Observations:
    """The window with each address as the `known` nodes spell it. A name that both have is left alone.

    Earlier releases stored 172.016.112.020 as it was written, and a Python caller may store any spelling.
    """
    own = set(map(str, observations.nodes))
    theirs = set(map(str, known))
    if own <= theirs or theirs <= own:
        return observations
    spare = {_usual(name): name for name in sorted(theirs - own)}
    # Each known name is given away once, so that the nodes stay distinct.
    nodes = [name if str(name) in theirs else spare.pop(_usual(str(name)), name) for name in observations.nodes]
    if nodes == observations.nodes:
        return observations
    respelled = copy(observations)
    respelled.nodes = nodes
    return respelled


def _usual(name: str) -> str:
    return canonical(name) if _MAY_BE_RESPELLED.search(name) else name
