"""Name changes among interfaces and links that make no pairs, so that each meter stands for itself."""

import numpy as np
from scipy.special import kl_div

from jaxnet.core.arrays import ratio
from jaxnet.core.results import Suspect
from jaxnet.kernels.constants import MAX_SUSPECTS
from jaxnet.monitoring.forecast.network.keys import N_SIDES
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.judge.naming.changes import Change, Evidence
from jaxnet.monitoring.judge.naming.from_bursts import bursting_meters

# These are judgements, made with the shutdowns of `bench/fabric.py` in view.
_LEAST_EXPECTED_SHARE = 0.01  # of a reading, in ranking it
_CARRYING = 0.8  # of a change of the volume
_COLLAPSE = 1 / 3  # of its traffic, lost by a meter
_STEADY = 0.1  # whose standard deviation is less than this share of it


def suspects_from_meters(evidence: Evidence) -> list[Suspect]:
    """The gravest of the significant changes or, if there is none, the nearest to it."""
    changes = sorted([*bursting_meters(evidence), *_departures(evidence)], key=lambda change: change.p_value)
    surest: dict[tuple[int, int], Change] = {}
    for change in [change for change in changes if change.p_value <= evidence.alpha] or changes[:1]:
        surest.setdefault((change.source, change.destination), change)
    return gravest_first([change.as_suspect(evidence) for change in surest.values()])[:MAX_SUSPECTS]


def carriers_of_volume(evidence: Evidence, p_value: float) -> list[Suspect]:
    """The meters of one interface that carries most of a change of the volume, and so hides in it."""
    model = evidence.model
    keys = model.watched.meter_keys
    meters = evidence.comparison.meters
    usual = (model.meters.overall * evidence.comparison.volume.forecast.mean + model.meters.steady)[: len(keys)]
    excess = np.where(meters.usable[: len(keys)], meters.readings[: len(keys)] - usual, 0.0)
    shares = ratio(excess * np.sign(excess.sum()), abs(excess.sum())).reshape(N_SIDES, -1)
    if not shares.size or shares.sum(0).max() < _CARRYING:
        return []
    place = int(shares.sum(0).argmax())
    own = [side * shares.shape[1] + place for side in range(N_SIDES) if shares[side, place] > 1 - _CARRYING]
    return [Change.of_meter(keys[at], usual[at], meters.readings[at], p_value).as_suspect(evidence) for at in own]


def gravest_first(suspects: list[Suspect]) -> list[Suspect]:
    """By Poisson deviance, which weighs both the traffic that moved and its share of the meter's own.

    One fault moves many meters for certain, and the surest is often an idle one that carried a few messages about it.
    """

    def deviance(suspect: Suspect) -> float:
        # Traffic where none was expected would otherwise be infinitely grave, however little it is.
        return float(kl_div(suspect.estimated, max(suspect.expected, _LEAST_EXPECTED_SHARE * suspect.estimated)))

    return sorted(suspects, key=lambda suspect: (suspect.kind == "volume", -deviance(suspect)))


def _departures(evidence: Evidence) -> list[Change]:
    """Each by its own noise. The bin's spread is left out, since a fault's own effects widen it."""
    meters = evidence.comparison.meters
    if not meters.usable.any():
        return []
    keys = evidence.model.watched.meter_keys
    moved = np.flatnonzero(meters.z[: len(keys)])
    # A fall can go no further than 0, so the heavy tails learned from idle meters would excuse even a link's loss.
    has_collapsed = meters.excess < -_COLLAPSE * meters.forecast.mean
    is_steady = meters.forecast.deviation < _STEADY * meters.forecast.mean
    scores = np.where(has_collapsed & is_steady, meters.residuals, meters.z)
    p_values = evidence.calibration.p_values(Family.NODE, scores[moved] ** 2)
    most = max(evidence.alpha, p_values.min(initial=1.0))
    return [
        Change.of_meter(keys[meter], meters.forecast.mean[meter], meters.readings[meter], p_value)
        for meter, p_value in zip(moved, p_values, strict=True)
        if p_value <= most
    ]
