"""The whole network's traffic in a bin, as it is shown to people."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import ratio
from jaxnet.monitoring.forecast.comparison import NetworkComparison

# The normal quantile for a band that holds 95%.
_BAND_DEVIATIONS = 1.96
# With no traffic to go by, one side of the meters is taken to read half of what both do.
_ONE_SIDE = 0.5


class ShownVolume(NamedTuple):
    observed: float
    expected: float
    low: float
    high: float


def shown_volume(comparison: NetworkComparison, n_nodes: int) -> ShownVolume:
    """The traffic that the known egress meters (or failing them, the others) read; its forecast and 95% band."""
    readings = comparison.meters.readings
    known = ~np.isnan(readings)
    sides = (slice(n_nodes), slice(n_nodes, 2 * n_nodes))
    shown = next((side for side in sides if known[side].any()), slice(None))
    shown_forecast = comparison.meters.forecast.mean[shown][known[shown]].sum()
    share = float(ratio(shown_forecast, comparison.volume.readings.item(), _ONE_SIDE))

    forecast = comparison.volume.forecast
    mean = forecast.mean.item()
    stray = forecast.stray.item()
    level = mean + stray
    factor = np.exp(_BAND_DEVIATIONS * forecast.deviation.item() / level)
    return ShownVolume(
        observed=float(np.nansum(readings[shown])),
        expected=share * mean,
        low=share * max(level / factor - stray, 0.0),
        high=share * (level * factor - stray),
    )
