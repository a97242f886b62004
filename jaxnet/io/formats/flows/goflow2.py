"""goflow2's JSON, from NetFlow, IPFIX and sFlow."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, Size

_FLOWS = Layout(
    name="goflow2",
    time=("time_flow_start_ns", "time_flow_start_ms", "time_flow_start"),
    source=("src_addr",),
    destination=("dst_addr",),
    flow=FlowColumns(
        bytes=Size(sent=("bytes",)),
        packets=Size(sent=("packets",)),
        end=("time_flow_end_ns", "time_flow_end_ms", "time_flow_end"),
        sampling=("sampling_rate",),
        reporter=("sampler_address",),
        ports=("proto", "src_port", "dst_port"),
    ),
)

FORMAT = Format(by_names(_FLOWS))
