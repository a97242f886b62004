"""Where JSON records begin and end, and how deep they go, found without parsing them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_JSON_DEPTH, MAX_LINE_BYTES

_BRACE_BIT = 0x20  # set it, and [ and ] become { and }


class _Punctuation(NamedTuple):
    """The brackets and commas outside strings."""

    places: Ints
    depth: Ints  # after each
    is_comma: Bools


def _punctuation(data: bytes) -> _Punctuation:
    """Refuses data that nests too deeply."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    codes = np.frombuffer(data, np.uint8)
    braces = codes | _BRACE_BIT
    places = np.flatnonzero((braces == ord("{")) | (braces == ord("}")) | (codes == ord(",")) | (codes == ord('"')))
    is_quote = codes[places] == ord('"')
    places = places[~is_quote & (np.cumsum(is_quote) % 2 == 0)]
    depth = np.cumsum((braces[places] == ord("{")).astype(np.int32) - (braces[places] == ord("}")))
    if len(depth) and depth.max() > MAX_JSON_DEPTH:
        raise InputError(f"nests JSON deeper than the limit of {MAX_JSON_DEPTH} levels; check that it is a log")
    return _Punctuation(places, depth, codes[places] == ord(","))


def check_depth(block: bytes) -> None:
    """Refuse lines that nest too deeply. Only a line with that many opening brackets needs a closer look."""
    codes = np.frombuffer(block, np.uint8)
    line_ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
    openings = np.flatnonzero((codes | _BRACE_BIT) == ord("{"))
    opened = np.diff(np.searchsorted(openings, line_ends), prepend=0)
    for line in np.flatnonzero(opened > MAX_JSON_DEPTH):
        start = line_ends[line - 1] if line else 0
        _punctuation(block[start : line_ends[line]])


def as_lines(pieces: Iterator[bytes], in_array: bool) -> Iterator[bytes]:
    """An array of objects, or objects spread over many lines, with one object on each line."""
    rest = b""
    reopening = b""  # stands for the array's bracket once that has been passed
    for piece in pieces:
        data = reopening + rest + piece
        lines, used = _whole_records(data, in_array)
        if used:
            yield lines
            rest = data[used:]
            reopening = b"[" if in_array else b""
        else:
            rest = data[len(reopening) :]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(
                f"has a JSON record longer than the limit of {MAX_LINE_BYTES:,} bytes; "
                "give an array or lines of flat records"
            )
    yield rest.strip(b" \t\r\n,[]").replace(b"\n", b" ").replace(b"\r", b" ")


def _whole_records(data: bytes, in_array: bool) -> tuple[bytes, int]:
    """The records that end within the data, one on each line, and how many of its bytes they took."""
    places, depth, is_comma = _punctuation(data)
    codes = np.frombuffer(data, np.uint8).copy()
    outer_depth = 1 if in_array else 0
    closes_object = codes[places] == ord("}")
    ends = places[closes_object & (depth == outer_depth)] + 1
    if not len(ends):
        return b"", 0
    between_records = is_comma & (depth <= outer_depth)
    if in_array:
        # The array's own brackets: the depth is 1 after its [ and 0 after its ].
        between_records |= (depth == (codes[places] == ord("["))) & ~is_comma & ~closes_object
    codes[(codes == ord("\n")) | (codes == ord("\r"))] = ord(" ")
    codes[places[between_records]] = ord(" ")
    return np.insert(codes[: ends[-1]], ends, ord("\n")).tobytes(), int(ends[-1])
