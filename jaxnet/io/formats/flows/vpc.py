"""AWS VPC flow logs."""

import re

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.batch import Headerless
from jaxnet.io.sources.layout import FlowColumns, Layout, RowFilter, Size

_FLOWS = Layout(
    name="VPC flow log",
    time=("start",),
    source=("srcaddr",),
    destination=("dstaddr",),
    unset=frozenset({"-", "(empty)"}),
    filters=(
        RowFilter("log-status", "nodata", wanted=False, reason="idle (NODATA)"),
        RowFilter("log-status", "skipdata", wanted=False, reason="records lost (SKIPDATA)"),
    ),
    flow=FlowColumns(
        bytes=Size(sent=("bytes",)),
        packets=Size(sent=("packets",)),
        end=("end",),
        reporter=("interface-id", "instance-id", "flow-direction"),
        ports=("protocol", "srcport", "dstport"),
    ),
)
_DEFAULT_FIELDS = (
    "version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport",
    "protocol", "packets", "bytes", "start", "end", "action", "log-status",
)  # fmt: skip
_DEFAULT_ROW = r"2 \S+ \S+( \S+){7} \d+ \d+ \S+ (OK|NODATA|SKIPDATA)"
_EXPORT_TIME = r"\d{4}-\S+ "  # CloudWatch puts this before each row

FORMAT = Format(
    by_names(_FLOWS),
    headerless=(
        Headerless(re.compile(_DEFAULT_ROW), _DEFAULT_FIELDS, delimiter=" "),
        Headerless(re.compile(_EXPORT_TIME + _DEFAULT_ROW), _DEFAULT_FIELDS, delimiter=" ", skipped=1),
    ),
)
