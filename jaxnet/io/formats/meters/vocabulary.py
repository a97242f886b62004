"""What exporters call traffic: `ifHCInOctets`, `bytes_sent`, `r1 rx`, `node_network_receive_bytes_total{...}`."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from jaxnet.core.window.addresses import canonical
from jaxnet.io.sources.layout import key

# Columns and tags that name a device or one of its interfaces, as keys. The first that is present is taken.
DEVICES = (
    "node", "host", "hostname", "sysname", "devicename", "router", "switch", "agenthost", "agent", "instance", "device",
    "nodeid", "nodename", "deviceid", "server", "site", "station", "source", "ip", "address",
)  # fmt: skip
INTERFACES = (
    "ifname", "interface", "interfacename", "iface", "intf", "ifdescr", "portname", "port", "ifindex", "device", "nic",
    "link", "circuit",
)  # fmt: skip
TAGS = "tags"  # the column in which InfluxDB 1 writes them all: host=r1,interface=eth0

_OUT = "out|outbound|outgoing|output|egress|tx|sent|send|transmit|transmitted|upload"
_IN = "in|inbound|incoming|input|ingress|rx|received|receive|recv|rcvd|download"
_BYTES = "octets?|bytes?|[kmgt]i?b|[kmg]bytes"
_BITS = "bits?|[kmg]?bps|[kmg]bits?"
_PACKETS = "packets?|pkts?|pps|frames"
_FAULTS = "errors?|errs?|discards?|drops?|dropped|multicast|broadcast|mcast|bcast|nucast|compressed|fifo|unknownprotos"
_FILLERS = "if|hc|ucast|unicast|total|traffic|counters?|count|rate|per|sec|second|mean|sum|last|64|32"
_PREFIXES = r"if-mib::|node_network_|container_network_|net\.|snmp\.|interface\."
_GAP = r"[\s_.:/()\[\]-]"
_WORD = f"(?:{_BYTES}|{_BITS}|{_PACKETS}|{_FAULTS}|{_FILLERS})"
# No name has more such words on one side, and the limit keeps the search quick on any text.
_MOST_WORDS = 4
_QUANTITY = re.compile(
    rf"(?<![^\W_])(?:{_PREFIXES})?(?P<before>(?:(?!\d){_WORD}{_GAP}{{0,2}}){{0,{_MOST_WORDS}}})"
    rf"(?:(?P<out>{_OUT})|{_IN})"
    rf"(?P<after>(?:{_GAP}{{0,2}}(?!\d){_WORD}(?:64|32)?){{0,{_MOST_WORDS}}})(?:/s)?[)\]]?(?![^\W_])",
    re.IGNORECASE,
)
# As Prometheus and InfluxDB write a series' tags: {host="r1"} and {host: r1}.
_TAGGED = re.compile(r"(?P<name>[^{}]*)\{(?P<tags>.*)\}")
_TAG = re.compile(r'\s*(?P<tag>[\w.]+)\s*[=:]\s*(?:"(?P<quoted>[^"]*)"|(?P<bare>[^,]*))')
_EDGES = " \t_.:/,|-"


class Unit(IntEnum):
    """Of a table that has several, the first is read."""

    WIDE_BYTES = 0  # SNMP's 64-bit counters
    BYTES = 1
    BITS = 2
    UNSTATED = 3
    PACKETS = 4
    FAULTS = 5  # errors, drops and other small parts of the traffic


class Quantity(NamedTuple):
    """What a name says of the traffic that it counts."""

    side: str  # "out" or "in"
    unit: Unit
    node: str  # the rest of the name, if any

    @property
    def meter(self) -> str:
        return f"{self.side}:{canonical(self.node)}"


def quantity_of(name: str) -> Quantity | None:
    """None if the name has no word for a direction."""
    name, tags = split_tags(name)
    match = max(_QUANTITY.finditer(name), key=lambda found: (len(found[0]), found.start()), default=None)
    if match is None:
        return None
    rest = [name[: match.start()].strip(_EDGES + "(["), name[match.end() :].strip(_EDGES)]
    node = "/".join(tags[tag] for tag in naming_tags(tags)) if tags else "/".join(filter(None, rest))
    return Quantity("out" if match["out"] else "in", _unit(f"{match['before']} {match['after']}"), node)


def side_of(name: str) -> str | None:
    quantity = quantity_of(name)
    return quantity.side if quantity else None


def _unit(words: str) -> Unit:
    def has(pattern: str) -> bool:
        return re.search(pattern, words, re.IGNORECASE) is not None

    if has(_FAULTS):
        return Unit.FAULTS
    if has(_PACKETS):
        return Unit.PACKETS
    if has(_BITS):
        return Unit.BITS
    if has(_BYTES):
        return Unit.WIDE_BYTES if has("hc|64") else Unit.BYTES
    return Unit.UNSTATED


def best_units(quantities: Iterable[Quantity | None]) -> dict[str, Unit]:
    """For each side, the unit to read. Bytes of either width go together, and other units do not mix."""
    found = {(quantity.side, quantity.unit) for quantity in quantities if quantity and quantity.unit != Unit.FAULTS}
    units = {unit for _, unit in found}
    if not units:
        return {}
    best = min(units)
    alike = (Unit.BYTES, Unit.WIDE_BYTES) if best <= Unit.BYTES else (best,)
    return {side: unit for unit in alike for side in ("out", "in") if (side, unit) in found}


def split_tags(name: str) -> tuple[str, dict[str, str]]:
    """A series' name and its tags, by key."""
    match = _TAGGED.fullmatch(name.strip())
    if match is None:
        return name, {}
    tags = {key(tag["tag"]): (tag["quoted"] or tag["bare"] or "").strip() for tag in _TAG.finditer(match["tags"])}
    own_name = tags.pop("name", "") if "__name__" in match["tags"] else ""
    return match["name"].strip() or own_name, tags


def usual_names(keys: Iterable[str]) -> tuple[str, ...]:
    """Those that name a device and its interface, as far as there are any."""
    keys = set(keys)
    device = [name for name in DEVICES if name in keys][:1]
    interface = [name for name in INTERFACES if name in keys and name not in device][:1]
    return (*device, *interface)


def naming_tags(tags: Iterable[str]) -> tuple[str, ...]:
    """A device and its interface name a series in full. Failing those, any tag may be what tells two apart."""
    tags = list(tags)
    usual = usual_names(tags)
    return usual if len(usual) == 2 else (*usual, *(tag for tag in tags if tag not in (*usual, "job")))
