"""Node names: one spelling for each address, grouping into subnets, and a number for each name."""

import ipaddress
import os
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NAMES
from jaxnet.io.columns.values import decode, plain, text
from jaxnet.io.settings import Account
from jaxnet.io.sources import streams

MISSING, UNKNOWN_PLACE, OUTSIDE = -1, -2, -3


def canonical(name: str) -> str:
    """An IPv6 address short and in lower case; any other name with its accents composed."""
    if name.count(":") < 2:
        return name if name.isascii() else unicodedata.normalize("NFC", name)
    try:
        address = ipaddress.IPv6Address(name)
    except ValueError:
        return name
    return f"::ffff:{address.ipv4_mapped}" if address.ipv4_mapped else str(address)


def unescape(name: str) -> str:
    return name[1:] if name[:1] == "'" and name[1:2] in tuple("=+-@'") else name


def _address(name: str) -> Any:
    try:
        return ipaddress.ip_address(name.partition("/")[0])
    except ValueError:
        return None


class Names:
    """Numbers the names in order of appearance. `prefix` is an IPv4 prefix length, or "IPv4,IPv6"."""

    def __init__(self, prefix: Any = None) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}
        self._spellings: dict[Any, tuple[Any, Ints]] = {}
        self._lengths = _prefix_lengths(prefix)

    def number(self, name: str) -> int:
        name = canonical(name)
        if self._lengths and (address := _address(name)) and self._lengths[address.version] < address.max_prefixlen:
            name = str(
                ipaddress.ip_network(
                    (int(address), self._lengths[4])
                    if address.version == 4
                    else (name.partition("/")[0].partition("%")[0], self._lengths[6]),
                    strict=False,
                )
            )
        if name not in self._numbers:
            if len(self.names) >= MAX_NAMES:
                raise InputError(
                    f"has more than the limit of {MAX_NAMES:,} distinct names; group addresses with --prefix"
                )
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]

    def numbers(self, column: Any, account: Account, special: dict[str, int], escaped: bool) -> Ints:
        """Each cell's number. Only spellings not met before pass through Python."""
        coded = (
            column.dictionary_encode() if not pa.types.is_dictionary(column.type) else plain(column).dictionary_encode()
        )
        coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
        spellings, rule = text(coded.dictionary, account), (tuple(special.items()), escaped)
        met, numbers = self._spellings.get(rule, (pa.array([], pa.string()), np.zeros(0, np.int32)))
        # Looking the old spellings up among the batch's is the cheaper way round: it hashes the smaller set.
        found = pc.index_in(met, spellings).fill_null(-1).to_numpy()
        table = np.full(len(spellings) + 1, MISSING - 100, np.int32)
        table[found] = numbers
        table[-1] = MISSING
        new = np.flatnonzero(table < OUTSIDE)
        if len(new):
            fresh = spellings.take(new)
            table[new] = [
                special.get(name) or self.number(unescape(name) if escaped else name) for name in fresh.to_pylist()
            ]
            self._spellings[rule] = pa.concat_arrays([met, fresh]), np.concatenate([numbers, table[new]])
        return table[coded.indices.fill_null(len(spellings)).to_numpy()]


def _prefix_lengths(prefix: Any) -> dict[int, int] | None:
    if prefix is None:
        return None
    parts = [part.strip(" /") for part in str(prefix).split(",")]
    if len(parts) > 2 or not all(part.isdecimal() for part in parts) or int(parts[0]) > 32 or int(parts[-1]) > 128:
        raise InputError(f"--prefix is {prefix}; give an IPv4 prefix length such as 24, or both lengths such as 24,48")
    return {4: int(parts[0]), 6: int(parts[1]) if len(parts) == 2 else 64}


class Selection:
    """The nodes that the user chose: names, CIDR ranges, or files with one of either on each line."""

    def __init__(self, choices: Any, encoding: str | None = None) -> None:
        self.names: set[str] = set()
        self.ranges: list[Any] = []
        for entry in _entries([choices] if isinstance(choices, str | os.PathLike) else choices, encoding):
            self.names.add(canonical(entry))
            if "/" in entry and _address(entry):
                try:
                    self.ranges.append(ipaddress.ip_network(entry, strict=False))
                except ValueError:
                    raise InputError(
                        f"--nodes has {entry!r}, which is no CIDR range; write it as 192.0.2.0/24"
                    ) from None

    def __contains__(self, name: str) -> bool:
        address = _address(name) if self.ranges else None
        return name in self.names or (address is not None and any(address in network for network in self.ranges))


def _entries(choices: Iterable[Any], encoding: str | None) -> Iterable[str]:
    for choice in choices:
        if not os.path.isfile(str(choice)):
            if isinstance(choice, os.PathLike) or Path(str(choice)).suffix.lower() in (".txt", ".csv", ".list"):
                raise InputError(f"{choice}: --nodes finds no such file; check the path")
            yield from (part.strip() for part in str(choice).split(",") if part.strip())
            continue
        stream = streams.Stream(choice)
        content = decode(b"".join(stream.text(encoding)), Account())
        stream.close()
        yield from (
            unescape(line.strip(' \t"')) for line in content.splitlines() if line.strip() and not line.startswith("#")
        )
