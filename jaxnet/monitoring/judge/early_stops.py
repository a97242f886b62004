"""The one alarm that needs no forecast, and so can come during the warm-up: a steady interface that stops."""

from datetime import datetime

import numpy as np
from scipy.special import stdtr

from jaxnet.core.arrays import Floats
from jaxnet.core.results import SMALLEST_P_VALUE, Suspect, Verdict
from jaxnet.kernels.constants import MAX_SUSPECTS
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.keys import EGRESS, node_and_side

# These are all judgements.
_STEADY_BINS = 8
_STEADY_SHARE = 0.25  # every earlier reading lay this near their mean
_STOPPED_SHARE = 0.01  # of that mean; a link that is down may still count a few messages
_LEAST_SHARE = 0.01  # of the busiest meter's traffic. Below it, a meter may carry nothing but such messages


def judge_stops(model: Model, time: datetime | None, alpha: float) -> Verdict | None:
    """For the latest bin of the warm-up. None if no meter has stopped, as nothing else can be said of it yet."""
    if model.warm_up is None or model.season.coarse or not alpha:  # in long bins, a stop may be only the night
        return None
    table = model.warm_up.totals[:, : len(model.watched.meter_keys)]
    peaks = np.fmax.reduce(table, axis=0, initial=0.0)
    is_busy = peaks > _LEAST_SHARE * peaks.max(initial=0.0)
    stopped = np.flatnonzero(is_busy & (table[-1] <= _STOPPED_SHARE * peaks))
    found = (_stop(model, table[:, meter], int(meter), tries=int(is_busy.sum())) for meter in stopped)
    suspects = [suspect for suspect in found if suspect and suspect.p_value <= alpha]
    if not suspects:
        return None
    sent = np.nansum(table[:, : model.watched.n_nodes], axis=1)
    return Verdict(
        time=time,
        anomalous=True,
        p_value=min(suspect.p_value for suspect in suspects),
        suspects=sorted(suspects, key=lambda suspect: -suspect.expected)[:MAX_SUSPECTS],
        observed=float(sent[-1]),
        expected=float(np.median(sent)),
        band=(float(sent[:-1].min()), float(sent[:-1].max())),
    )


def _stop(model: Model, readings: Floats, meter: int, tries: int) -> Suspect | None:
    """Its p-value is that of Student's t for one more reading, allowing for all the busy meters."""
    known = readings[~np.isnan(readings)]
    # The last bin with traffic may hold the moment of the stop.
    before = known[: np.flatnonzero(known > _STOPPED_SHARE * known.max())[-1]]
    if len(before) < _STEADY_BINS or np.abs(before - before.mean()).max() > _STEADY_SHARE * before.mean():
        return None
    usual, reading = float(before.mean()), float(known[-1])
    deviation = max(before.std(ddof=1), _STOPPED_SHARE * usual) * np.sqrt(1 + 1 / len(before))
    p_value = tries * float(stdtr(len(before) - 1, (reading - usual) / deviation))
    node, side = node_and_side(model.watched.meter_keys[meter])
    name = model.roster.names[node]
    return Suspect(
        kind="node",
        source=name if side == EGRESS else None,
        destination=None if side == EGRESS else name,
        expected=usual,
        estimated=reading,
        p_value=max(p_value, SMALLEST_P_VALUE),
        interval=(reading, reading),
        change="fell" if reading else "vanished",
    )
