"""A file or standard input as blocks of whole lines: decompressed, in UTF-8, with plain line ends."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import cast

import pyarrow as pa

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.core.types import FilePath
from jaxnet.io.account import Account
from jaxnet.io.sources.cells import decode
from jaxnet.io.sources.inputs import STANDARD_INPUT

# Larger blocks spend less time in Python for each row, and take more memory. Chosen by judgement.
BLOCK_BYTES = 8 << 20
# A quote that has been open for longer is taken as a stray one, not as a cell with line breaks. Chosen by judgement.
_LONGEST_QUOTED_BYTES = 4096
_HEAD_BYTES = 4  # the longest of the signatures and byte-order marks that are looked for
_GZIP = b"\x1f\x8b"
_ZSTD = b"\x28\xb5\x2f\xfd"
# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (OSError, EOFError, zlib.error, pa.ArrowException)


class _Rewound(io.RawIOBase):
    """A stream with the bytes already taken from it put back. A read returns what has arrived."""

    def __init__(self, head: bytes, read_rest: Callable[[int], bytes]) -> None:
        self.head = head
        self.read_rest = read_rest

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            size = BLOCK_BYTES
        if not self.head:
            return self.read_rest(size)
        taken, self.head = self.head[:size], self.head[size:]
        return taken


class Stream:
    """An open input. `head` holds its first bytes after decompression. A `live` one never waits for a full block."""

    def __init__(self, path: FilePath, live: bool = False) -> None:
        self.live = live
        self.is_stdin = str(path) == STANDARD_INPUT
        try:
            # The type that is declared for standard input lacks `read1`.
            self.file = cast(io.BufferedReader, sys.stdin.buffer) if self.is_stdin else open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot be opened ({error.strerror}); check the path") from None
        self.head = self.file.read(_HEAD_BYTES)
        self.compressed = self.head.startswith((_GZIP, _ZSTD))
        self._body = _Rewound(self.head, self.file.read1)
        if self.compressed:
            self._decompress()

    def _decompress(self) -> None:
        if self.head.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=self._body, mode="rb")
            read_arrived = content.read1
        else:
            content = pa.CompressedInputStream(self._body, "zstd")
            read_arrived = content.read
        self.head = _guarded(content.read, _HEAD_BYTES)
        self._body = _Rewound(self.head, read_arrived)

    def close(self) -> None:
        if not self.is_stdin:
            self.file.close()

    def position(self) -> int:
        return self.file.tell() if self.file.seekable() else 0

    def seekable_source(self) -> io.BufferedReader | io.BytesIO:
        """The content for formats that are read from their end."""
        if not self.compressed and self.file.seekable():
            self.file.seek(0)
            return self.file
        return io.BytesIO(b"".join(iter(self._read, b"")))

    def _read(self) -> bytes:
        parts = [_guarded(self._body.read, BLOCK_BYTES)]
        size = len(parts[0])
        while not self.live and parts[-1] and size < BLOCK_BYTES:
            parts.append(_guarded(self._body.read, BLOCK_BYTES - size))
            size += len(parts[-1])
        return b"".join(parts)

    def text(self, encoding: str | None) -> Iterator[bytes]:
        """The content in pieces. With no mark and no `encoding`, the bytes pass through as they are."""
        encoding = _encoding_of(self.head, encoding)
        decoder = _decoder(encoding) if encoding else None
        held = b""
        for piece in iter(self._read, b""):
            try:
                piece = held + (decoder.decode(piece).encode() if decoder else piece)
            except UnicodeError as error:
                raise InputError(
                    f"is not {encoding} throughout ({error}); name the right one with --encoding"
                ) from None
            # Joined files repeat the byte-order mark, so it goes wherever it stands.
            held = _unfinished_mark(piece)
            piece = piece[: len(piece) - len(held)]
            if codecs.BOM_UTF8[:1] in piece:  # one byte is quicker to look for than three
                piece = piece.replace(codecs.BOM_UTF8, b"")
            yield piece
        yield held


def _guarded(read: Callable[[int], bytes], size: int) -> bytes:
    try:
        return bytes(read(size))
    except _DAMAGE as error:
        raise InputError(f"is damaged or cut off ({error}); copy or export it again") from None


def _encoding_of(head: bytes, given: str | None) -> str | None:
    """The encoding to convert from, if any. A byte-order mark overrules the user."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    if head.startswith(codecs.BOM_UTF8):
        return None
    if given is None and len(head) == _HEAD_BYTES and head.count(0) == 2:
        # In UTF-16, every other byte of plain text is zero.
        if head[::2] == b"\0\0":
            return "utf-16-be"
        if head[1::2] == b"\0\0":
            return "utf-16-le"
    return given


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b"a".decode(encoding, "ignore")  # refuses codecs that are not for text, such as base64
        return codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown; try cp1252, cp1250 or utf-16") from None


def _unfinished_mark(piece: bytes) -> bytes:
    """The end of a piece, if the next piece could make it a byte-order mark."""
    for start in (codecs.BOM_UTF8[:2], codecs.BOM_UTF8[:1]):
        if piece.endswith(start):
            return start
    return b""


def read_text(path: FilePath, encoding: str | None) -> str:
    """The whole of a small file."""
    with closing(Stream(path)) as stream:
        return decode(b"".join(stream.text(encoding)), Account())


def lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks that end at a line end, but for the last. A quoted line break stays inside its block."""
    rest = b""
    for piece in pieces:
        block = rest + piece
        if b"\r" in block and b"\n" not in block.rstrip(b"\n"):
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = _end_of_last_row(block)
        _check_line_length(block)
        block, rest = block[:cut], block[cut:]
        if block:
            yield block
    if rest.strip(b" \t\r\x1a\0"):
        yield rest


def _end_of_last_row(block: bytes) -> int:
    end = block.rfind(b"\n") + 1
    in_quotes = b'"' in block and block.count(b'"', 0, end) % 2 == 1
    if not in_quotes or block.startswith(b"{"):  # JSON strings hold no line breaks
        return end
    last_quote = block.rfind(b'"', 0, end)
    row_start = block.rfind(b"\n", 0, last_quote) + 1
    if end - row_start < _LONGEST_QUOTED_BYTES and block.count(b'"', 0, row_start) % 2 == 0:
        return row_start
    return end


def _check_line_length(block: bytes) -> None:
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        end = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise InputError(
                f"has a line longer than the limit of {MAX_LINE_BYTES:,} bytes; check that it is a table or a log"
            )
        start = end + 1
