"""nfdump's CSV and JSON."""

import re
from collections.abc import Sequence
from dataclasses import replace

from jaxnet.io.formats.matching import Clues, Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, Size

_NO_FLOWS = ("No matching flows", "No matched flows")  # the second until nfdump 1.7
_SUMMARY = re.compile(rf"Summary|flows[,;\t]bytes[,;\t]packets.*|[\d.,;\t ]+|{'|'.join(_NO_FLOWS)}")


def _flows_in_summary(lines: Sequence[str]) -> int:
    """The line of numbers starts with the flows."""
    return sum(int(found[1]) for line in lines if (found := re.match(r"\s*(\d{1,18})[,;\t]", line)))


# The names changed in nfdump 1.7.5.
_OLD_CSV = Layout(
    name="nfdump",
    time=("ts",),
    source=("sa",),
    destination=("da",),
    footer=_SUMMARY,
    rows_in_footer=_flows_in_summary,
    flow=FlowColumns(
        bytes=Size(sent=("ibyt", "byt"), replied=("obyt",)),
        packets=Size(sent=("ipkt", "pkt"), replied=("opkt",)),
        duration=("td",),
        end=("te",),
        reporter=("ra", "dir"),
        ports=("pr", "sp", "dp"),
        merged=("fl", "flows"),
    ),
)
_NEW_CSV = replace(
    _OLD_CSV,
    time=("firstSeen",),
    source=("srcAddr",),
    destination=("dstAddr",),
    flow=FlowColumns(
        bytes=Size(sent=("inBytes", "bytes"), replied=("outBytes",)),
        packets=Size(sent=("inPackets", "packets"), replied=("outPackets",)),
        duration=("duration",),
        end=("lastSeen",),
        reporter=("routerIP", "direction"),
        ports=("proto", "srcPort", "dstPort"),
        merged=("flows",),
    ),
)
_JSON = replace(
    _OLD_CSV,
    time=("first", "t_first"),
    source=("src4_addr", "src6_addr"),
    destination=("dst4_addr", "dst6_addr"),
    json_keys=(("src4_addr",), ("src6_addr",), ("dst4_addr",), ("dst6_addr",)),
    flow=FlowColumns(
        bytes=Size(sent=("in_bytes",), replied=("out_bytes",)),
        packets=Size(sent=("in_packets",), replied=("out_packets",)),
        end=("last", "t_last"),
        reporter=("ip4_router", "ip6_router", "direction"),
        ports=("proto", "src_port", "dst_port"),
        merged=("aggr_flows", "flows"),
    ),
)
_by_names = by_names(_OLD_CSV, _NEW_CSV, _JSON)


def _recognise(clues: Clues) -> Layout | None:
    """Aggregation by address blanks the ports and the protocol, which shows even where there is no summary."""
    layout = _by_names(clues)
    if not layout or layout.count or clues.settings.volume or clues.present(layout.flow.merged):
        return layout
    if {cell for column in clues.present(layout.flow.ports) for cell in clues.cells(column)} != {"0"}:
        return layout
    note = (
        "The rows have no ports or protocol, so they seem to be aggregated, yet each counted as 1. "
        "Give --volume bytes, or export with a flows column and give --count flows."
    )
    return replace(layout, notes=(note,), rows_in_footer=None)


FORMAT = Format(_recognise, empty_reports=tuple(map(str.encode, _NO_FLOWS)))
