"""Argus flow records, such as CTU-13's .binetflow files."""

from jaxnet.io.formats.matching import NOT_A_FLOW, Format, by_names
from jaxnet.io.sources.layout import Layout, RowFilter

_FLOWS = Layout(
    name="Argus",
    time=("starttime", "stime"),
    source=("srcaddr", "saddr"),
    destination=("dstaddr", "daddr"),
    # A management record has the sensor's statistics where the addresses would be.
    filters=(RowFilter("proto", "man", wanted=False, reason=NOT_A_FLOW),),
)

FORMAT = Format(by_names(_FLOWS))
