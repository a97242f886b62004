"""What a report says and shows, for a detection and for a monitor's run."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Detection, Suspect, Verdict, listed
from jaxnet.core.types import Node
from jaxnet.report import wording
from jaxnet.report.figures.heat_maps import rates_figure
from jaxnet.report.figures.network import network_figure
from jaxnet.report.figures.selection import DRAWN_SUSPECTS
from jaxnet.report.figures.timeline import timeline_figure, timeline_of
from jaxnet.report.incidents import Incident, Merger

# A long run's page lists only its strongest incidents, so that it stays readable. Chosen by judgement.
_LISTED_INCIDENTS = 40

HeaderStyle: TypeAlias = Literal["alarm", "calm", "unknown"]


class Page(NamedTuple):
    """The values that templates/report.html lays out."""

    header_style: HeaderStyle
    headline: str
    scope: str  # which bins the page is about
    lead: str  # the main finding, or nothing
    suspects: list[Suspect]
    incidents: list[Incident]
    figures: dict[str, Figure]  # any of `timeline`, `network` and `heat`
    heat_caption: str
    notes: list[str]


def detection_page(result: Detection) -> Page:
    fit = result.estimate
    suspects = result.suspects
    baseline = listed(fit, "baseline")
    return Page(
        header_style=_header_style(judged=result.anomalous is not None, alarm=bool(result.anomalous)),
        headline=wording.headline(result),
        scope=wording.window(result),
        lead=f"The likeliest cause: {wording.finding(suspects[0])} a bin." if suspects else "",
        suspects=suspects,
        incidents=[],
        figures={
            "timeline": timeline_figure(result.timeline),
            "heat": rates_figure(baseline, listed(fit, "rates"), fit.nodes, suspects),
            "network": network_figure(baseline, fit.nodes, suspects),
        },
        heat_caption=(
            f"Rates from the {fit.method} fit. Totals alone do not fix every pair, "
            "so where this and the suspects differ, trust the suspects."
        ),
        notes=[*result.notes, f"The paper's test (Hou, Yılmaz and Hero) gives: {wording.paper_verdict(result)}."],
    )


def monitoring_page(verdicts: Sequence[Verdict], baseline: BaselineLike | None) -> Page:
    merger = Merger()
    endings = [merger.add(verdict) for verdict in verdicts]
    endings.append(merger.close())
    incidents = [incident for incident in endings if incident]
    strongest = sorted(incidents, key=lambda incident: incident.p_value)[:_LISTED_INCIDENTS]
    likeliest = [incident.suspects[0] for incident in strongest if incident.suspects]
    suspects = [suspect for suspect in likeliest if suspect.kind != "volume"][:DRAWN_SUSPECTS]

    figures = _traffic_figures(baseline, _bin_width(verdicts), suspects)
    if merger.judged:
        flagged = [at for at, verdict in enumerate(verdicts) if verdict.anomalous]
        figures["timeline"] = timeline_figure(timeline_of(verdicts), flagged)

    lead = ""
    if strongest and strongest[0].suspects:
        lead = f"The strongest, {strongest[0].period}: {wording.finding(likeliest[0])} a bin."

    notes = []
    if len(incidents) > len(strongest):
        notes.append(f"Only the {len(strongest)} strongest of {len(incidents)} incidents are listed.")
    remarks = Counter(note for verdict in verdicts for note in verdict.notes)
    notes += [f"{bins} bin(s): {note}" for note, bins in remarks.items()]

    first_and_last = [*verdicts[:1], *verdicts[-1:]]
    return Page(
        header_style=_header_style(judged=merger.judged > 0, alarm=bool(incidents)),
        headline=merger.headline(),
        scope=" to ".join(wording.when(verdict.time, verdict.index) for verdict in first_and_last),
        lead=lead,
        suspects=suspects,
        incidents=sorted(strongest, key=lambda incident: incident.first.index),
        figures=figures,
        heat_caption=(
            "The usual rates, and the same with the changes that the suspects above made during their incidents."
        ),
        notes=notes,
    )


def _header_style(*, judged: bool, alarm: bool) -> HeaderStyle:
    if not judged:
        return "unknown"
    return "alarm" if alarm else "calm"


def _bin_width(verdicts: Sequence[Verdict]) -> timedelta | None:
    """The commonest step between neighbouring bins, since a change of the clocks makes an odd one."""
    steps = Counter(later.time - earlier.time for earlier, later in pairwise(verdicts) if earlier.time and later.time)
    return steps.most_common(1)[0][0] if steps else None


def _traffic_figures(
    baseline: BaselineLike | None, bin_width: timedelta | None, suspects: list[Suspect]
) -> dict[str, Figure]:
    """The network and the heat maps, as far as there is something to draw."""
    usual = None if baseline is None else as_baseline(baseline)
    if usual is None or len(usual.nodes) < 2:
        return {"network": network_figure(baseline=None, nodes=[], suspects=suspects)} if suspects else {}
    rates = usual.usual_rates()
    if usual.bin and bin_width:  # suspects are per bin of the data, which may not be the baseline's
        rates = PairValues(rates.size, rates.cells, rates.values * (bin_width / usual.bin))
    changed = rates_with_changes(rates, usual.nodes, suspects)
    return {
        "network": network_figure(rates, usual.nodes, suspects),
        "heat": rates_figure(rates, changed, usual.nodes, suspects),
    }


def rates_with_changes(rates: PairValues, nodes: Sequence[Node], suspects: list[Suspect]) -> PairValues:
    """The rates with each suspect's change shared among its pairs, in proportion to their rates."""
    changed = rates.values.copy()
    sources, destinations = rates.ends
    position = {str(name): at for at, name in enumerate(nodes)}
    for suspect in suspects:
        if suspect.kind == "hidden":
            continue
        touched = np.ones(len(changed), bool)
        if suspect.source is not None:
            touched &= sources == position.get(str(suspect.source), -1)
        if suspect.destination is not None:
            touched &= destinations == position.get(str(suspect.destination), -1)
        usual = rates.values[touched]
        if len(usual):
            changed[touched] += (suspect.estimated - suspect.expected) * (usual / usual.sum())
    return PairValues(rates.size, rates.cells, changed.clip(0))
