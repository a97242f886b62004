"""Node names: one spelling for each address, grouping into subnets, and a number for each name."""

import ipaddress
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NAMES
from jaxnet.core.window.addresses import canonical as canonical
from jaxnet.io.account import Account
from jaxnet.io.sources.cells import Column, in_one_piece, plain, text

# In place of a node's number, for a row whose end is no node.
MISSING = -1
UNKNOWN_PLACE = -2
OUTSIDE = -3
_NOT_MET = -4
_IPV6_SUBNET = 64  # the prefix length of one network, by RFC 4291


class _Spellings(NamedTuple):
    """The cells met so far, and the number of each."""

    cells: pa.StringArray
    numbers: Ints


def unescape(name: str) -> str:
    return name[1:] if name[:1] == "'" and name[1:2] in tuple("=+-@'") else name


def address_of(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name.partition("/")[0])
    except ValueError:
        return None


class Names:
    """Numbers the names in order of appearance. `prefix` is an IPv4 prefix length, or "IPv4,IPv6"."""

    def __init__(self, prefix: int | str | None = None) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}
        self._spellings: dict[Hashable, _Spellings] = {}
        self._only_listed: set[int] = set()
        self._lengths = _prefix_lengths(prefix)

    def clear(self) -> None:
        self.names.clear()
        self._numbers.clear()
        self._spellings.clear()
        self._only_listed.clear()

    def in_data(self) -> list[str]:
        """The names, less those that were only reserved."""
        return [name for number, name in enumerate(self.names) if number not in self._only_listed]

    def reserve(self, name: str) -> int:
        """The number for a name that a baseline or a side file lists, and that no row need have."""
        n_before = len(self.names)
        number = self._placed(name)
        if number == n_before:
            self._only_listed.add(number)
        return number

    def number(self, name: str) -> int:
        number = self._placed(name)
        self._only_listed.discard(number)
        return number

    def _placed(self, name: str) -> int:
        name = canonical(name)
        if self._lengths:
            name = _subnet(name, self._lengths)
        if name not in self._numbers:
            if len(self.names) >= MAX_NAMES:
                raise InputError(
                    f"has more than the limit of {MAX_NAMES:,} distinct names; group addresses with --prefix"
                )
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]

    def numbers(self, column: Column, account: Account, codes: dict[str, int], escaped: bool) -> Ints:
        """Each cell's number, or its entry in `codes`. Only spellings not met before pass through Python."""
        if pa.types.is_dictionary(column.type):
            column = plain(column)
        coded = in_one_piece(column.dictionary_encode())
        spellings = text(coded.dictionary, account)
        rule = (tuple(codes.items()), escaped)
        met = self._spellings.get(rule, _Spellings(pa.array([], pa.string()), np.zeros(0, np.int32)))
        # Looking the old spellings up among the batch's is the cheaper way round: it hashes the smaller set.
        found = pc.index_in(met.cells, spellings).fill_null(-1).to_numpy()
        table = np.full(len(spellings) + 1, _NOT_MET, np.int32)
        table[found] = met.numbers
        table[-1] = MISSING  # the last entry serves null cells
        new = np.flatnonzero(table == _NOT_MET)
        if len(new):
            fresh = spellings.take(new)
            table[new] = [
                codes.get(name) or self.number(unescape(name) if escaped else name) for name in fresh.to_pylist()
            ]
            self._spellings[rule] = _Spellings(pa.concat_arrays([met.cells, fresh]), np.append(met.numbers, table[new]))
        return table[coded.indices.fill_null(len(spellings)).to_numpy()]


def _subnet(name: str, lengths: dict[int, int]) -> str:
    """The subnet of an address, given a prefix length for each IP version. Other names stay as they are."""
    address = address_of(name)
    if address is None or lengths[address.version] >= address.max_prefixlen:
        return name
    network = ipaddress.IPv4Network if address.version == 4 else ipaddress.IPv6Network
    return str(network((int(address), lengths[address.version]), strict=False))


def _prefix_lengths(prefix: int | str | None) -> dict[int, int] | None:
    if prefix is None:
        return None
    parts = [part.strip(" /") for part in str(prefix).split(",")]
    if len(parts) > 2 or not all(part.isdecimal() for part in parts) or int(parts[0]) > 32 or int(parts[-1]) > 128:
        raise InputError(f"--prefix is {prefix}; give an IPv4 prefix length such as 24, or both lengths such as 24,48")
    return {4: int(parts[0]), 6: int(parts[1]) if len(parts) == 2 else _IPV6_SUBNET}
