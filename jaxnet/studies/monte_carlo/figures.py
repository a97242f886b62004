"""The simulation study's tables as figures."""

from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxnet.report.figures.style import BLUE, blank_figure, label, save_png
from jaxnet.studies.monte_carlo.design import BINS

# Okabe and Ito's colours, with markers so that colour is never the only cue.
_COLOURS = ["#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_MARKERS = "osD^vPX*<>hp"
# What stays legible. Chosen by judgement.
_MOST_PANELS_IN_A_ROW = 3
_MARKERS_ON_A_CURVE = 8

_AXIS_TITLES = {"observed": "share of pairs observed", "size": "anomaly size, relative to the paper's"}


class _Chart(NamedTuple):
    """A figure with a curve for each method. `x`, `y` and `panels_by` name columns of its table."""

    x: str
    y: str
    panels_by: tuple[str, ...] = ("scenario",)
    x_scale: str = "linear"
    y_scale: str = "linear"
    paper_length_only: bool = False  # leaves out the windows that are shorter than the paper's


class _MethodStyle(NamedTuple):
    colour: str
    marker: str


# By the name of the table that each shows.
_CHARTS = {
    "accuracy": _Chart(x="observed", y="accuracy"),
    "false_alarms": _Chart(x="observed", y="false_alarm_rate", panels_by=("bins",), paper_length_only=True),
    "power": _Chart(x="size", y="power", x_scale="log"),
    "iterations": _Chart(x="observed", y="iterations", paper_length_only=True),
    "squared_error": _Chart(x="observed", y="squared_error", y_scale="log"),
    "roc": _Chart(x="false_alarm_rate", y="power", panels_by=("scenario", "bins")),
}


def write_figures(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    # A method looks the same in every figure, and the default test comes first, in black.
    methods = sorted(set(tables["timings"]["method"]), key=lambda method: (method != "score", method))
    styles = {
        method: _MethodStyle(colour, marker)
        for method, colour, marker in zip(methods, cycle(_COLOURS), cycle(_MARKERS))
    }
    for name, chart in _CHARTS.items():
        save_png(_curves_figure(tables[name], chart, styles), folder / f"{name}.png")
    save_png(_timings_figure(tables["timings"]), folder / "timings.png")


def _curves_figure(table: pd.DataFrame, chart: _Chart, styles: dict[str, _MethodStyle]) -> Figure:
    if chart.paper_length_only:
        table = table[table["bins"] == BINS]
    panels = list(table.groupby(list(chart.panels_by)))
    rows = 2 if len(panels) > _MOST_PANELS_IN_A_ROW else 1
    figure = blank_figure(width=2 + 4.2 * len(panels) / rows, height=3.8 * rows)
    grid = figure.subplots(rows, len(panels) // rows, squeeze=False)
    for axes, (key, panel) in zip(grid.flat, panels, strict=True):
        _draw_curves(axes, panel, chart, styles)
        axes.set_title(", ".join(f"{column} = {value}" for column, value in zip(chart.panels_by, key, strict=True)))
    handles, labels = grid[-1, -1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", frameon=False)
    return figure


def _draw_curves(axes: Axes, table: pd.DataFrame, chart: _Chart, styles: dict[str, _MethodStyle]) -> None:
    for method, curve in table.groupby("method"):
        axes.errorbar(
            curve[chart.x],
            curve[chart.y],
            yerr=curve.get("standard_error"),
            label=label(method),
            color=styles[method].colour,
            marker=styles[method].marker,
            markersize=4,
            markevery=max(1, len(curve) // _MARKERS_ON_A_CURVE),
        )
    axes.set(xlabel=_axis_title(chart.x), ylabel=_axis_title(chart.y), xscale=chart.x_scale, yscale=chart.y_scale)


def _axis_title(column: str) -> str:
    return _AXIS_TITLES.get(column, column.replace("_", " "))


def _timings_figure(timings: pd.DataFrame) -> Figure:
    seconds = timings.groupby("method")["seconds"].mean().sort_values()
    figure = blank_figure(width=6, height=4)
    axes = figure.add_subplot(xscale="log", xlabel="seconds per trial")
    axes.barh([label(method) for method in seconds.index], seconds.to_numpy(), color=BLUE)
    return figure
