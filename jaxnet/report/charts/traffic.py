"""Traffic against its forecast, in a chart whose size does not grow with the number of bins."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats
from jaxnet.report.charts.scale import Scale
from jaxnet.report.charts.shapes import Columns, area, line


class Series(NamedTuple):
    """A value for each bin. NaN is unknown."""

    observed: Floats
    expected: Floats
    flagged: Bools
    band: tuple[Floats, Floats] | None = None


class TrafficChart(NamedTuple):
    """The texts are SVG paths, and may be empty."""

    columns: Columns
    scale: Scale
    observed: str  # each column's mean, as is `expected`
    expected: str
    extremes: str  # from each column's lowest bin to its highest, where it has several
    band: str  # only where a column is one bin: it does not hold for a mean


def traffic_chart(series: Series, most_columns: int) -> TrafficChart:
    observed, expected = (np.where(np.isinf(values), np.nan, values) for values in (series.observed, series.expected))
    columns = Columns.at_most(most_columns, len(observed))
    scale = Scale.fitting(np.append(observed, expected), ordinary=np.append(observed[~series.flagged], expected))
    extremes = band = ""
    if columns.bins_each > 1:
        extremes = area(scale.heights(columns.lowest(observed)), scale.heights(columns.highest(observed)))
    elif series.band is not None:
        low, high = series.band
        band = area(scale.heights(low), scale.heights(high))
    return TrafficChart(
        columns=columns,
        scale=scale,
        observed=line(scale.heights(columns.mean(observed))),
        expected=line(scale.heights(columns.mean(expected))),
        extremes=extremes,
        band=band,
    )
