"""The map of the green taxis' pairs that an estimate found and missed."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxnet.core.arrays import Bools, Floats
from jaxnet.io.columns.regions import Regions
from jaxnet.report.figures.style import BLUE, GREY, ORANGE, Stroke, blank_figure, label
from jaxnet.studies.real_data.taxi_trips import AREA_KEY, AREAS

_MANHATTAN_LATITUDE = 40.75
_STROKES = {"found": Stroke(GREY, "-"), "missed": Stroke(ORANGE, "-"), "false": Stroke(BLUE, "--")}


def read_outlines(path: Path | None) -> Regions | None:
    """The areas' outlines. A map can do without them, so Shapely is not insisted on."""
    if path is None or find_spec("shapely") is None:
        return None
    return Regions(path, AREA_KEY)


def pairs_figure(pairs: dict[str, Bools], outlines: Regions | None) -> Figure:
    """The `found`, `missed` and `false` pairs as arrows: on the map where there are outlines, otherwise on a ring."""
    figure = blank_figure(width=6.5, height=7.5)
    axes = figure.add_subplot(aspect=1.0)
    angles = np.linspace(0, 2 * np.pi, len(AREAS), endpoint=False)
    points = np.column_stack([np.sin(angles), np.cos(angles)])
    if outlines is not None:
        # A degree of longitude is shorter than one of latitude.
        axes.set_aspect(1 / np.cos(np.radians(_MANHATTAN_LATITUDE)))
        for area, shape in zip(outlines.names, outlines.shapes, strict=True):
            if area in AREAS:
                points[AREAS.index(area)] = shape.representative_point().coords[0]
                for polygon in getattr(shape, "geoms", [shape]):
                    axes.fill(*polygon.exterior.xy, facecolor="#F0F2F4", edgecolor="white")

    for kind, stroke in _STROKES.items():
        _draw_arrows(axes, points, pairs[kind], stroke, width=1 if kind == "found" else 1.6)
    axes.scatter(points[:, 0], points[:, 1], s=12, color="black", zorder=4)
    for area, point in zip(AREAS, points, strict=True):
        axes.annotate(label(area), point, xytext=(4, 4), textcoords="offset points", fontsize=8)
    entries = [stroke.legend_entry(f"{kind} ({pairs[kind].sum()})") for kind, stroke in _STROKES.items()]
    figure.legend(handles=entries, loc="outside lower center", ncols=len(entries), frameon=False)
    axes.set_axis_off()
    return figure


def _draw_arrows(axes: Axes, points: Floats, pairs: Bools, stroke: Stroke, width: float) -> None:
    arrow = {
        "arrowstyle": "->",
        "color": stroke.colour,
        "linestyle": stroke.dashes,
        "connectionstyle": "arc3,rad=0.12",
        "linewidth": width,
    }
    for source, destination in np.argwhere(pairs):
        axes.annotate("", xy=points[destination], xytext=points[source], arrowprops=arrow)
