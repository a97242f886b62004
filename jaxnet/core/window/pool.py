"""The node that stands for every address not kept, and how an address inside it is named."""

from collections import Counter
from dataclasses import replace

from jaxnet.core.results import Suspect
from jaxnet.core.window.observations import Observations, PooledAddress

POOL = "(other)"


def as_shown(suspects: list[Suspect], observations: Observations) -> list[Suspect]:
    """With addresses in place of the pool, and as meters where a node only holds one."""
    return [
        replace(suspect, kind="meter")
        if suspect.kind == "node" and suspect.source in observations.lone_meters
        else suspect
        for suspect in name_pooled(suspects, observations)
    ]


def name_pooled(suspects: list[Suspect], observations: Observations) -> list[Suspect]:
    """Put an address in place of the pool where it accounts for most of a rise."""
    mean_excess = Counter[tuple[str, bool]]()
    for leaders in observations.pooled or []:
        mean_excess.update({(busy.address, busy.sends): busy.excess / observations.n_bins for busy in leaders})
    largest_first = [PooledAddress(address, sends, excess) for (address, sends), excess in mean_excess.most_common()]
    return [_named(suspect, largest_first) for suspect in suspects]


def _named(suspect: Suspect, largest_first: list[PooledAddress]) -> Suspect:
    rise = suspect.estimated - suspect.expected
    for busy in largest_first:
        if not 0 < rise / 2 <= busy.excess:
            break
        if busy.sends:
            if suspect.kind == "volume" or suspect.source == POOL:
                suspect = replace(suspect, kind=_kind_with_address(suspect), source=busy.address)
        elif suspect.kind == "volume" or suspect.destination == POOL:
            suspect = replace(suspect, kind=_kind_with_address(suspect), destination=busy.address)
    return suspect


def _kind_with_address(suspect: Suspect) -> str:
    return "node" if suspect.kind == "volume" else suspect.kind
