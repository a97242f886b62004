"""Figures of results: timelines, heat maps and drawings of the network."""

from matplotlib.figure import Figure

from jaxnet.core.results import Advice, AnyResult, Detection, Estimate, listed
from jaxnet.report.figures.heat_maps import advice_figure, draw_rates, rates_figure
from jaxnet.report.figures.network import network_figure
from jaxnet.report.figures.style import blank_figure
from jaxnet.report.figures.timeline import draw_timeline, timeline_figure, timeline_of


def plot(result: AnyResult) -> Figure:
    """The figure that best shows this kind of result."""
    if isinstance(result, Estimate):
        return rates_figure(listed(result, "baseline"), listed(result, "rates"), result.nodes)
    if isinstance(result, Advice):
        return advice_figure(result)
    if isinstance(result, Detection):
        return _detection_figure(result)
    if result.suspects:
        return network_figure(baseline=None, nodes=[], suspects=result.suspects)
    return timeline_figure(timeline_of([result]))


def _detection_figure(result: Detection) -> Figure:
    figure = blank_figure(width=11, height=7.5)
    top, bottom = figure.subfigures(2, 1, height_ratios=[2, 3], squeeze=False).flat
    draw_timeline(top, result.timeline)
    fit = result.estimate
    draw_rates(
        bottom, baseline=listed(fit, "baseline"), rates=listed(fit, "rates"), nodes=fit.nodes, suspects=result.suspects
    )
    return figure
