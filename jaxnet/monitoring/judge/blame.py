"""Which series are behind a clear alarm. They are held: their bins teach nothing until the change ends or is accepted.

None of this depends on the user's alpha, so what a model learns does not either.
"""

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.monitoring.forecast.bursts import BurstComparison
from jaxnet.monitoring.forecast.comparing import ComparedBin, NetworkComparison
from jaxnet.monitoring.forecast.model import Blame, Model
from jaxnet.monitoring.forecast.network import choosing
from jaxnet.monitoring.forecast.network.keys import EGRESS, INGRESS, N_SIDES, Listed, node_and_side, pair_ends
from jaxnet.monitoring.forecast.network.watched import Joiners
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.forecast.series.comparison import Comparison
from jaxnet.monitoring.forecast.series.runs import Blamed
from jaxnet.monitoring.judge.lasting import Spell, Summed
from jaxnet.monitoring.judge.p_values import Calibration
from jaxnet.monitoring.tuning import TUNING


def clear_bursts(bursts: BurstComparison, calibration: Calibration) -> Listed:
    """The meters whose bursts raise a clear alarm, with their excesses."""
    clear = np.zeros(len(bursts.keys), bool)
    if calibration.by_family[Family.BURST] <= TUNING.clear_p_value:
        clear = (bursts.keys >= 0) & (calibration.p_values(Family.BURST, bursts.scores) <= TUNING.clear_p_value)
    return Listed(bursts.keys[clear], (bursts.readings - bursts.expected)[clear])


def to_be_watched(model: Model, comparison: NetworkComparison, bursts: Listed) -> Joiners:
    """The nodes of these bursts, and the pairs that carry most of one, as far as they have no series."""
    nodes, _ = node_and_side(bursts.keys)
    return choosing.suspected(model.watched, nodes, _carrying_pairs(comparison.listed_pairs, bursts))


def _carrying_pairs(pairs: Listed, bursts: Listed) -> Ints:
    sources, destinations = pair_ends(pairs.keys)
    carries = np.zeros(len(pairs.keys), bool)
    for meters in (N_SIDES * sources + EGRESS, N_SIDES * destinations + INGRESS):
        excess = bursts.at(meters)
        carries |= (excess > 0) & (pairs.values >= TUNING.carrying_share * excess)
    return pairs.keys[carries]


def assign_blame(model: Model, compared: ComparedBin, bursts: Listed, spells: list[Spell]) -> Blame:
    watched = model.watched
    meters = _clear_signs(compared.comparison.meters)
    meters[: len(watched.meter_keys)][bursts.at(watched.meter_keys) > 0] = 1.0
    pairs = _clear_signs(compared.comparison.pairs) if compared.comparison.pairs else np.zeros(len(model.pairs))
    meter_bins = np.zeros(len(meters))
    pair_bins = np.zeros(len(pairs))
    for spell in spells:
        if spell.p_value <= TUNING.clear_p_value:
            meters[list(spell.meters)] = spell.sign
            meter_bins[list(spell.meters)] = spell.bins
            if spell.summed == Summed.OBSERVED_PAIR:
                pairs[spell.series] = spell.sign
                pair_bins[spell.series] = spell.bins

    # A change moves the series around it a little. If they learned that, its end would look like a change of theirs.
    sources, destinations = watched.pair_places
    for ends in (sources, watched.n_nodes + destinations):
        pairs = np.where(pairs == 0, meters[ends], pairs)
    volume = _clear_signs(compared.comparison.volume)
    lost = -compared.comparison.meters.excess[meters < 0].sum()
    if not volume.item() and lost > compared.comparison.volume.forecast.deviation.item():
        volume[:] = -1.0
    return Blame(volume=Blamed(volume, np.zeros(1)), meters=Blamed(meters, meter_bins), pairs=Blamed(pairs, pair_bins))


def continues_change(model: Model, blame: Blame) -> bool:
    """Whether a series that is blamed was already held for a change in that direction."""
    groups = zip((model.volume, model.meters, model.pairs), blame, strict=True)
    return any((series.runs.held & (series.runs.length * blamed.signs > 0)).any() for series, blamed in groups)


def _clear_signs(comparison: Comparison) -> Floats:
    return np.sign(comparison.z) * (np.abs(comparison.z) >= TUNING.clear_z)
