"""Judge the bin that follows a model's history."""

from datetime import datetime

import numpy as np

from jaxnet.core.results import Verdict
from jaxnet.monitoring.forecast.comparison import NetworkComparison
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.judge.explanation import explain
from jaxnet.monitoring.judge.p_values import family_p_values
from jaxnet.monitoring.judge.scoring import Scored
from jaxnet.monitoring.judge.volume import shown_volume


def judge_bin(
    model: Model, comparison: NetworkComparison, scored: Scored, *, time: datetime | None, alpha: float
) -> Verdict:
    if scored.is_empty:
        return unlike_any_before(time)
    p_values = family_p_values(model, scored.by_family)
    p_value = float(np.nanmin(p_values))
    anomalous = p_value <= alpha
    volume = shown_volume(comparison, model.network.n_nodes)
    return Verdict(
        time=time,
        anomalous=anomalous,
        p_value=p_value,
        suspects=explain(model, comparison, scored, p_values, alpha=alpha) if anomalous else [],
        observed=volume.observed,
        expected=volume.expected,
        band=(volume.low, volume.high),
    )


def no_verdict(time: datetime | None, *reasons: str) -> Verdict:
    return Verdict(time, anomalous=None, p_value=None, notes=list(reasons))


def unlike_any_before(time: datetime | None) -> Verdict:
    return no_verdict(time, "Learning: no earlier bin is like this one.")
