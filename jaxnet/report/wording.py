"""The sentences and numbers that text and HTML share."""

import math
from collections.abc import Sequence
from datetime import datetime

from jaxnet.core.results import Detection, Suspect, Verdict
from jaxnet.core.types import Node

# Numbers in this range are written whole; others with three significant digits. Above it, the digits are too many
# to take in.
_WHOLE_FROM = 100
_WHOLE_BELOW = 1e12
# About the precision of a float. No model of traffic is exact enough for smaller p-values to be worth telling apart.
_SMALLEST_SHOWN_P_VALUE = 1e-15
# Only the likeliest suspects get a note on their alternatives, so that the notes stay short. Chosen by judgement.
_DOUBTED_SUSPECTS = 5

NO_DATA = "no data"
_OUTCOMES = {None: "still open", "ended": "ended", "new-normal": "became the new normal"}


def number(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:,.0f}" if _WHOLE_FROM <= abs(value) < _WHOLE_BELOW else f"{value:.3g}"


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def p_value(value: float | None) -> str:
    if value is None:
        return "none"
    if _too_small_to_show(value):
        return f"< {_SMALLEST_SHOWN_P_VALUE:g}"
    return f"{value:.2g}"


def p_phrase(value: float | None) -> str:
    """Such as "p = 0.03" or "p < 1e-15"."""
    if value is not None and _too_small_to_show(value):
        return f"p {p_value(value)}"
    return f"p = {p_value(value)}"


def _too_small_to_show(value: float) -> bool:
    """Exactly 0 is shown: it means that the baseline rules the traffic out."""
    return 0 < value < _SMALLEST_SHOWN_P_VALUE


def when(time: datetime | None, index: int = 0) -> str:
    """A bin's local time, without a time of day or seconds that are 0. With no time, its number."""
    if time is None:
        return f"bin {index}"
    written = time.replace(tzinfo=None).isoformat(" ")
    if written.endswith(" 00:00:00"):
        return written.removesuffix(" 00:00:00")
    return written.removesuffix(":00")


def period(first: Verdict, last: Verdict) -> str:
    """From one bin to another. If either has a time of day both do, so that midnight does not read as a whole day."""
    ends = [when(first.time, first.index), when(last.time, last.index)]
    if first.time and last.time and any(":" in end for end in ends):
        ends = [end if ":" in end else f"{end} 00:00" for end in ends]
    return " to ".join(dict.fromkeys(ends))


def pair(source: Node | None, destination: Node | None) -> str:
    return f"{'hidden' if source is None else source} -> {'hidden' if destination is None else destination}"


def subject(suspect: Suspect) -> str:
    """The traffic that the suspect is about."""
    sends = suspect.source is not None
    if suspect.kind == "volume":
        return "overall volume"
    if suspect.kind == "node":
        return f"all traffic from {suspect.source}" if sends else f"all traffic to {suspect.destination}"
    if suspect.kind == "meter":
        return f"link {suspect.source}" if is_unreported(suspect) else f"meter {suspect.source}"
    if suspect.kind == "hidden":
        return f"{suspect.source} -> a hidden node" if sends else f"a hidden node -> {suspect.destination}"
    return pair(suspect.source, suspect.destination)


def is_unreported(suspect: Suspect) -> bool:
    return suspect.change == "unreported"


def change(suspect: Suspect) -> str:
    """Such as "web -> db rose"."""
    if not is_unreported(suspect):
        return f"{subject(suspect)} {suspect.change}"
    return "no meter reported" if suspect.kind == "volume" else f"{subject(suspect)} went unreported"


def finding(suspect: Suspect) -> str:
    if not is_unreported(suspect):
        return f"{change(suspect)}: expected {number(suspect.expected)}, estimated {number(suspect.estimated)}"
    if math.isnan(suspect.expected):
        return change(suspect)
    return f"{change(suspect)}: expected {number(suspect.expected)}"


def finding_in(suspect: Suspect, bins: int) -> str:
    """A suspect of an incident of so many bins."""
    if is_unreported(suspect) and math.isnan(suspect.expected):
        return finding(suspect) + onset(suspect)
    which = "a bin" if bins == 1 or is_unreported(suspect) else "in its worst bin"
    return f"{finding(suspect)} {which}{onset(suspect)}"


def outcome(reason: str | None) -> str:
    """What became of an incident that closed for this reason, or has not closed."""
    return _OUTCOMES[reason]


def onset(suspect: Suspect) -> str:
    """A clause to follow a finding, if it is known when the change began."""
    return "" if suspect.since is None else f"; the change began {when(suspect.since)}"


def doubts(suspects: Sequence[Suspect]) -> list[str]:
    """For the likeliest suspects: what else would explain the meters, and how to find out."""
    return [_doubt(suspect) for suspect in suspects[:_DOUBTED_SUSPECTS] if suspect.alternatives]


def _doubt(suspect: Suspect) -> str:
    def name(source: Node | None, destination: Node | None) -> str:
        if suspect.kind == "node":
            return str(destination if source is None else source)
        return pair(source, destination)

    alternatives = [" with ".join(name(*ends) for ends in group) for group in suspect.alternatives]
    doubt = f"The meters cannot tell {subject(suspect)} from {'; or '.join(alternatives)}."
    if suspect.settled_by:
        doubt += f" Observing {pair(*suspect.settled_by)} would settle it."
    return doubt


def headline(result: Detection) -> str:
    if result.anomalous is None:
        return "No verdict: the notes say why."
    evidence = f"{p_phrase(result.p_value)}, alpha = {result.alpha:g}"
    if not result.anomalous:
        return f"No anomaly found: the traffic is consistent with the baseline ({evidence})."
    return f"Anomaly: the traffic differs from the baseline ({evidence})."


def paper_verdict(result: Detection) -> str:
    verdict = {None: "no verdict", True: "anomaly", False: "no anomaly"}[result.paper_anomalous]
    if result.paper_p_value is not None:
        verdict += f" ({p_phrase(result.paper_p_value)})"
    return f"{verdict}; psi = {number(result.psi)}, psi/T = {number(result.divergence)}"


def window(result: Detection) -> str:
    """Such as "24 bins from 2024-03-04, 10 nodes"."""
    times = result.timeline.times
    start = f" from {when(times[0])}" if times[0] else ""
    return f"{len(times):,} {plural('bin', len(times))}{start}, {len(result.estimate.nodes):,} nodes"
