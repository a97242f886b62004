"""What a PromQL query's values stand for, as far as its text shows."""

import re
from typing import NamedTuple

from jaxnet.core.errors import InputError

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
_MATCHERS = rf"""\{{(?:{_STRING}|[^{{}}"'`])*\}}"""
_SELECTOR = rf"[A-Za-z_:][\w:]*\s*(?:{_MATCHERS})?|{_MATCHERS}"
_BY = r"by\s*\([\w\s,]*\)"
_SUM_OF_SELECTOR = re.compile(rf"sum\s*(?:{_BY})?\s*\(\s*(?P<selector>{_SELECTOR})\s*\)\s*(?:{_BY})?", re.IGNORECASE)
_PER_SECOND = re.compile(r"\b(?:i?rate|deriv|avg_over_time)\s*\(")
_PER_WINDOW = re.compile(r"\b(?:increase|delta|sum_over_time|count_over_time)\s*\(")
_SUMS = re.compile(r"\bsum\b", re.IGNORECASE)
# The custom for a recording rule's name is level:metric:operations, as in instance:node_network_receive_bytes:rate5m.
_RECORDED = re.compile(r":(?:\w*_)?(?P<function>i?rate|increase)_?(?P<window>\d+[smhdw])?(?![a-z])")
_WINDOW = re.compile(r"\[\s*(?P<window>[\w.]+)\s*(?::[^\]]*)?\]")
_DURATION = re.compile(r"(\d+(?:\.\d+)?)(ms|[smhdwy]|$)")
_UNIT_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800, "y": 31_536_000}
_USUAL_WINDOW = 60.0  # of a recorded rate whose name gives none: Prometheus's default evaluation_interval


class Query(NamedTuple):
    """With a `window`, each value is the traffic of `unit` seconds, averaged over so many before it. Else a counter."""

    flag: str
    text: str
    selector: str | None = None  # of the counters, if their own samples can be had
    window: float | None = None
    unit: float = 1.0
    sums: bool = False  # whether the server adds series up, so that a missing one would not show

    @property
    def meaning(self) -> str:
        if self.window is None:
            return "counters"
        return "a rate per second" if self.unit == 1 else f"the traffic of {self.unit:g} s"


def understand(flag: str, text: str) -> Query:
    text = text.strip()
    # Label values and comments may hold anything.
    code = re.sub(rf"{_STRING}|#.*", "", text)
    sums = bool(_SUMS.search(code))
    if "$" in code:
        raise InputError(f"{flag} has a dashboard's variable; write its value, such as [5m] for [$__rate_interval]")
    per_second = _PER_SECOND.search(code)
    ranged = _WINDOW.search(code)
    if ranged and (per_second or _PER_WINDOW.search(code)):
        window = _seconds(ranged["window"])
        return Query(flag, text, window=window, unit=1.0 if per_second else window, sums=sums)
    if recorded := _RECORDED.search(code):
        window = _seconds(recorded["window"] or "")
        return Query(flag, text, window=window, unit=window if recorded["function"] == "increase" else 1.0, sums=sums)
    # A sum of counters hides their resets and gaps, so its terms are fetched, and added once they are traffic.
    if summed := _SUM_OF_SELECTOR.fullmatch(text):
        return Query(flag, text, selector=summed["selector"])
    return Query(flag, text, selector=text if re.fullmatch(_SELECTOR, text) else None, sums=sums)


def _seconds(duration: str) -> float:
    """It is left to the server to refuse a bad duration."""
    return sum(float(count) * _UNIT_SECONDS[unit] for count, unit in _DURATION.findall(duration)) or _USUAL_WINDOW
