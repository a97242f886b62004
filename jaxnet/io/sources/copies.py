"""Which inputs only repeat another: a path given twice, a packed copy, or a copy made before a log had grown."""

import codecs
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import cmp_to_key
from typing import NamedTuple, TypeAlias

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.io.sources.inputs import STANDARD_INPUT, name_of
from jaxnet.io.sources.packed import archives
from jaxnet.io.sources.streams import Stream

# Files are compared by this much, and further only if it is the same. More than most headers, by judgement.
_OPENING_BYTES = 4096
_PIECE_BYTES = 1 << 16  # any size would do

_Place: TypeAlias = tuple[int, tuple[int, ...]]  # among the inputs, and then within archives
# Those of an input's files that are copies, by their places within it, each with the name of its original.
Copies: TypeAlias = dict[tuple[int, ...], str]


class _File(NamedTuple):
    place: _Place
    path: FilePath
    name: str
    opening: bytes


class _Comparison(NamedTuple):
    order: int  # as of two strings of bytes: negative if the first comes first
    is_start: bool = False  # whether the second starts with all of the first


def copies_among(inputs: Sequence[FilePath | Table]) -> list[Copies]:
    """For each input. Of equal files, the first is the original."""
    files = [file for at, source in enumerate(inputs) for file in _files_in(at, source)]
    files.reverse()  # so that the first of equal files is sorted last
    # In this order, a file that others start with comes just before one of them.
    files.sort(key=cmp_to_key(_order_of_files))
    originals: dict[_Place, str] = {}
    for at in reversed(range(len(files) - 1)):
        file, following = files[at : at + 2]
        if _compare(file, following).is_start:
            originals[file.place] = originals.get(following.place, following.name)
    copies: list[Copies] = [{} for _ in inputs]
    for (at, places), original in originals.items():
        copies[at][places] = original
    return copies


def _files_in(at: int, source: FilePath | Table) -> Iterator[_File]:
    """None for a pipe, which cannot be read twice. A fault is left for the reading to report."""
    if not isinstance(source, str | os.PathLike) or str(source) == STANDARD_INPUT or not os.path.isfile(source):
        return
    with suppress(InputError), closing(Stream(source)) as stream:
        for member in archives.members(stream):
            opening = b""
            for piece in _content(member):
                opening += piece
                if len(opening) >= _OPENING_BYTES:
                    break
            if opening.strip():
                yield _File((at, member.places), source, name_of(source, member.names), opening[:_OPENING_BYTES])


def _content(member: archives.Member) -> Iterator[bytes]:
    """Without what Windows adds to a copy."""
    pieces = member.stream.pieces(_PIECE_BYTES)
    first = next(pieces, b"")
    yield first.removeprefix(codecs.BOM_UTF8).replace(b"\r", b"")
    yield from (piece.replace(b"\r", b"") for piece in pieces)


def _read_again(file: _File) -> Iterator[bytes]:
    _, places = file.place
    with closing(Stream(file.path)) as stream:
        for member in archives.members(stream, only=places):
            yield from filter(None, _content(member))


def _order_of_files(one: _File, other: _File) -> int:
    return _compare(one, other).order


def _compare(one: _File, other: _File) -> _Comparison:
    if one.opening == other.opening and len(one.opening) == _OPENING_BYTES:
        try:
            return _compare_whole(_read_again(one), _read_again(other))
        except InputError:
            return _Comparison(0)
    # In a short file, the last name or number might only be the start of the other's.
    is_start = (other.opening + b"\n").startswith(one.opening.removesuffix(b"\n") + b"\n")
    return _Comparison(_order(one.opening, other.opening), is_start)


def _compare_whole(one: Iterator[bytes], other: Iterator[bytes]) -> _Comparison:
    left = right = b""
    while True:
        left = left or next(one, b"")
        right = right or next(other, b"")
        shared = min(len(left), len(right))
        if not shared or left[:shared] != right[:shared]:
            return _Comparison(_order(left, right), is_start=not left)
        left, right = left[shared:], right[shared:]


def _order(one: bytes, other: bytes) -> int:
    return (one > other) - (one < other)
