"""The network's traffic in each bin, against its expected range."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from jaxnet.core.arrays import Floats
from jaxnet.core.results import Timeline, Verdict
from jaxnet.report.figures.style import BLUE, INK, blank_figure

# These were chosen by judgement.
_MOST_DOTTED_BINS = 40  # with more, a dot on each bin hides the line
_NEAR_ZERO = 0.6  # an axis whose bottom is below this share of its top starts at 0: little detail is lost


def timeline_of(verdicts: Sequence[Verdict]) -> Timeline:
    """A monitor's verdicts as a timeline, with NaN for what a verdict lacks."""
    bands = [verdict.band or (None, None) for verdict in verdicts]
    return Timeline(
        times=[verdict.time for verdict in verdicts],
        observed=np.array([verdict.observed for verdict in verdicts], float),
        expected=np.array([verdict.expected for verdict in verdicts], float),
        low=np.array([low for low, _ in bands], float),
        high=np.array([high for _, high in bands], float),
    )


def timeline_figure(line: Timeline) -> Figure:
    figure = blank_figure(width=11, height=3.2)
    draw_timeline(figure, line)
    return figure


def draw_timeline(canvas: Figure | SubFigure, line: Timeline) -> None:
    axes = canvas.add_subplot()
    timed = bool(line.times) and line.times[0] is not None
    if timed:
        x = dates.date2num([time.replace(tzinfo=None) for time in line.times if time])
    else:
        x = np.arange(len(line.times), dtype=float)

    _draw_expected(axes, x, line)
    dot = "o" if len(x) <= _MOST_DOTTED_BINS else None
    axes.plot(x, line.observed, color=INK, linewidth=0.9, marker=dot, markersize=4, label="seen")

    if timed:
        locator = dates.AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.set(ylabel="traffic per bin", xlabel="" if timed else "bin")
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom=0 if bottom < _NEAR_ZERO * top else bottom)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)


def _draw_expected(axes: Axes, x: Floats, line: Timeline) -> None:
    """The expected traffic and its band, as a step across each bin."""
    half_width = np.median(np.diff(x)) / 2 if len(x) > 1 else 0.5
    edges = np.column_stack([x - half_width, x + half_width]).ravel()
    low, high = line.low.repeat(2), line.high.repeat(2)
    axes.fill_between(edges, low, high, color=BLUE, alpha=0.18, linewidth=0, label="expected range (95%)")
    axes.plot(edges, line.expected.repeat(2), color=BLUE, linewidth=0.7, alpha=0.7, label="expected")
