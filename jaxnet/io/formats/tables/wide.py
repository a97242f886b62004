"""A time column, and a column for each pair (`A->B`) or for each meter (`out:A`)."""

import re

from jaxnet.io.columns.day_and_time import time_of_day_beside
from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.sources.layout import Layout, position_key

ARROW = "->"
_SIDES = {"out": "out", "src": "out", "in": "in", "dst": "in"}


def meter_of(label: str) -> str | None:
    """`out:X` or `in:X` for a column named so, or `src X` or `dst X`."""
    match = re.fullmatch(r"(?P<side>out|in|src|dst)[: ]\s*(?P<node>.+)", label, re.IGNORECASE)
    return f"{_SIDES[match['side'].lower()]}:{match['node']}" if match else None


def ends_of(label: str) -> tuple[str, str]:
    """The source and the destination in `A->B`."""
    source, destination = label.split(ARROW, 1)
    return source, destination


def labels_beside_time(clues: Clues) -> dict[str, str]:
    """Every named column but the time."""
    time = (*clues.time, clues.chosen.get("time of day"))
    if clues.time and "time" not in clues.chosen:
        time += time_of_day_beside(clues.time[0], clues.keys, clues.header.rows) or ()
    return {position_key(at): name for at, name in enumerate(clues.header.names) if name and clues.keys[at] not in time}


def _recognise(clues: Clues) -> Layout | None:
    labels = labels_beside_time(clues) if clues.time else {}
    if not labels:
        return None
    if all(ARROW in label for label in labels.values()) or all(map(meter_of, labels.values())):
        return Layout(name="wide table", kind="wide", time=clues.time, labels=labels, binned=True)
    return None


FORMAT = Format(_recognise)
