"""nfdump's CSV and JSON."""

import re

from jaxnet.io.formats.matching import Format, by_names
from jaxnet.io.sources.layout import Layout

_NO_FLOWS = "No matching flows"
_SUMMARY = re.compile(rf"Summary|flows[,;\t]bytes[,;\t]packets.*|[\d.,;\t ]+|{_NO_FLOWS}")

# The names changed in nfdump 1.7.5.
_OLD_CSV = Layout(name="nfdump", time=("ts",), source=("sa",), destination=("da",), footer=_SUMMARY)
_NEW_CSV = Layout(name="nfdump", time=("firstseen",), source=("srcaddr",), destination=("dstaddr",), footer=_SUMMARY)
_JSON = Layout(
    name="nfdump",
    time=("first", "tfirst"),
    source=("src4addr", "src6addr"),
    destination=("dst4addr", "dst6addr"),
    footer=_SUMMARY,
    json_keys=(("src4_addr",), ("src6_addr",), ("dst4_addr",), ("dst6_addr",)),
)

FORMAT = Format(by_names(_OLD_CSV, _NEW_CSV, _JSON), empty_reports=(_NO_FLOWS.encode(),))
