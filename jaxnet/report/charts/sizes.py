"""When the incidents were and how large, as bars on a logarithmic scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnet.report.charts.scale import brief
from jaxnet.report.charts.shapes import Columns, Label, area

# These were chosen by judgement, in a browser.
_LOWEST_BAR = 0.12  # of the height, so that the smallest incident shows
_LEAST_DECADES = 1.0  # sizes that are nearly equal should look so
_NUMBERED = 9  # one digit each
_NUMBER_WIDTH = 3.5  # per cent of the chart, on a phone


class SizeChart(NamedTuple):
    columns: Columns
    bars: str  # an SVG path, with the largest incident in each column
    labels: list[Label]
    ranks: list[Label]  # over the worst incidents, except where a worse one is in the way


def size_chart(spans: Sequence[range], sizes: Sequence[float], columns: Columns) -> SizeChart:
    """`spans` holds each incident's bins. The worst comes first."""
    largest = max(sizes) or 1.0
    smallest = min([largest / 10**_LEAST_DECADES, *(size for size in sizes if size > 0)])
    shares = np.log(np.maximum(sizes, smallest) / smallest) / np.log(largest / smallest)
    heights = np.full(columns.bins, np.nan)
    for span, share in zip(spans, shares, strict=True):
        bins = slice(span.start, span.stop)  # which incidents may share
        heights[bins] = np.fmax(heights[bins], _LOWEST_BAR + (1 - _LOWEST_BAR) * share)
    tops = columns.highest(heights)

    ranks: list[Label] = []
    for rank, span in enumerate(spans[:_NUMBERED], 1):
        place = 100 * (span.start + span.stop) / 2 / columns.bins
        if all(abs(place - worse.place) >= _NUMBER_WIDTH for worse in ranks):
            ranks.append(Label(place, str(rank)))
    labels = [Label(0, brief(largest)), Label(100 * (1 - _LOWEST_BAR), brief(smallest))]
    return SizeChart(columns, area(np.zeros_like(tops), tops), labels, ranks)
