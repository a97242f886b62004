"""The nodes that the user chose with --nodes."""

import ipaddress
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Node
from jaxnet.io.columns.names import address_of, canonical, unescape
from jaxnet.io.sources.streams import read_text


class Selection:
    """The nodes that the user chose: names, CIDR ranges, or files with one of either on each line."""

    def __init__(self, choices: FilePath | Iterable[Node], encoding: str | None = None) -> None:
        self.names: set[str] = set()
        self.ranges: list[ipaddress.IPv4Network | ipaddress.IPv6Network] = []
        for entry in _entries([choices] if isinstance(choices, str | os.PathLike) else choices, encoding):
            self.names.add(canonical(entry))
            if "/" in entry and address_of(entry):
                try:
                    self.ranges.append(ipaddress.ip_network(entry, strict=False))
                except ValueError:
                    raise InputError(
                        f"--nodes has {entry!r}, which is no CIDR range; write it as 192.0.2.0/24"
                    ) from None

    def __contains__(self, name: str) -> bool:
        address = address_of(name) if self.ranges else None
        return name in self.names or (address is not None and any(address in network for network in self.ranges))


def _entries(choices: Iterable[Node | FilePath], encoding: str | None) -> Iterator[str]:
    for choice in choices:
        if not os.path.isfile(str(choice)):
            if isinstance(choice, os.PathLike) or Path(str(choice)).suffix.lower() in (".txt", ".csv", ".list"):
                raise InputError(f"{choice}: --nodes finds no such file; check the path")
            yield from (part.strip() for part in str(choice).split(",") if part.strip())
            continue
        for line in read_text(str(choice), encoding).splitlines():
            if line.strip() and not line.startswith("#"):
                yield unescape(line.strip(' \t"'))
