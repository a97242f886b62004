"""From series to meters: the labels name a node, and the series that share a name are added up."""

from typing import NamedTuple, TypeAlias

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.columns.names import canonical
from jaxnet.io.columns.times import SECOND
from jaxnet.io.formats.meters.prometheus_reply import METRIC_NAME, Series

# A series that has been gone for so long was removed, and its node is whole without it. A judgement.
_GONE_FOR_GOOD = 86_400 * SECOND

# For each meter with several series: how many it has, and the last time that all of them were read.
SeriesCounts: TypeAlias = dict[str, list[int]]


class Member(NamedTuple):
    """One series' share of a meter, by bin."""

    meter: str
    amounts: Floats
    is_alive: Bools  # whether the series has samples in the bin, or on both sides of it


def node_of(series: Series, labels: list[str]) -> str | None:
    values = [canonical(series.labels.get(label, "").strip()) for label in labels]
    return "/".join(values) if any(values) else None


def differing_labels(series: list[Series]) -> list[str]:
    names = sorted({name for one in series for name in one.labels})
    return [name for name in names if len({one.labels.get(name) for one in series}) > 1]


def check_labels(series: list[Series], labels: list[str], flag: str) -> None:
    present = sorted({name for one in series for name in one.labels} - {METRIC_NAME})
    absent = [label for label in labels if not any(label in one.labels for one in series)]
    if labels and not absent:
        return
    if not present:
        raise InputError(f"{flag} gives a series with no labels; keep those that name a node, as with sum by (LABEL)")
    fault = f"no series of {flag} has the label {absent[0]!r}" if absent else "--node must say which labels name a node"
    telling = [name for name in differing_labels(series) if name != METRIC_NAME] or present[:1]
    raise InputError(f"{fault}; the labels are {', '.join(present)}. Try --node {','.join(telling)}")


def added_up(members: list[Member], starts: Ints, counts: SeriesCounts) -> tuple[dict[str, Floats], SeriesCounts]:
    """Each meter's traffic, which is unknown where any of its series' is, and the counts after these bins.

    Series are counted and not named, so that one whose labels change takes its own place.
    """
    meters = list(dict.fromkeys([*counts, *(member.meter for member in members)]))
    column = {meter: at for at, meter in enumerate(meters)}
    sums = np.zeros((len(starts), len(meters)))
    known = np.zeros(sums.shape, int)
    for meter, amounts, is_alive in members:
        sums[:, column[meter]] += np.where(is_alive, amounts, np.nan_to_num(amounts))
        known[:, column[meter]] += ~np.isnan(amounts)
    sums[known == 0] = np.nan
    if counts or known.max(initial=0) > 1:
        usual, seen_at = np.array([counts.get(meter, [0, 0]) for meter in meters]).T
        for bin_, start in enumerate(starts):
            is_whole = (known[bin_] >= usual) | (start - seen_at > _GONE_FOR_GOOD)
            is_whole &= ~np.isnan(sums[bin_])
            sums[bin_, ~is_whole] = np.nan
            usual[is_whole] = known[bin_, is_whole]
            seen_at[is_whole] = start
        counts = {meter: [int(usual[at]), int(seen_at[at])] for meter, at in column.items() if usual[at] > 1}
    return dict(zip(meters, sums.T, strict=True)), counts
