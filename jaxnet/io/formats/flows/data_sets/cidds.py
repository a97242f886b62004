"""The CIDDS data sets."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, Size

_FLOWS = Layout(
    name="CIDDS",
    time=("Date first seen",),
    source=("Src IP Addr",),
    destination=("Dst IP Addr",),
    flow=FlowColumns(
        bytes=Size(sent=("Bytes",)), packets=Size(sent=("Packets",)), duration=("Duration",), merged=("Flows",)
    ),
)

FORMAT = Format(by_names(_FLOWS))
