"""Suricata's EVE log."""

from dataclasses import replace

from jaxnet.io.formats.matching import NOT_A_FLOW, Clues, Format, by_names
from jaxnet.io.sources.layout import Layout, RowFilter

_FLOWS = Layout(
    name="Suricata",
    time=("flowstart",),  # `timestamp` is when the flow was logged, after its end
    source=("srcip",),
    destination=("destip",),
    # Other events describe the same traffic again.
    filters=(RowFilter("eventtype", "flow", wanted=True, reason=NOT_A_FLOW),),
    json_keys=(("flow", "start"), ("src_ip",), ("dest_ip",)),
)


def _recognise(clues: Clues) -> Layout | None:
    has_events = "eventtype" in clues.keys and "timestamp" in clues.keys
    if clues.header.in_log and has_events and clues.present(["flowid", "flowstart", "statsuptime"]):
        # A log may open with other events, which lack a flow's keys.
        clues = replace(clues, keys=[*clues.keys, *_FLOWS.columns])
    return by_names(_FLOWS)(clues)


FORMAT = Format(_recognise)
