"""A saved reply to one of Prometheus's queries."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from jaxnet.core.errors import InputError
from jaxnet.io.account import Account
from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.formats.meters import tagged
from jaxnet.io.formats.meters.prometheus_reply import METRIC_NAME, NoReply, Series, parse_reply
from jaxnet.io.sources.batch import Batch, Header, NoHeader, OwnReader, Recogniser
from jaxnet.io.sources.layout import Layout, key

# A reply starts in one of these ways, as it came or with its keys sorted.
_OPENING = re.compile(
    rb"""\{ .* "resultType" \s*:\s* "(?:matrix|vector|scalar|string)"
      | \{ \s* "data" \s*:\s* \{ \s* "result" \s*:\s* \[ \s* \{ \s* "metric"
      | \{ \s* "status" \s*:\s* "error" \s*,\s* "errorType"
    """,
    re.DOTALL | re.VERBOSE,
)
# The key of this title is "time", and its spelling marks the table as one that was made here.
_TIME = "[[time]]"
# Not `__name__`, whose key is that of the common label `name`.
_METRIC = "Prometheus metric"
_NAMELESS = (
    "The series have no metric's name, as after rate(). Their values were taken as they are, so a rate per second "
    "is not the traffic of a bin; --prometheus converts it."
)


def _read(pieces: Iterator[bytes], recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    try:
        reply = parse_reply(b"".join(pieces))
    except NoReply:
        raise InputError("is not one whole reply of Prometheus with series; save a query_range's reply again") from None
    if reply.error is not None:
        raise InputError(f"holds an error from Prometheus, {reply.error[:200]!r}; query again")
    for warning in reply.warnings:
        account.warn(f"Prometheus warned: {warning[:200]}")
    if not any(len(series.micros) for series in reply.series):
        return
    columns = _columns(reply.series)
    layout = recogniser.layout_of(Header(list(columns)))
    if layout is None:
        raise NoHeader(list(columns))
    cells = list(columns.values())
    yield Batch(layout, {name: cells[at] for name, at in layout.positions(list(columns)).items()})


def _columns(series: list[Series]) -> dict[str, pa.Array]:
    """A row for each sample."""
    values = np.concatenate([one.values for one in series])
    columns = {
        _TIME: pa.array(np.concatenate([one.micros for one in series]), pa.timestamp("us", "UTC")),
        "value": pa.array(values, mask=np.isnan(values)),
    }
    owner = np.repeat(np.arange(len(series)), [len(one.micros) for one in series])
    for label in sorted({label for one in series for label in one.labels}):
        title = _METRIC if label == METRIC_NAME else label
        while not key(title) or key(title) in map(key, columns):
            title += " label"
        columns[title] = pa.array([one.labels.get(label, "") for one in series], pa.string()).take(owner)
    return columns


def _recognise(clues: Clues) -> Layout | None:
    names = clues.header.names
    if list(names[:2]) != [_TIME, "value"]:
        return None
    tags = [key(name) for name in names[2:] if name != _METRIC]
    layout = tagged.layout("Prometheus", clues.keys, key(_METRIC), tags, clues.settings)
    return layout if _METRIC in names or clues.settings.cumulative else replace(layout, notes=(_NAMELESS,))


FORMAT = Format(_recognise, own_readers=(OwnReader(lambda opening: bool(_OPENING.match(opening)), _read),))
