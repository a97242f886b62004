"""The network as a ring of nodes, with the suspects drawn on it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from jaxnet.core.arrays import Floats
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Suspect
from jaxnet.core.types import Node
from jaxnet.report.figures.selection import DRAWN_SUSPECTS, PLACELESS_KINDS, choose_nodes, suspect_names, values_between
from jaxnet.report.figures.style import BLUE, GREY, INK, ORANGE, Stroke, blank_figure, label
from jaxnet.report.wording import is_unreported

# What the ring holds and stays legible. Chosen by judgement.
_MOST_NODES = 24
_MOST_PAIRS = 70
_MOST_LEVEL_NAMES = 12  # more names than this are tilted, or they would overlap

_ROSE = Stroke(ORANGE, "-")
_FELL = Stroke(BLUE, "--")
_UNREPORTED = Stroke(INK, ":")
_USUAL = Stroke(GREY, "-")
_LEGEND = {"rose or appeared": _ROSE, "fell or vanished": _FELL, "usual traffic": _USUAL}


def network_figure(baseline: PairValues | None, nodes: Sequence[Node], suspects: Sequence[Suspect]) -> Figure:
    """Nodes on a ring with their heaviest pairs in grey, the suspects on top, and any hidden node in the middle."""
    suspects = [suspect for suspect in suspects if suspect.kind not in PLACELESS_KINDS][:DRAWN_SUSPECTS]
    suspected = suspect_names(suspects)
    shown = np.arange(0) if baseline is None else choose_nodes(baseline, nodes, suspects, most=_MOST_NODES)
    # The shown nodes come first, so that their rates and their points are in the same order.
    names = list(dict.fromkeys([*(str(nodes[at]) for at in shown.tolist()), *suspected]))
    points = _ring(len(names))
    point_of = {name: (x, y) for name, (x, y) in zip(names, points, strict=True)}

    figure = blank_figure(width=8.5, height=6.4)
    axes = figure.add_subplot()
    if baseline is not None:
        _draw_usual_traffic(axes, points, values_between(baseline, shown))
    _draw_nodes(axes, points, names, suspected)
    for suspect in suspects:
        _draw_suspect(axes, suspect, point_of)
    if any(suspect.kind == "hidden" for suspect in suspects):
        box = {"boxstyle": "round", "fc": "white", "ec": ORANGE}
        axes.text(0, 0, "hidden", ha="center", va="center", fontsize=9, zorder=5, bbox=box)

    entries = [stroke.legend_entry(meaning) for meaning, stroke in _LEGEND.items()]
    if any(map(is_unreported, suspects)):
        entries.append(_UNREPORTED.legend_entry("unreported"))
    figure.legend(handles=entries, loc="outside lower center", ncols=len(entries), frameon=False)
    axes.set(xlim=(-1.75, 1.75), ylim=(-1.3, 1.3), aspect="equal")
    axes.set_axis_off()
    if len(shown) < len(nodes):
        axes.set_title(f"The suspects and the busiest of {len(nodes):,} nodes", fontsize=10)
    return figure


def _ring(count: int) -> Floats:
    """Points (x, y) on the unit circle, clockwise from just past the top."""
    angles = np.pi / 2 - 2 * np.pi * (np.arange(count) + 0.5) / max(count, 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _draw_usual_traffic(axes: Axes, points: Floats, rates: Floats) -> None:
    count = min(_MOST_PAIRS, int(np.count_nonzero(rates)))
    for cell in np.argsort(-rates, axis=None)[:count]:
        source, destination = divmod(cell, len(rates))
        x, y = points[[source, destination]].T
        width = 0.3 + 1.7 * rates[source, destination] / rates.max()
        axes.plot(x, y, color=_USUAL.colour, alpha=0.45, linewidth=width, zorder=1)


def _draw_nodes(axes: Axes, points: Floats, names: list[str], suspected: list[str]) -> None:
    colours = [INK if name in suspected else GREY for name in names]
    axes.scatter(points[:, 0], points[:, 1], s=70, color=colours, zorder=3)
    for name, (x, y) in zip(names, points, strict=True):
        tilt = np.degrees(np.arctan(y / x)) / 3 if len(names) > _MOST_LEVEL_NAMES else 0
        axes.text(
            1.09 * x,
            1.11 * y,
            label(name),
            fontsize=9,
            weight="bold" if name in suspected else "normal",
            ha="left" if x > 0 else "right",
            va="center",
            rotation=tilt,
            rotation_mode="anchor",
        )


def _draw_suspect(axes: Axes, suspect: Suspect, point_of: dict[str, tuple[float, float]]) -> None:
    """A circle round a node, or an arrow. A hidden end is at the centre."""
    stroke = _ROSE if suspect.estimated > suspect.expected else _FELL
    if is_unreported(suspect):
        stroke = _UNREPORTED
    centre = (0.0, 0.0)
    start = centre if suspect.source is None else point_of[str(suspect.source)]
    end = centre if suspect.destination is None else point_of[str(suspect.destination)]
    if suspect.kind == "node":
        x, y = end if suspect.source is None else start
        axes.scatter(
            x, y, s=380, facecolor="none", edgecolor=stroke.colour, linestyle=stroke.dashes, linewidth=2.2, zorder=4
        )
        return
    arrow = FancyArrowPatch(
        start,
        end,
        arrowstyle="-|>",
        connectionstyle="arc3,rad=0.15",
        shrinkA=7,
        shrinkB=24 if suspect.destination is None else 7,  # stops short of the hidden node's box
        mutation_scale=18,
        color=stroke.colour,
        linestyle=stroke.dashes,
        linewidth=2.2,
        zorder=4,
    )
    axes.add_patch(arrow)
