"""The report on a monitor's run, for someone on call: the worst incident comes first."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.clock import format_width
from jaxnet.core.results import Suspect, Verdict
from jaxnet.core.types import Node
from jaxnet.report import wording
from jaxnet.report.charts.shapes import Label
from jaxnet.report.charts.sizes import SizeChart, size_chart
from jaxnet.report.charts.traffic import TrafficChart, traffic_chart
from jaxnet.report.figures.selection import DRAWN_SUSPECTS, PLACELESS_KINDS
from jaxnet.report.incidents import Incident, Merger, worst_first
from jaxnet.report.pages.page import Page, header_style
from jaxnet.report.pages.run import Run
from jaxnet.report.pages.series import Traces, bins_of, evidence, volume
from jaxnet.report.pages.usual_traffic import traffic_figures

# These were chosen by judgement, in a browser.
_UNFOLDED_INCIDENTS = 20  # the rest are a click away, so that the notes stay within reach
_DRAWN_INCIDENTS = 1000  # the rest get a line each, since a chart costs about 2 kB
_OVERVIEW_COLUMNS = 400  # about two pixels each on a wide screen
_INCIDENT_COLUMNS = 120
_OVERVIEW_TIMES = 5  # a phone shows every other one
_DATES_ALONE_FROM = timedelta(days=10)  # a run this long needs no times of day on its axis
_LISTED_REMARKS = 30


class Overview(NamedTuple):
    traffic: TrafficChart
    sizes: SizeChart | None
    times: list[Label]


class Card(NamedTuple):
    """An incident as the page draws it."""

    incident: Incident
    subject: str  # whose traffic the chart shows
    chart: TrafficChart
    times: list[Label]
    flagged: range  # the incident's bins, counted from the chart's first, as is `began`
    began: int | None


def monitoring_page(verdicts: Sequence[Verdict], baseline: BaselineLike | None) -> Page:
    run = Run(verdicts)
    merger = Merger()
    closed = [incident for verdict in run.verdicts for incident in merger.add(verdict)]
    incidents = worst_first([*closed, *merger.close()])
    traces = Traces(run)
    cards = [_card(run, traces, incident) for incident in incidents[:_DRAWN_INCIDENTS]]
    return Page(
        template="monitoring.html",
        header_style=header_style(judged=merger.judged > 0 or bool(incidents), alarm=bool(incidents)),
        headline=merger.headline(),
        scope=_scope(run),
        lead=_lead(incidents[0]) if incidents else "",
        body={
            "overview": _overview(run, incidents) if merger.judged else None,
            "cards": cards[:_UNFOLDED_INCIDENTS],
            "folded_cards": cards[_UNFOLDED_INCIDENTS:],
            "undrawn": incidents[_DRAWN_INCIDENTS:],
            "ongoing": [(rank, found) for rank, found in enumerate(incidents, 1) if found.reason is None],
        },
        figures=traffic_figures(baseline, run.bin_width, _located_suspects(incidents)),
        notes=_remarks(verdicts),
    )


def _scope(run: Run) -> str:
    if not run.bins:
        return "no bins"
    period = wording.period(run.verdicts[0], run.verdicts[-1])
    return f"{period}, in bins of {format_width(run.bin_width)}" if run.bin_width else period


def _lead(worst: Incident) -> str:
    if not worst.suspects and worst.is_no_data:
        return f"The worst, {worst.period}, had no data."
    if not worst.suspects:
        return f"The worst, {worst.period}, has no single suspect."
    suspect = worst.suspects[0]
    return f"The worst, {worst.period}: {wording.finding_in(suspect, worst.bins)}."


def _overview(run: Run, incidents: list[Incident]) -> Overview:
    traffic = traffic_chart(volume(run, run.bins), _OVERVIEW_COLUMNS)
    spans = [_span(run, incident, run.bins) for incident in incidents]
    sizes = [incident.size for incident in incidents]
    return Overview(
        traffic=traffic,
        sizes=size_chart(spans, sizes, traffic.columns) if incidents else None,
        times=_overview_times(run),
    )


def _overview_times(run: Run) -> list[Label]:
    count = len(run.bins)
    long_run = run.bin_width is not None and run.bin_width * count >= _DATES_ALONE_FROM
    labels = []
    for at in sorted({(count - 1) * step // (_OVERVIEW_TIMES - 1) for step in range(_OVERVIEW_TIMES)}):
        time = run.time(run.bins[at])
        text = time.date().isoformat() if time and long_run else run.when(run.bins[at])
        labels.append(Label(100 * (at + 0.5) / count, text))
    return labels


def _card(run: Run, traces: Traces, incident: Incident) -> Card:
    subject, bins, series = evidence(run, traces, incident)
    since = incident.suspects[0].since if incident.suspects else None
    ends = {bins[-1]: 100, bins[0]: 0}
    return Card(
        incident=incident,
        subject=subject,
        chart=traffic_chart(series, _INCIDENT_COLUMNS),
        times=[Label(place, run.when(index)) for index, place in sorted(ends.items())],
        flagged=_span(run, incident, bins) if incident.bins else range(0),
        began=None if since is None else _place_of(since, run, bins),
    )


def _span(run: Run, incident: Incident, bins: range) -> range:
    """The incident's place among these bins."""
    own = bins_of(run, incident)
    return range(max(own.start - bins.start, 0), own.stop - bins.start)


def _place_of(time: datetime, run: Run, bins: range) -> int | None:
    """Which of the bins starts at that time, if any does."""
    times = [start for start in map(run.time, bins) if start]
    if len(times) < len(bins) or not times[0] <= time <= times[-1]:
        return None
    return bisect_left(times, time)


def _located_suspects(incidents: list[Incident]) -> list[Suspect]:
    """The largest suspects of the worst incidents, each once, that have a place in the network."""
    located: dict[tuple[str, Node | None, Node | None], Suspect] = {}
    for incident in incidents:
        for suspect in incident.suspects[:1]:
            if suspect.kind not in PLACELESS_KINDS:
                located.setdefault((suspect.kind, suspect.source, suspect.destination), suspect)
        if len(located) == DRAWN_SUSPECTS:
            break
    return list(located.values())


def _remarks(verdicts: Sequence[Verdict]) -> list[str]:
    remarks = Counter(note for verdict in verdicts for note in verdict.notes)
    notes = [f"{bins:,} {wording.plural('bin', bins)}: {note}" for note, bins in remarks.most_common(_LISTED_REMARKS)]
    if len(remarks) > len(notes):
        notes.append(f"Only the {len(notes)} commonest of {len(remarks):,} remarks on bins are listed.")
    return notes
