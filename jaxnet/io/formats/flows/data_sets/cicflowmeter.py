"""CICFlowMeter's CSV, as in the CIC-IDS data sets."""

from jaxnet.io.formats.matching import Clues, Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, Size

_FLOWS = Layout(
    name="CICFlowMeter",
    time=("Timestamp",),
    source=("Src IP", "Source IP"),
    destination=("Dst IP", "Destination IP"),
    dayfirst=True,
    flow=FlowColumns(
        bytes=Size(
            sent=("TotLen Fwd Pkts", "Total Length of Fwd Packets", "Total Length of Fwd Packet"),
            replied=("TotLen Bwd Pkts", "Total Length of Bwd Packets", "Total Length of Bwd Packet"),
        ),
        packets=Size(
            sent=("Tot Fwd Pkts", "Total Fwd Packets", "Total Fwd Packet"),
            replied=("Tot Bwd Pkts", "Total Backward Packets", "Total Bwd packets"),
        ),
        duration=("Flow Duration",),
        ticks_per_second=10**6,
    ),
)
_by_names = by_names(_FLOWS)


def _recognise(clues: Clues) -> Layout | None:
    """Any table may have these names for its time and ends, so it takes one of the program's features too."""
    has_features = any("fwd" in column for column in clues.keys) or {"flowid", "flowduration"} <= set(clues.keys)
    return _by_names(clues) if has_features else None


FORMAT = Format(_recognise)
