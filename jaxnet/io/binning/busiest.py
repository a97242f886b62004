"""The busiest pooled addresses of each bin, and how far each is above its own past."""

from typing import NamedTuple, TypedDict

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints

# These are all judgements.
WATCHED = 5  # addresses for each bin and side
_REMEMBERED = 10 * WATCHED
# An address's level is an average over about 20 bins, and the record fades over about 50.
_LEVEL_KEPT = 0.95
_LEVEL_GAINED = 0.05
_RECORD_KEPT = 0.98


class Past(TypedDict):
    """Of the pool's senders, or of its receivers. A monitor's state stores it under these keys."""

    record: float  # the most traffic that one address had in a bin
    levels: dict[str, float]


class Activity(NamedTuple):
    """The addresses that sent in one bin, or that received."""

    address: Ints
    traffic: Floats
    rows: Floats


def by_bin(bins: Ints, addresses: Ints, amounts: Floats, rows: Ints, *, among: Bools, span: range) -> list[Activity]:
    """For each bin of `span`, the sums by address of the entries `among` those given."""
    size = int(addresses.max(initial=0)) + 1
    keys, index = np.unique((bins[among] - span.start) * size + addresses[among], return_inverse=True)
    traffic = np.bincount(index, amounts[among]).astype(float)
    n_rows = np.bincount(index, rows[among]).astype(float)
    offset, address = np.divmod(keys, size)
    edges = np.searchsorted(offset, np.arange(len(span) + 1)).tolist()
    return [Activity(address[part], traffic[part], n_rows[part]) for part in map(slice, edges, edges[1:])]


def busiest(activity: Activity, names: list[str]) -> list[int]:
    """Positions in `activity`, the most traffic first. Ties go by name."""
    traffic = activity.traffic
    near_top = np.flatnonzero(traffic >= min(np.sort(traffic)[-WATCHED:], default=0))
    return sorted(near_top.tolist(), key=lambda at: (-traffic[at], names[activity.address[at]]))[:WATCHED]


def updated(past: Past, now: dict[str, float]) -> Past:
    """The past after one more bin, whose busiest addresses had this traffic."""
    levels = {name: _LEVEL_KEPT * level for name, level in past["levels"].items()}
    for name, amount in now.items():
        levels[name] = levels.get(name, 0.0) + _LEVEL_GAINED * amount
    if len(levels) > _REMEMBERED:
        highest = sorted(levels, key=lambda name: (-levels[name], name))[:_REMEMBERED]
        levels = {name: levels[name] for name in highest}
    return Past(record=max([_RECORD_KEPT * past["record"], *now.values()]), levels=levels)
