"""The node that stands for every address not kept, and how an address inside it is named."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from jaxnet.core.results import Suspect
from jaxnet.core.window.observations import Observations

POOL = "(other)"


class Busy(NamedTuple):
    """A pooled address whose traffic in a bin stood out from its own past."""

    address: str
    sends: bool
    excess: float


def name_pooled(suspects: list[Suspect], observations: Observations) -> list[Suspect]:
    """Put an address in place of the pool where it accounts for most of a rise."""
    excess = Counter[tuple[str, bool]]()
    for leaders in observations.pooled or []:
        excess.update({(busy.address, busy.sends): busy.excess / observations.n_bins for busy in leaders})
    named = []
    for suspect in suspects:
        rise = suspect.estimated - suspect.expected
        for (address, sends), amount in excess.most_common():
            if not 0 < rise <= 2 * amount:
                break
            if suspect.kind == "volume":
                suspect = replace(
                    suspect, kind="node", source=POOL if sends else None, destination=None if sends else POOL
                )
            if sends and suspect.source == POOL:
                suspect = replace(suspect, source=address)
            elif not sends and suspect.destination == POOL:
                suspect = replace(suspect, destination=address)
        named.append(suspect)
    return named
