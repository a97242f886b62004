"""Results as plain text: the verdict, how sure, what changed most, then notes."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from jaxnet.core.results import Advice, AnyResult, Detection, Estimate, Event, Suspect, Verdict, listed
from jaxnet.core.text import printable
from jaxnet.report import wording
from jaxnet.report.incidents import Incident
from jaxnet.report.text_table import text_table
from jaxnet.report.wording import number

# Chosen by judgement, so that a summary fits one screen of a terminal. A result's data frame has every pair.
_LISTED_PAIRS = 5
_NOTE_WIDTH = 110


def summary(result: AnyResult) -> str:
    """What `print(result)` shows."""
    if isinstance(result, Detection):
        lines = _detection(result)
    elif isinstance(result, Estimate):
        lines = [_fit_status(result), "", *_largest_changes(result), *_notes(result.notes)]
    elif isinstance(result, Advice):
        lines = _advice(result)
    else:
        lines = _verdict(result)
    return "\n".join(lines)


def incident(found: Incident) -> str:
    measures = [f"{found.bins} {wording.plural('bin', found.bins)}" if found.bins else "no bins in this run"]
    if found.p_value is not None and not found.is_no_data:
        measures.append(wording.p_phrase(found.p_value))
    facts = [wording.outcome(found.reason), *found.remarks]
    if found.expected is not None:
        facts.insert(0, f"volume expected {number(found.expected)}, seen {number(found.observed)}")
    heading = printable(f"Incident {found.period} ({', '.join(measures)}): {'; '.join(facts)}")
    findings = [f"  {printable(wording.finding_in(suspect, found.bins))}" for suspect in found.suspects]
    return "\n".join([heading, *findings])


def event(told: Event) -> str:
    """One line for a live terminal, with the main suspect."""
    line = f"Incident {told.incident} {wording.outcome(told.reason) if told.reason else told.event}"
    if told.time is not None:
        line = f"{wording.when(told.time)}: {line}"
    evidence = wording.NO_DATA if told.kind == "no-data" else wording.p_phrase(told.p_value)
    line += f" ({evidence}, size {number(told.size)})"
    if told.suspects:
        line += f": {wording.finding(told.suspects[0])}"
    if len(told.suspects) > 1:
        line += f"; and {len(told.suspects) - 1} more"
    return printable(line)


def _detection(result: Detection) -> list[str]:
    return [
        wording.headline(result),
        "",
        f"  p-value        {wording.p_value(result.p_value)} ({result.test} test)",
        f"  window         {wording.window(result)}",
        f"  estimate       {_fit_status(result.estimate)}",
        f"  paper's test   {wording.paper_verdict(result)}",
        "",
        *_suspects(result.suspects),
        *_notes([*wording.doubts(result.suspects), *result.notes]),
    ]


def _fit_status(fit: Estimate) -> str:
    status = f"converged in {fit.iterations} iterations" if fit.converged else fit.status
    return f"{fit.method}, {status}"


def _suspects(suspects: list[Suspect]) -> list[str]:
    if not suspects:
        return ["No pair or node changed by more than chance explains."]
    header = ["where", "change", "expected", "estimated", "95% interval", "p-value"]
    rows = [
        [
            wording.subject(suspect),
            suspect.change,
            number(suspect.expected),
            number(suspect.estimated),
            " to ".join(map(number, suspect.interval)),
            wording.p_value(suspect.p_value),
        ]
        for suspect in suspects
    ]
    return ["What changed most (rates per bin)", *text_table(header, rows, text_columns=2)]


def _largest_changes(fit: Estimate) -> list[str]:
    baseline = listed(fit, "baseline")
    rates = listed(fit, "rates")
    cells = np.union1d(baseline.cells, rates.cells)
    before = baseline.at(cells)
    after = rates.at(cells)
    change = np.nan_to_num(np.abs(after - before))
    count = min(_LISTED_PAIRS, int(np.count_nonzero(change)))
    rows = []
    for at in np.argsort(-change, kind="stable")[:count]:
        source, destination = divmod(cells[at], len(fit.nodes))
        pair = wording.pair(fit.nodes[source], fit.nodes[destination])
        rows.append([pair, number(before[at]), number(after[at])])
    return ["Largest changes in the estimate (rates per bin)", *text_table(["pair", "baseline", "estimated"], rows)]


def _verdict(verdict: Verdict) -> list[str]:
    outcome = {None: "no verdict", True: "anomaly", False: "normal"}[verdict.anomalous]
    if verdict.p_value is not None:
        outcome += f" ({wording.p_phrase(verdict.p_value)})"
    findings = [wording.finding(suspect) + wording.onset(suspect) for suspect in verdict.suspects]
    details = [*findings, *verdict.notes]
    return [f"{wording.when(verdict.time, verdict.index)}: {outcome}", *(f"  {printable(line)}" for line in details)]


def _advice(advice: Advice) -> list[str]:
    size = len(advice.nodes)
    position = {name: at for at, name in enumerate(advice.nodes)}
    advised = [(position[source], position[destination]) for source, destination in advice.pairs]
    hardest_first = np.argsort(-np.nan_to_num(advice.detectable_after), axis=None)
    hardest = [divmod(cell, size) for cell in hardest_first[: min(_LISTED_PAIRS, size * (size - 1))]]
    median_now = number(float(np.nanmedian(advice.detectable)))
    median_after = number(float(np.nanmedian(advice.detectable_after)))
    return [
        f"Observe these {len(advice.pairs)} pairs, best first",
        *_advice_table(advice, advised),
        "",
        f"Detectable is the smallest rise per bin found with 80% power in {advice.bins} bins.",
        f"For the median pair it is {median_now} now and {median_after} afterwards. The hardest pairs to watch remain",
        *_advice_table(advice, hardest),
    ]


def _advice_table(advice: Advice, pairs: Iterable[tuple[int, int]]) -> list[str]:
    rows = [
        [
            wording.pair(advice.nodes[source], advice.nodes[destination]),
            number(advice.baseline[source, destination]),
            number(advice.detectable[source, destination]),
            number(advice.detectable_after[source, destination]),
        ]
        for source, destination in pairs
    ]
    return text_table(["pair", "baseline", "detectable now", "afterwards"], rows)


def _notes(notes: Sequence[str]) -> list[str]:
    lines = ["", "Notes"] if notes else []
    for at, note in enumerate(notes, 1):
        lines += textwrap.wrap(
            printable(note), _NOTE_WIDTH, initial_indent=f"  {at}. ", subsequent_indent="     ", break_on_hyphens=False
        )
    return lines
