"""Suricata's EVE log."""

from dataclasses import replace

from jaxnet.io.formats.matching import NOT_A_FLOW, Clues, Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, RowFilter, Size

_FLOWS = Layout(
    name="Suricata",
    time=("flow.start",),  # `timestamp` is when the flow was logged, after its end
    source=("src_ip",),
    destination=("dest_ip",),
    # Other events describe the same traffic again.
    filters=(RowFilter("event_type", "flow", wanted=True, reason=NOT_A_FLOW),),
    json_keys=(("flow", "start"), ("src_ip",), ("dest_ip",)),
    flow=FlowColumns(
        bytes=Size(sent=("flow.bytes_toserver",), replied=("flow.bytes_toclient",)),
        packets=Size(sent=("flow.pkts_toserver",), replied=("flow.pkts_toclient",)),
        end=("flow.end",),
        reporter=("host", "in_iface"),
        ports=("proto", "src_port", "dest_port"),
    ),
)
_by_names = by_names(_FLOWS)


def _recognise(clues: Clues) -> Layout | None:
    has_events = "eventtype" in clues.keys and "timestamp" in clues.keys
    if clues.header.in_log and has_events and clues.present(["flowid", "flowstart", "statsuptime"]):
        # A log may open with other events, which lack a flow's keys.
        clues = replace(clues, keys=[*clues.keys, "flowstart", "srcip", "destip"])
    return _by_names(clues)


FORMAT = Format(_recognise)
