"""nProbe's field names, as in the NF data sets (NF-UNSW-NB15 and others) from version 3, the first with times."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, Size

_FLOWS = Layout(
    name="NF data set",
    time=("FLOW_START_MILLISECONDS",),
    source=("IPV4_SRC_ADDR",),
    destination=("IPV4_DST_ADDR",),
    flow=FlowColumns(
        bytes=Size(sent=("IN_BYTES",), replied=("OUT_BYTES",)),
        packets=Size(sent=("IN_PKTS",), replied=("OUT_PKTS",)),
        end=("FLOW_END_MILLISECONDS",),
        duration=("FLOW_DURATION_MILLISECONDS",),
        ticks_per_second=1000,
    ),
)

FORMAT = Format(by_names(_FLOWS))
