"""The one spelling of each node's name."""

import ipaddress
import re
import unicodedata

_IPV4 = re.compile(r"(\d{1,3})\.(\d{1,3})\.(\d{1,3})\.(\d{1,3})(/\d\d?)?", re.ASCII)


def canonical(name: str) -> str:
    """An address with no leading zeros, and in IPv6 short and in lower case; any other name with accents composed."""
    if name.count(":") < 2:
        return _unpadded(name) if name.isascii() else unicodedata.normalize("NFC", name)
    head, _, tail = name.rpartition(":")
    try:
        address = ipaddress.IPv6Address(f"{head}:{_unpadded(tail)}")
    except ValueError:
        return name
    return f"::ffff:{address.ipv4_mapped}" if address.ipv4_mapped else str(address)


def _unpadded(name: str) -> str:
    """Logs pad an IPv4 address to line it up, so 020 is twenty, and not octal."""
    match = _IPV4.fullmatch(name) if name.startswith("0") or ".0" in name else None
    if not match:
        return name
    *parts, prefix = match.groups("")
    octets = list(map(int, parts))
    return ".".join(map(str, octets)) + prefix if max(octets) <= 255 else name
