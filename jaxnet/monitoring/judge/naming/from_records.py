"""Name changes where every pair is observed. Their sizes are then read, not estimated, and no node is hidden."""

import numpy as np

from jaxnet.core.arrays import Bools, union
from jaxnet.core.kinds import NO_END
from jaxnet.core.results import Suspect
from jaxnet.kernels.constants import MAX_SUSPECTS
from jaxnet.monitoring.forecast.network.keys import N_SIDES, pair_ends
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.judge.naming.changes import Change, Evidence
from jaxnet.monitoring.judge.naming.from_bursts import bursting_meters
from jaxnet.monitoring.tuning import TUNING


def suspects_from_records(evidence: Evidence) -> list[Suspect]:
    """The significant changes or, if there is none, the nearest to it. The largest comes first."""
    leads = [*bursting_meters(evidence), *meter_leads(evidence), *_pair_leads(evidence)]
    significant = [lead for lead in leads if lead.p_value <= evidence.alpha]
    if leads and not significant:
        significant = [min(leads, key=lambda lead: lead.p_value)]
    pairs = _Pairs(evidence)
    changes = sorted(map(pairs.narrowed, significant), key=lambda change: (-abs(change.excess), change.p_value))
    accounted = np.zeros(len(pairs.readings), bool)
    suspects = []
    for change in changes:
        its_pairs = pairs.of(change)
        is_new = (its_pairs & ~accounted).any() or not its_pairs.any()
        already = np.sign(change.excess) * pairs.excess[its_pairs & accounted].sum()
        if is_new and already < (1 - TUNING.carrying_share) * abs(change.excess):
            suspects.append(change.as_suspect(evidence))
            accounted |= its_pairs
    return suspects[:MAX_SUSPECTS]


def meter_leads(evidence: Evidence) -> list[Change]:
    """The meters that are furthest from their forecasts. A node's two sides bear each other out if both fell."""
    meters = evidence.comparison.meters
    if not meters.usable.any():
        return []
    keys = evidence.model.watched.meter_keys
    z = meters.z[: len(keys)]
    both_fell = (z < -TUNING.outlier).reshape(N_SIDES, -1).all(0)
    losses = np.tile(both_fell * evidence.scored.losses, N_SIDES)
    squares = (np.maximum(np.abs(z), losses) / evidence.spread) ** 2
    furthest = np.argsort(-squares)[:MAX_SUSPECTS]
    furthest = furthest[squares[furthest] > 0]
    p_values = evidence.calibration.p_values(Family.NODE, squares[furthest])
    return [
        Change.of_meter(keys[meter], meters.forecast.mean[meter], meters.readings[meter], p_value)
        for meter, p_value in zip(furthest, p_values, strict=True)
    ]


def _pair_leads(evidence: Evidence) -> list[Change]:
    pairs = evidence.comparison.pairs
    if pairs is None or not pairs.usable.any():
        return []
    squares = (pairs.z / evidence.spread) ** 2
    furthest = np.argsort(-squares)[:MAX_SUSPECTS]
    furthest = furthest[squares[furthest] > 0]
    p_values = evidence.calibration.p_values(Family.OBSERVED_PAIR, squares[furthest])
    columns = (
        *pair_ends(evidence.model.watched.pairs[furthest]),
        pairs.forecast.mean[furthest],
        pairs.readings[furthest],
    )
    return [Change(*values) for values in zip(*(column.tolist() for column in (*columns, p_values)), strict=True)]


class _Pairs:
    """Every pair that read something or has a series."""

    def __init__(self, evidence: Evidence) -> None:
        model = evidence.model
        comparison = evidence.comparison
        keys = union(comparison.listed_pairs.keys, model.watched.pairs)
        self.sources, self.destinations = pair_ends(keys)
        self.readings = comparison.listed_pairs.at(keys)
        self.expected = model.pair_ledger.usual(keys).mean
        if comparison.pairs:
            usable = comparison.pairs.usable
            self.expected[np.searchsorted(keys, model.watched.pairs[usable])] = comparison.pairs.forecast.mean[usable]
        self.excess = self.readings - self.expected

    def of(self, change: Change) -> Bools:
        from_source = (self.sources == change.source) | (change.source == NO_END)
        return from_source & ((self.destinations == change.destination) | (change.destination == NO_END))

    def narrowed(self, change: Change) -> Change:
        """A node's change as that of its one pair which carries most of it, if there is one."""
        its_pairs = np.flatnonzero(self.of(change))
        carried = np.sign(change.excess) * self.excess[its_pairs]
        if not len(its_pairs) or carried.max() < TUNING.carrying_share * abs(change.excess):
            return change
        pair = its_pairs[carried.argmax()]
        return Change(
            source=int(self.sources[pair]),
            destination=int(self.destinations[pair]),
            expected=float(self.expected[pair]),
            estimated=float(self.readings[pair]),
            p_value=change.p_value,
        )
