"""The sentences and numbers that text and HTML share."""

from datetime import datetime
from typing import Any

from jaxnet.core.results import Detection, Suspect


def number(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def p_value(value: float | None) -> str:
    return "none" if value is None else "< 1e-15" if 0 < value < 1e-15 else f"{value:.2g}"


def p_phrase(value: float | None) -> str:
    shown = p_value(value)
    return f"p {shown}" if shown.startswith("<") else f"p = {shown}"


def when(time: datetime | None, index: int = 0) -> str:
    if time is None:
        return f"bin {index}"
    written = time.replace(tzinfo=None).isoformat(" ")
    return written.removesuffix(" 00:00:00") if written.endswith(" 00:00:00") else written.removesuffix(":00")


def ends(source: Any, destination: Any) -> str:
    return f"{'hidden' if source is None else source} -> {'hidden' if destination is None else destination}"


def subject(suspect: Suspect) -> str:
    sends = suspect.source is not None
    node = suspect.source if sends else suspect.destination
    return {
        "pair": ends(suspect.source, suspect.destination),
        "node": f"all traffic {'from' if sends else 'to'} {node}",
        "hidden": f"{node} -> a hidden node" if sends else f"a hidden node -> {node}",
        "volume": "overall volume",
    }[suspect.kind]


def finding(suspect: Suspect) -> str:
    return (
        f"{subject(suspect)} {suspect.change}: expected {number(suspect.expected)}, "
        f"estimated {number(suspect.estimated)}"
    )


def doubt(suspect: Suspect) -> str | None:
    """What else would explain the meters, and how to find out."""
    if not suspect.alternatives:
        return None

    def name(source: Any, destination: Any) -> str:
        return ends(source, destination) if suspect.kind != "node" else str(destination if source is None else source)

    others = "; or ".join(" with ".join(name(*pair) for pair in group) for group in suspect.alternatives)
    remedy = f" Observing {ends(*suspect.settled_by)} would settle it." if suspect.settled_by else ""
    return f"The meters cannot tell {subject(suspect)} from {others}.{remedy}"


def headline(result: Detection) -> str:
    if result.anomalous is None:
        return "No verdict: the notes say why."
    sure = f"{p_phrase(result.p_value)}, alpha = {result.alpha:g}"
    if not result.anomalous:
        return f"No anomaly found: the traffic is consistent with the baseline ({sure})."
    return f"Anomaly: the traffic differs from the baseline ({sure})."


def paper_verdict(result: Detection) -> str:
    verdict = {None: "no verdict", True: "anomaly", False: "no anomaly"}[result.paper_anomalous]
    sure = "" if result.paper_p_value is None else f" ({p_phrase(result.paper_p_value)})"
    return f"{verdict}{sure}; psi = {number(result.psi)}, psi/T = {number(result.divergence)}"


def window(result: Detection) -> str:
    times = result.timeline.times
    start = f" from {when(times[0])}" if times[0] else ""
    return f"{len(times):,} bin{'s' * (len(times) != 1)}{start}, {len(result.estimate.nodes):,} nodes"
