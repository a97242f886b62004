"""A value for each pair, as heat maps with senders in the rows."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, SymLogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage

from jaxnet.core.arrays import Floats
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Advice, Suspect
from jaxnet.core.types import Node
from jaxnet.report.figures.selection import choose_nodes, values_between
from jaxnet.report.figures.style import BLUE, ORANGE, blank_figure, label

_FELL_TO_ROSE = LinearSegmentedColormap.from_list("change", [BLUE, "#FFFFFF", ORANGE])
# How many names fit along a panel in small type, and in normal type. Chosen by judgement.
_MOST_NODES = 30
_MOST_NODES_IN_NORMAL_TYPE = 15
# Usual traffic only breaks ties, so that among nodes that did not change the busiest are shown.
_USUAL_TRAFFIC_WEIGHT = 1e-6
# A colour scale needs some range, even where every value is 0.
_SMALLEST_RANGE = 1e-9


def advice_figure(advice: Advice) -> Figure:
    """The smallest detectable rise on each pair; on a large network, among the nodes that are hardest to watch."""
    difficulty = PairValues.from_matrix(np.nan_to_num(advice.detectable, posinf=np.inf))
    shown = choose_nodes(difficulty, advice.nodes, suspects=[], most=_MOST_NODES)
    figure = blank_figure(width=6, height=5)
    image = _draw_panel(
        figure.add_subplot(),
        advice.detectable[np.ix_(shown, shown)],
        names=[label(advice.nodes[at]) for at in shown],
        title=f"Smallest detectable rise in {advice.bins} bins",
        colours="cividis",
    )
    figure.colorbar(image, label="per bin")
    return figure


def rates_figure(
    baseline: PairValues, rates: PairValues, nodes: Sequence[Node], suspects: Sequence[Suspect] = ()
) -> Figure:
    figure = blank_figure(width=11, height=4.9)
    draw_rates(figure, baseline=baseline, rates=rates, nodes=nodes, suspects=suspects)
    return figure


def draw_rates(
    canvas: Figure | SubFigure,
    *,
    baseline: PairValues,
    rates: PairValues,
    nodes: Sequence[Node],
    suspects: Sequence[Suspect],
) -> None:
    """Three panels: the baseline, the rates and their difference."""
    shown = choose_nodes(_how_affected(baseline, rates), nodes, suspects, most=_MOST_NODES)
    names = [label(nodes[at]) for at in shown]
    before = values_between(baseline, shown)
    after = values_between(rates, shown)
    change = _change(before, after)

    top_rate = max(before.max(), (before + change).max(), _SMALLEST_RANGE)
    # The top one or two decades are logarithmic, so that a hub does not wash out the rest.
    linear_below = 10 ** np.floor(np.log10(top_rate) - 1)
    rate_scale = SymLogNorm(linear_below, vmin=0, vmax=top_rate)
    top_change = max(np.abs(change).max(), _SMALLEST_RANGE)
    change_scale = Normalize(vmin=-top_change, vmax=top_change)

    left, middle, right = canvas.subplots(1, 3)
    _draw_panel(left, before, names, title="Baseline", colours="Greys", scale=rate_scale)
    rate_image = _draw_panel(
        middle, after, names, title="Estimated", colours="Greys", scale=rate_scale, name_rows=False
    )
    change_image = _draw_panel(
        right, change, names, title="Change", colours=_FELL_TO_ROSE, scale=change_scale, name_rows=False
    )
    canvas.colorbar(rate_image, ax=[left, middle], location="bottom", shrink=0.4, label="rate per bin", format="%g")
    canvas.colorbar(change_image, ax=right, location="bottom", shrink=0.8, aspect=18, label="fell  ←  per bin  →  rose")
    if len(shown) < len(nodes):
        canvas.suptitle(f"The {len(shown)} most affected of {len(nodes):,} nodes", fontsize=10)


def _how_affected(baseline: PairValues, rates: PairValues) -> PairValues:
    cells = np.union1d(baseline.cells, rates.cells)
    usual = baseline.at(cells)
    change = _change(usual, rates.at(cells))
    return PairValues(baseline.size, cells, np.abs(change) + _USUAL_TRAFFIC_WEIGHT * usual)


def _change(before: Floats, after: Floats) -> Floats:
    """The difference, with 0 where a failed fit left no finite rate."""
    return np.nan_to_num(after - before, posinf=0.0)


def _draw_panel(
    axes: Axes,
    values: Floats,
    names: list[str],
    *,
    title: str,
    colours: str | Colormap,
    scale: Normalize | None = None,
    name_rows: bool = True,
) -> AxesImage:
    image = axes.imshow(values, interpolation="nearest", aspect="auto", cmap=colours, norm=scale)
    type_size = 8 if len(names) <= _MOST_NODES_IN_NORMAL_TYPE else 6
    row_names = names if name_rows else []
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=type_size)
    axes.set_yticks(range(len(row_names)), row_names, fontsize=type_size)
    axes.set(title=title, xlabel="to", ylabel="from" if name_rows else "")
    return image
