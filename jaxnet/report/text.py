"""Results as plain text: the verdict, how sure, what changed most, then notes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxnet.core.results import Advice, Detection, Estimate, Suspect, Verdict, listed
from jaxnet.core.text import printable
from jaxnet.report import wording
from jaxnet.report.incidents import Incident
from jaxnet.report.wording import number


def summary(result: Any) -> str:
    if isinstance(result, Detection):
        return _detection(result)
    if isinstance(result, Estimate):
        return "\n".join([_fit(result), "", *_largest_changes(result), *_notes(result.notes)])
    return _advice(result) if isinstance(result, Advice) else _verdict(result)


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], text_columns: int = 1) -> list[str]:
    cells = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  "
        + "  ".join(
            cell.ljust(widths[at]) if at < text_columns else cell.rjust(widths[at]) for at, cell in enumerate(row)
        )
        for row in cells
    ]


def _fit(fit: Estimate) -> str:
    return f"{fit.method}, " + (f"converged in {fit.iterations} iterations" if fit.converged else fit.status)


def _suspects(suspects: list[Suspect]) -> list[str]:
    rows = [
        (
            wording.subject(s),
            s.change,
            number(s.expected),
            number(s.estimated),
            " to ".join(map(number, s.interval)),
            wording.p_value(s.p_value),
        )
        for s in suspects
    ]
    return [
        "What changed most (rates per bin)",
        *table(["where", "change", "expected", "estimated", "95% interval", "p-value"], rows, 2),
    ]


def _largest_changes(fit: Estimate) -> list[str]:
    baseline, rates = listed(fit, "baseline"), listed(fit, "rates")
    cells = np.union1d(baseline.cells, rates.cells)
    before, after = baseline.at(cells), rates.at(cells)
    change = np.nan_to_num(np.abs(after - before))
    rows = []
    for at in np.argsort(-change, kind="stable")[: min(5, np.count_nonzero(change))]:
        source, destination = divmod(cells[at], len(fit.nodes))
        rows.append((wording.ends(fit.nodes[source], fit.nodes[destination]), number(before[at]), number(after[at])))
    return ["Largest changes in the estimate (rates per bin)", *table(["pair", "baseline", "estimated"], rows)]


def _detection(result: Detection) -> str:
    lines = [
        wording.headline(result),
        "",
        f"  p-value        {wording.p_value(result.p_value)} ({result.test} test)",
        f"  window         {wording.window(result)}",
        f"  estimate       {_fit(result.estimate)}",
        f"  paper's test   {wording.paper_verdict(result)}",
        "",
        *(_suspects(result.suspects) if result.suspects else ["No pair or node changed by more than chance explains."]),
    ]
    notes = [*filter(None, map(wording.doubt, result.suspects[:5])), *result.notes]
    return "\n".join(lines + _notes(notes))


def _notes(notes: Sequence[str]) -> list[str]:
    lines = ["", "Notes"] if notes else []
    for at, note in enumerate(notes, 1):
        lines += textwrap.wrap(
            printable(note), 110, initial_indent=f"  {at}. ", subsequent_indent="     ", break_on_hyphens=False
        )
    return lines


def _verdict(verdict: Verdict) -> str:
    outcome = {None: "no verdict", True: "anomaly", False: "normal"}[verdict.anomalous]
    sure = "" if verdict.p_value is None else f" ({wording.p_phrase(verdict.p_value)})"
    details = [*map(wording.finding, verdict.suspects), *verdict.notes]
    return "\n".join(
        [f"{wording.when(verdict.time, verdict.index)}: {outcome}{sure}", *(f"  {printable(line)}" for line in details)]
    )


def incident(found: Incident) -> str:
    volume = f"volume expected {number(found.expected)}, seen {number(found.observed)}"
    head = (
        f"Incident {found.period} ({found.bins} bin{'s' * (found.bins > 1)}, "
        f"{wording.p_phrase(found.p_value)}): {volume}"
    )
    return "\n".join([head, *(f"  {printable(wording.finding(suspect))} a bin" for suspect in found.suspects)])


def _advice(advice: Advice) -> str:
    position = {name: at for at, name in enumerate(advice.nodes)}

    def rows(pairs: Any) -> list[Any]:
        matrices = advice.baseline, advice.detectable, advice.detectable_after
        return [
            (wording.ends(advice.nodes[i], advice.nodes[j]), *(number(x[i, j]) for x in matrices)) for i, j in pairs
        ]

    header = ["pair", "baseline", "detectable now", "afterwards"]
    hardest = np.argsort(-np.nan_to_num(advice.detectable_after), axis=None)[
        : min(5, advice.baseline.size - len(advice.nodes))
    ]
    now, after = (number(float(np.nanmedian(matrix))) for matrix in (advice.detectable, advice.detectable_after))
    return "\n".join(
        [
            f"Observe these {len(advice.pairs)} pairs, best first",
            *table(header, rows((position[i], position[j]) for i, j in advice.pairs)),
            "",
            f"Detectable is the smallest rise per bin found with 80% power in {advice.bins} bins.",
            f"For the median pair it is {now} now and {after} afterwards. The hardest pairs to watch remain",
            *table(header, rows(divmod(cell, len(advice.nodes)) for cell in hardest)),
        ]
    )
