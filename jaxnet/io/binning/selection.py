"""The nodes that the user chose with --nodes."""

import ipaddress
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Node
from jaxnet.core.window.addresses import canonical
from jaxnet.io.columns.listed import Line, read_lines
from jaxnet.io.columns.names import address_of, unescape
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.layout import key

_Range: TypeAlias = ipaddress.IPv4Network | ipaddress.IPv6Network
_FILE_ENDINGS = (".txt", ".csv", ".tsv", ".list", ".json", ".xlsx", ".gz")
# What a list's columns of nodes may be called, as keys, in the singular.
_NODE_COLUMNS = (
    "node", "nodename", "nodeid", "name", "id", "host", "hostname", "ip", "ipaddress", "address", "addr", "cidr",
    "subnet", "network", "range", "prefix", "device", "station", "stationid", "zone", "locationid",
)  # fmt: skip
_HEADER_WITHIN_LINES = 5  # titles may come first. A judgement.


class _Entry(NamedTuple):
    """A line such as `Broadway, north` is one name if the data has that, and otherwise lists its parts."""

    whole: str
    parts: list[str]
    is_one_node: bool = False  # its parts are one node's columns, so a match in any will do


class Selection:
    """The nodes that the user chose: names, CIDR ranges, or files that list them."""

    def __init__(self, choices: FilePath | Iterable[Node], encoding: str | None = None) -> None:
        self._entries = list(_entries([choices] if isinstance(choices, str | os.PathLike) else choices, encoding))
        self.names = {part for entry in self._entries for part in entry.parts}
        self._ranges = {name: _range(name) for name in self.names if "/" in name and address_of(name)}

    def chosen(self, names: Sequence[str]) -> list[bool]:
        """Which of these names are selected."""
        present = set(names)
        wanted = {
            name for entry in self._entries for name in ([entry.whole] if entry.whole in present else entry.parts)
        }
        return [name in wanted or self._is_in_range(name) for name in names]

    def unmatched(self, names: Sequence[str]) -> list[str]:
        """The entries that select none of these names."""
        matched = set(names)
        addresses = [address for address in map(address_of, names) if address] if self._ranges else []
        matched |= {entry for entry, network in self._ranges.items() if any(map(network.__contains__, addresses))}
        missing = [
            part
            for entry in self._entries
            if entry.whole not in matched and not (entry.is_one_node and matched.intersection(entry.parts))
            for part in entry.parts
            if part not in matched
        ]
        return list(dict.fromkeys(missing))

    def _is_in_range(self, name: str) -> bool:
        address = address_of(name) if self._ranges else None
        return address is not None and any(address in network for network in self._ranges.values())


def _range(entry: str) -> _Range:
    try:
        return ipaddress.ip_network(entry, strict=False)
    except ValueError:
        raise InputError(f"--nodes has {entry!r}, which is no CIDR range; write it as 192.0.2.0/24") from None


def _entries(choices: Iterable[Node | FilePath], encoding: str | None) -> Iterator[_Entry]:
    for choice in choices:
        written = str(choice)
        # A shell's <(...) is a pipe, which is no regular file.
        if os.path.exists(written) and not os.path.isdir(written):
            with blaming(written):
                yield from _of_file(read_lines(written, encoding))
        elif isinstance(choice, os.PathLike) or Path(written).suffix.lower() in _FILE_ENDINGS:
            raise InputError(f"{choice}: --nodes finds no such file; check the path")
        else:
            parts = [canonical(part.strip()) for part in written.split(",") if part.strip()]
            yield _Entry(canonical(written.strip()), parts)


def _of_file(lines: list[Line]) -> Iterator[_Entry]:
    header_at = next((at for at in range(min(len(lines), _HEADER_WITHIN_LINES)) if _is_header(lines, at)), -1)
    header = lines[header_at].cells if header_at >= 0 else []
    columns = _node_columns(lines[header_at]) if len(header) > 1 else []
    for at, line in enumerate(lines):
        whole = _name(line.written.strip('"') or line.cells[0])
        if (at < header_at and columns) or line.cells == header:
            # A node may be called "host", so even a header or a title selects one that has its name.
            yield _Entry(whole, [])
        elif columns:
            cells = [line.cells[column] for column in columns if column < len(line.cells)]
            yield _Entry("", [_name(cell) for cell in cells if cell], is_one_node=True)
        else:
            yield _Entry(whole, [_name(cell) for cell in line.cells if cell])


def _is_header(lines: list[Line], at: int) -> bool:
    """It names a column of nodes, and has only titles above it, which are no wider than one cell."""
    if any(map(address_of, lines[at].cells)) or any(any(line.cells[1:]) for line in lines[:at]):
        return False
    return bool(_node_columns(lines[at]))


def _node_columns(line: Line) -> list[int]:
    keys = map(key, line.cells)
    return [at for at, name in enumerate(keys) if name in _NODE_COLUMNS or name.removesuffix("s") in _NODE_COLUMNS]


def _name(cell: str) -> str:
    return canonical(unescape(cell))
