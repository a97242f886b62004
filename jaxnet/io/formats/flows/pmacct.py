"""pmacct's JSON and CSV."""

from dataclasses import replace

from jaxnet.io.formats.matching import NOT_A_FLOW, Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, RowFilter, Size

_JSON = Layout(
    name="pmacct",
    time=("timestamp_start", "stamp_inserted"),  # the second is the start of one of pmacct's own bins
    source=("ip_src",),
    destination=("ip_dst",),
    filters=tuple(
        RowFilter("event_type", mark, wanted=False, reason=NOT_A_FLOW) for mark in ("purge_init", "purge_close")
    ),
    flow=FlowColumns(
        bytes=Size(sent=("bytes",)),
        packets=Size(sent=("packets",)),
        end=("timestamp_end",),
        sampling=("sampling_rate",),
        reporter=("peer_ip_src", "peer_src_ip"),
        ports=("ip_proto", "port_src", "port_dst", "PROTOCOL", "SRC_PORT", "DST_PORT"),
        merged=("flows",),
    ),
)
_CSV = replace(_JSON, source=("SRC_IP",), destination=("DST_IP",))

FORMAT = Format(by_names(_JSON, _CSV))
