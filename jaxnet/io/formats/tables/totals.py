"""Totals or counters with a row for each reading: `time,meter,value`."""

from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.sources.layout import Layout


def _recognise(clues: Clues) -> Layout | None:
    value = clues.chosen.get("count", "value")
    if not clues.time or "meter" not in clues.keys or value not in clues.keys:
        return None
    return Layout(
        name="totals",
        kind="totals",
        time=clues.time,
        source=("meter",),
        count=value,
        uptime=next(iter(clues.present(["uptime", "sysuptime"])), None),
        escaped=True,
        binned=True,
    )


FORMAT = Format(_recognise)
