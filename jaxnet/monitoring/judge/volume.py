"""The whole network's traffic in a bin, as it is scored and as it is shown to people."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import ratio
from jaxnet.monitoring.forecast.comparing import NetworkComparison
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.network.keys import UNWATCHED, Listed

# The normal quantile for a band that holds 95%.
_BAND_DEVIATIONS = 1.96
# With no traffic to go by, one side of the meters is taken to read half of what both do.
_ONE_SIDE = 0.5


class ShownVolume(NamedTuple):
    observed: float
    expected: float
    low: float
    high: float


def volume_score(model: Model, comparison: NetworkComparison) -> float:
    z = float(comparison.volume.z.item())
    # Where bursts are common they carry the volume up, and they have a test of their own.
    return (z * (1 - model.bursts.prevalence) if z > 0 else z) ** 2


def shown_volume(model: Model, comparison: NetworkComparison) -> ShownVolume:
    """The traffic that the known egress meters (or failing them, the others) read; its forecast and 95% band."""
    n_nodes = model.watched.n_nodes
    readings = comparison.meters.readings
    known = ~np.isnan(readings)
    sides = (slice(n_nodes), slice(n_nodes, 2 * n_nodes))
    shown = next((side for side in sides if known[side].any()), slice(None))
    steady = float(model.meters.steady[shown][known[shown]].sum())
    shown_forecast = comparison.meters.forecast.mean[shown][known[shown]].sum() - steady
    share = float(ratio(shown_forecast, comparison.volume.readings.item(), _ONE_SIDE))

    forecast = comparison.volume.forecast
    mean = forecast.mean.item()
    stray = forecast.stray.item()
    level = mean + stray
    factor = np.exp(_BAND_DEVIATIONS * forecast.deviation.item() / level)
    unwatched = Listed(comparison.bursts.keys, comparison.bursts.readings).at(np.array([UNWATCHED])).item()
    usual_unwatched = model.unwatched_traffic
    return ShownVolume(
        observed=float(np.nansum(readings[shown]) + unwatched),
        expected=share * mean + steady + usual_unwatched,
        low=float(share * max(level / factor - stray, 0.0) + steady),
        high=float(share * (level * factor - stray) + steady + usual_unwatched * factor),
    )
