"""The JSON in which Prometheus answers a query, whether it comes from a server or from a file."""

import json
from typing import Any, NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints

METRIC_NAME = "__name__"
_LAST_SECOND = 253_402_300_799  # of the year 9999


class Series(NamedTuple):
    labels: dict[str, str]
    micros: Ints
    values: Floats


class Reply(NamedTuple):
    series: list[Series]
    warnings: list[str]
    error: str | None = None  # the server's words, if the query failed
    error_type: str = ""


class NoReply(Exception):
    """The text is not a whole reply to a query for series."""


def parse_reply(text: bytes) -> Reply:
    try:
        return _reply(json.loads(text))
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise NoReply from None


def _reply(body: dict[str, Any]) -> Reply:
    warnings = list(map(_text, body.get("warnings") or []))
    if body["status"] != "success":
        return Reply([], warnings, error=str(body["error"]), error_type=str(body.get("errorType", "")))
    if body["data"]["resultType"] not in ("matrix", "vector"):
        raise NoReply
    return Reply(list(map(_series, body["data"]["result"] or [])), warnings)


def _series(result: dict[str, Any]) -> Series:
    """A series of native histograms has neither `values` nor `value`, and so no samples."""
    samples = [result["value"]] if "value" in result else result.get("values", [])
    seconds = np.array([float(second) for second, _ in samples])
    if not (np.abs(seconds) <= _LAST_SECOND).all():
        raise NoReply
    return Series(
        labels={_text(name): _text(value) for name, value in result["metric"].items()},
        micros=np.rint(seconds * 1000).astype(np.int64) * 1000,  # Prometheus keeps milliseconds
        values=np.array([float(value) for _, value in samples]),
    )


def _text(value: object) -> str:
    """JSON can spell half of a character, which cannot be written anywhere."""
    return str(value).encode(errors="replace").decode()
