"""One self-contained HTML page for a detection or a monitor's run. It has no scripts and loads nothing."""

import base64
import io
import warnings
from collections.abc import Sequence
from functools import cache
from os import PathLike
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxnet.core.atomic import replacing
from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Detection, Suspect, Verdict, listed
from jaxnet.core.text import printable
from jaxnet.report import figures, text, wording
from jaxnet.report.incidents import Merger

_LISTED_INCIDENTS = 40


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("jaxnet.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.globals["say"] = wording
    environment.filters["printable"] = printable
    return environment


def _picture(figure: Any) -> str:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such names
        figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def fragment(result: Any) -> str:
    """What a notebook shows."""
    if isinstance(result, Detection):
        return _templates().get_template("fragment.html").render(result=result, suspects=result.suspects)
    return _templates().from_string("<pre>{{ summary }}</pre>").render(summary=text.summary(result))


def write_report(
    result: Detection | Sequence[Verdict],
    path: str | PathLike[str],
    *,
    baseline: BaselineLike | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Write the report on a `Detection`, or on a monitor's verdicts.

    For verdicts, `baseline` (any that `Monitor` takes) supplies the usual traffic for the drawings.
    `notes` are added to those on data quality.
    """
    page = _detection(result) if isinstance(result, Detection) else _run(result, baseline)
    page["notes"] = list(
        dict.fromkeys([*filter(None, map(wording.doubt, page["suspects"][:5])), *page["notes"], *notes])
    )
    page["pictures"] = {name: _picture(figure) for name, figure in page["pictures"].items()}
    with replacing(path) as stream:
        stream.write(_templates().get_template("report.html").render(page).encode())


def _detection(result: Detection) -> dict[str, Any]:
    fit, suspects = result.estimate, result.suspects
    pictures = {
        "timeline": figures.timeline(result.timeline, []),
        "heat": figures.estimate_map(fit, suspects),
    }
    return {
        "state": {None: "unknown", True: "alarm", False: "calm"}[result.anomalous],
        "headline": wording.headline(result),
        "scope": wording.window(result),
        "lead": f"The likeliest cause: {wording.finding(suspects[0])} a bin." if suspects else "",
        "suspects": suspects,
        "incidents": [],
        "pictures": pictures | {"network": figures.network(listed(fit, "baseline"), fit.nodes, suspects)},
        "heat_caption": (
            f"Rates from the {fit.method} fit. Totals alone do not fix every pair, "
            "so where this and the suspects differ, trust the suspects."
        ),
        "notes": [*result.notes, f"The paper's test (Hou, Yılmaz and Hero) gives: {wording.paper_verdict(result)}."],
    }


def _run(verdicts: Sequence[Verdict], baseline: BaselineLike | None) -> dict[str, Any]:
    merger = Merger()
    incidents = [ended for ended in [*map(merger.add, verdicts), merger.close()] if ended]
    strongest = sorted(incidents, key=lambda incident: incident.p_value)[:_LISTED_INCIDENTS]
    suspects = [suspect for incident in strongest for suspect in incident.suspects[:1] if suspect.kind != "volume"][:8]
    flagged = [at for at, verdict in enumerate(verdicts) if verdict.anomalous]
    pictures = {"timeline": figures.timeline(figures.timeline_of(verdicts), flagged)} if merger.judged else {}
    rates, nodes = _usual_traffic(baseline)
    if rates is not None or suspects:
        pictures["network"] = figures.network(rates, nodes, suspects)
    if rates is not None:
        pictures["heat"] = figures.heat_map(rates, _with_changes(rates, nodes, suspects), nodes, suspects)
    omitted = [f"Only the {len(strongest)} strongest of {len(incidents)} incidents are listed."] * (
        len(incidents) > len(strongest)
    )
    first = strongest[0] if strongest else None
    remarks = [note for verdict in verdicts for note in verdict.notes]
    return {
        "state": "alarm" if incidents else "calm" if merger.judged else "unknown",
        "headline": merger.headline(),
        "scope": " to ".join(wording.when(verdict.time, verdict.index) for verdict in [*verdicts[:1], *verdicts[-1:]]),
        "lead": f"The strongest, {first.period}: {wording.finding(first.suspects[0])} a bin."
        if first and first.suspects
        else "",
        "suspects": suspects,
        "incidents": sorted(strongest, key=lambda incident: incident.first.index),
        "pictures": pictures,
        "heat_caption": (
            "The usual rates, and the same with the changes that the suspects above made during their incidents."
        ),
        "notes": [*omitted, *(f"{remarks.count(note)} bin(s): {note}" for note in dict.fromkeys(remarks))],
    }


def _usual_traffic(baseline: BaselineLike | None) -> tuple[PairValues | None, list[Any]]:
    """A baseline's rates and nodes, if it has enough nodes to draw."""
    if baseline is None:
        return None, []
    usual = as_baseline(baseline)
    if len(usual.nodes) < 2:
        return None, []
    return usual.usual_rates(), usual.nodes


def _with_changes(rates: PairValues, nodes: list[Any], suspects: list[Suspect]) -> PairValues:
    """The rates with each suspect's change shared among its pairs."""
    changed, ends = rates.values.copy(), rates.ends
    position = {str(name): at for at, name in enumerate(nodes)}
    for suspect in suspects:
        touched = np.ones(len(changed), bool)
        for end, name in zip(ends, (suspect.source, suspect.destination), strict=True):
            if name is not None:
                touched &= end == position.get(str(name), -1)
        usual = rates.values[touched]
        if suspect.kind != "hidden" and len(usual):
            changed[touched] += (suspect.estimated - suspect.expected) * (usual / usual.sum())
    return PairValues(rates.size, rates.cells, changed.clip(0))
