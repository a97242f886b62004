"""Pick the changes that the CUSUMs have found, one for each cause."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from jaxnet.monitoring.forecast.cusum import SIGNS, Cusum
from jaxnet.monitoring.forecast.network.keys import N_SIDES
from jaxnet.monitoring.forecast.network.watched import Watched
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.forecast.slow_changes import SlowChanges
from jaxnet.monitoring.judge.p_values import Calibration
from jaxnet.monitoring.tuning import TUNING


class Summed(Enum):
    """What a CUSUM runs over, in the order of `SlowChanges.cusums`."""

    METER = auto()
    MATCHED_PAIR = auto()
    OBSERVED_PAIR = auto()


class Spell(NamedTuple):
    summed: Summed
    series: int
    meters: tuple[int, ...]  # the watched meters that it is on
    sign: float
    p_value: float
    bins: int
    began: float
    mean_z: float
    mean_own_z: float  # not given the other series
    mean_excess: float

    @property
    def strength(self) -> float:
        """The χ² that it explains. Where a pair and its node fit alike, the pair says more."""
        return self.bins * self.mean_z**2 * (1.0 if self.summed == Summed.METER else TUNING.pair_spell_bonus)

    def regrouped(self, before: Watched, after: Watched) -> "Spell":
        """With its meters' positions once further nodes have joined."""
        joined = after.n_nodes - before.n_nodes
        meters = (meter + joined * min(meter // before.n_nodes, N_SIDES) for meter in self.meters)
        return self._replace(meters=tuple(meters))


def find_spells(changes: SlowChanges, watched: Watched, calibration: Calibration, alpha: float) -> list[Spell]:
    """Those with a p-value of at most alpha, strongest first, less the ones that a stronger spell accounts for."""
    if not calibration.by_family[Family.LASTING] <= alpha:
        return []
    found = [
        spell
        for summed, cusum in zip(Summed, changes.cusums, strict=True)
        for spell in _highest(summed, cusum, watched, calibration)
        if spell.p_value <= alpha
    ]
    found.sort(key=lambda spell: -spell.strength)
    spells: list[Spell] = []
    for spell in found:
        shares_meter = any(other.sign == spell.sign and set(other.meters) & set(spell.meters) for other in spells)
        # Given a meter that has changed, one that usually goes with it looks changed the other way, though it is not.
        is_echo = bool(spells) and spell.mean_own_z < TUNING.own_share * spell.mean_z
        if not shares_meter and not is_echo and spell.mean_z > TUNING.side_effect_share * found[0].mean_z:
            spells.append(spell)
    return spells


def _highest(summed: Summed, cusum: Cusum, watched: Watched, calibration: Calibration) -> list[Spell]:
    entries = np.argsort(-(cusum.z_sum * (cusum.total > 0)), axis=None)[: TUNING.spells_considered]
    entries = np.union1d(entries, np.argsort(-cusum.total, axis=None)[:1])
    p_values = calibration.p_values(Family.LASTING, cusum.total.flat[entries].astype(float))
    spells = []
    for entry, p_value in zip(entries, p_values, strict=True):
        row, series = divmod(int(entry), cusum.total.shape[1])
        bins = max(int(cusum.bins[row, series]), 1)
        spell = Spell(
            summed=summed,
            series=series,
            meters=_meters_of(summed, series, watched),
            sign=float(SIGNS[row]),
            p_value=float(p_value),
            bins=bins,
            began=float(cusum.began[row, series]),
            mean_z=float(cusum.z_sum[row, series]) / bins,
            mean_own_z=float(cusum.own_z_sum[row, series]) / bins,
            mean_excess=float(cusum.excess_sum[row, series]) / bins,
        )
        spells.append(spell)
    return spells


def _meters_of(summed: Summed, series: int, watched: Watched) -> tuple[int, ...]:
    if summed == Summed.METER:
        return (series,)
    if summed == Summed.MATCHED_PAIR:
        source, destination = divmod(series, watched.n_core_nodes)
    else:
        source, destination = (int(places[series]) for places in watched.pair_places)
    return source, watched.n_nodes + destination
