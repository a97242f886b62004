"""UNSW-NB15, whose files have no header: --columns gives the names from the data set's list of features."""

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import FlowColumns, Layout, Size

_FLOWS = Layout(
    name="UNSW-NB15",
    time=("Stime",),
    source=("srcip",),
    destination=("dstip",),
    flow=FlowColumns(
        bytes=Size(sent=("sbytes",), replied=("dbytes",)),
        packets=Size(sent=("Spkts",), replied=("Dpkts",)),
        duration=("dur",),
        end=("Ltime",),
    ),
)

FORMAT = Format(by_names(_FLOWS))
