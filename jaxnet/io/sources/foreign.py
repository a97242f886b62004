"""Files that another program must first turn into text, known by their first bytes."""

import re
from typing import NamedTuple

from jaxnet.io.sources.batch import NeedsConverting, NotTraffic


class _Foreign(NamedTuple):
    signature: bytes  # a pattern
    what: str
    remedy: str


_TO_ZEEK = "make a flow log of it with `zeek -C -r FILE`, and give the conn.log that this writes"
_KNOWN = (
    # In both byte orders, with times in microseconds or nanoseconds.
    _Foreign(rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)", "a packet capture (pcap)", _TO_ZEEK),
    _Foreign(rb"\n\r\r\n....(\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)", "a packet capture (pcapng)", _TO_ZEEK),
    _Foreign(
        rb"\x0c\xa5.\x00|\xa5\x0c\x00",
        "nfcapd's binary file",
        "convert it with `nfdump -r FILE -o csv > flows.csv` (-R for a folder), and give flows.csv",
    ),
    _Foreign(rb".{257}ustar(\x00|  \x00)", "a tar archive", "unpack it with `tar -xf FILE`, and give what it holds"),
    _Foreign(rb"7z\xbc\xaf\x27\x1c", "a 7z archive", "unpack it with `7z x FILE`, and give what it holds"),
    _Foreign(rb"\x04\x22\x4d\x18", "packed with LZ4", "unpack it with `lz4 -d FILE`, and give what it holds"),
)
_CONTROL_CHARACTERS = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])
# Random bytes have 9% of these characters, and text next to none.
_BINARY_SHARE = 0.04


def check_signature(opening: bytes) -> None:
    for known in _KNOWN:
        if re.match(known.signature, opening, re.DOTALL):
            raise NeedsConverting(f"is {known.what}; {known.remedy}")


def check_is_text(opening: bytes) -> None:
    """For a file in which no header was found, whose bytes would be of no help in a message."""
    controls = len(opening) - len(opening.translate(None, _CONTROL_CHARACTERS))
    if controls > _BINARY_SHARE * len(opening) or b"\0" in opening:
        raise NotTraffic("is no text, Parquet file, workbook or archive that jaxnet knows; export it as CSV or JSON")
