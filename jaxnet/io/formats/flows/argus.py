"""Argus flow records, such as CTU-13's .binetflow files."""

from jaxnet.io.formats.matching import NOT_A_FLOW, Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, RowFilter, Size

_FLOWS = Layout(
    name="Argus",
    time=("StartTime", "stime"),
    source=("SrcAddr", "saddr"),
    destination=("DstAddr", "daddr"),
    # A management record has the sensor's statistics where the addresses would be.
    filters=(RowFilter("Proto", "man", wanted=False, reason=NOT_A_FLOW),),
    free_text=("srcudata", "dstudata", "suser", "duser"),
    flow=FlowColumns(
        bytes=Size(sent=("SrcBytes", "sbytes"), replied=("DstBytes", "dbytes"), both=("TotBytes", "bytes")),
        packets=Size(sent=("SrcPkts", "spkts"), replied=("DstPkts", "dpkts"), both=("TotPkts", "pkts")),
        further=Size(sent=("SAppBytes",), replied=("DAppBytes",)),
        duration=("Dur",),
        end=("LastTime", "ltime"),
        reporter=("SrcId",),
        ports=("Proto", "Sport", "Dport"),
    ),
)

FORMAT = Format(by_names(_FLOWS))
