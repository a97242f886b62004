"""gzip, zstd, bzip2 and xz, each known by its first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import pyarrow as pa

from jaxnet.core.errors import InputError
from jaxnet.io.sources.packed.allowance import Allowance

Read: TypeAlias = Callable[[int], bytes]  # gives up to so many bytes, and none only at the end

_PIECE_BYTES = 1 << 20  # unpacked at a time. Any size far below the allowance would do.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_CODECS: dict[bytes, Callable[["Rewound"], Read]] = {
    rb"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed, mode="rb").read1,
    # pzstd starts with a frame that is to be skipped.
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": lambda packed: pa.CompressedInputStream(packed, "zstd").read,
    # With the mark of a block or of the end, as "BZh1" alone could be text.
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": lambda packed: _Streams(packed, bz2.BZ2Decompressor).read,
    rb"\xfd7zXZ\x00": lambda packed: _Streams(packed, partial(lzma.LZMADecompressor, lzma.FORMAT_XZ)).read,
}


class Rewound(io.RawIOBase):
    """A stream with the bytes already taken from it put back. A read returns what has arrived."""

    def __init__(self, head: bytes, read_rest: Read) -> None:
        self._head = head
        self._read_rest = read_rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            size = _PIECE_BYTES
        arrived = self._head or self._read_rest(size)
        self._head = arrived[size:]
        return arrived[:size]


class _Streams:
    """Streams one after another, as pbzip2 and `cat` join them, with any padding of zeros between.

    BZ2File and LZMAFile take padding, or a later stream whose start is damaged, for the end of the file.
    """

    def __init__(self, packed: Rewound, start: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]) -> None:
        self._packed = packed
        self._start = start
        self._stream = start()

    def read(self, size: int) -> bytes:
        while True:
            data = b""
            if self._stream.eof:
                if not (data := self._after_padding()):
                    return b""
                self._stream = self._start()
            elif self._stream.needs_input and not (data := self._packed.read(io.DEFAULT_BUFFER_SIZE)):
                raise EOFError("it ends within a compressed stream")
            if piece := self._stream.decompress(data, size):
                return piece

    def _after_padding(self) -> bytes:
        data = self._stream.unused_data.lstrip(b"\0")
        while not data and (more := self._packed.read(io.DEFAULT_BUFFER_SIZE)):
            data = more.lstrip(b"\0")
        return data


def guarded(read: Read, size: int) -> bytes:
    try:
        return bytes(read(size))
    except _DAMAGE as error:
        raise InputError(f"is damaged or cut off ({error}); copy or export it again") from None


def decompressed(head: bytes, packed: Rewound, allowance: Allowance) -> Read | None:
    """None if the content, which starts with `head`, is not compressed."""
    for signature, opener in _CODECS.items():
        if re.match(signature, head):
            pieces = _allowed(opener(packed), allowance)
            return lambda _: next(pieces, b"")
    return None


def _allowed(read: Read, allowance: Allowance) -> Iterator[bytes]:
    """Pieces are held back while they unpack suspiciously far, so a refusal need not wait for them to be parsed."""
    held = []
    while piece := guarded(read, _PIECE_BYTES):
        allowance.spend(len(piece))
        held.append(piece)
        if not allowance.is_past_ratio:
            yield from held
            held = []
    yield from held
