"""The report on one window."""

from jaxnet.core.results import Detection, listed
from jaxnet.report import wording
from jaxnet.report.figures.heat_maps import rates_figure
from jaxnet.report.figures.network import network_figure
from jaxnet.report.figures.timeline import timeline_figure
from jaxnet.report.pages.page import Page, header_style


def detection_page(result: Detection) -> Page:
    fit = result.estimate
    suspects = result.suspects
    baseline = listed(fit, "baseline")
    paper_note = f"The paper's test (Hou, Yılmaz and Hero) gives: {wording.paper_verdict(result)}."
    return Page(
        template="detection.html",
        header_style=header_style(judged=result.anomalous is not None, alarm=bool(result.anomalous)),
        headline=wording.headline(result),
        scope=wording.window(result),
        lead=f"The likeliest cause: {wording.finding(suspects[0])} a bin." if suspects else "",
        body={"suspects": suspects, "method": fit.method},
        figures={
            "timeline": timeline_figure(result.timeline),
            "heat": rates_figure(baseline, listed(fit, "rates"), fit.nodes, suspects),
            "network": network_figure(baseline, fit.nodes, suspects),
        },
        notes=[*wording.doubts(suspects), *result.notes, paper_note],
    )
