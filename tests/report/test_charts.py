import numpy as np
import pytest

from jaxnet.report.charts.scale import Scale, brief
from jaxnet.report.charts.shapes import Columns, area, line
from jaxnet.report.charts.sizes import size_chart
from jaxnet.report.charts.traffic import Series, traffic_chart


def test_paths_step_across_columns_and_leave_gaps():
    heights = np.array([0, 0, 0.5, np.nan, 1])
    assert line(heights) == "M0 200h2V100h1M4 0h1"
    assert area(heights[1:4] / 2, heights[1:4]) == "M0 200h1V100h1V150h-1V200h-1Z"


@pytest.mark.parametrize("flood_bins", [1, 30_000])
def test_a_flood_does_not_flatten_a_long_run_and_is_not_lost_in_it(flood_bins):
    expected = 100 + 50 * np.sin(np.arange(100_000) / 4)
    observed = expected.copy()
    observed[777 : 777 + flood_bins] = 100_000
    observed[90_001] = 0
    chart = traffic_chart(Series(observed, expected, observed != expected), 400)
    night, day, flood = chart.scale.heights(np.array([50.0, 150.0, 100_000.0]))
    assert day - night > 0.3 and 0.95 < flood <= 1
    assert f"V{round(200 * (1 - flood))}h" in chart.extremes and "V200h" in chart.extremes
    assert len(chart.observed + chart.expected + chart.extremes) < 10_000


@pytest.mark.parametrize("values", [[0, 0], [np.nan], [7, 7], [0, 40], [1e-9, 3e-9], [1000, 1001], [1, 1e30]])
def test_a_scale_holds_its_values_and_has_distinct_labels(values):
    values = np.array(values, float)
    scale = Scale.fitting(values, ordinary=values[:1])
    assert not (values < scale.bottom).any() and not (values > scale.top).any()
    texts = [label.text for label in scale.labels()]
    assert len(set(texts)) == len(texts) >= 3


def test_a_small_change_on_a_busy_meter_shows():
    values = np.array([1000.0, 1040.0])
    assert np.ptp(Scale.fitting(values, ordinary=values[:1]).heights(values)) > 0.3


def test_brief_numbers():
    assert [brief(value) for value in (0, 0.5, 250, 1500, 999_999, 3e20)] == ["0", "0.5", "250", "1.5k", "1M", "3e+20"]


def test_a_rank_gives_way_to_a_worse_one():
    chart = size_chart([range(50, 51), range(52, 53), range(9, 11)], [900, 30, 0], Columns.at_most(400, 100))
    assert chart.ranks == [(50.5, "1"), (10, "3")]
    assert "M50 0h1" in chart.bars and chart.bars.count("M") == 3
