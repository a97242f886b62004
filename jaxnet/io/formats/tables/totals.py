"""Totals or counters with a row for each reading: `time,meter,value`."""

from jaxnet.io.formats.matching import Clues, Format
from jaxnet.io.formats.meters.layout import USUAL_UPTIME, listed
from jaxnet.io.sources.layout import Layout, key


def _recognise(clues: Clues) -> Layout | None:
    settings = clues.settings
    value = key(settings.value or settings.count or "value")
    if listed(settings.meter) not in ((), ("meter",)) or clues.present(listed(settings.node)):
        return None
    if not clues.time or "meter" not in clues.keys or value not in clues.keys:
        return None
    return Layout(
        name="totals",
        kind="totals",
        time=clues.time,
        source=("meter",),
        count=value,
        uptime=next(iter(clues.present(USUAL_UPTIME)), None),
        escaped=True,
        binned=True,
    )


FORMAT = Format(_recognise)
