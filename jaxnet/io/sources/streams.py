"""A file or standard input as blocks of whole lines: decompressed, in UTF-8, with plain line ends."""

import codecs
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import IO, cast

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LINE_BYTES
from jaxnet.core.types import FilePath
from jaxnet.io.account import Account
from jaxnet.io.sources.batch import Unrecognised
from jaxnet.io.sources.cells import decode
from jaxnet.io.sources.inputs import STANDARD_INPUT
from jaxnet.io.sources.packed.allowance import Allowance
from jaxnet.io.sources.packed.compression import Read, Rewound, decompressed, guarded
from jaxnet.io.sources.pipe import Pipe

# Larger blocks spend less time in Python for each row, and take more memory. Chosen by judgement.
BLOCK_BYTES = 8 << 20
# A quote that has been open for longer is taken as a stray one, not as a cell with line breaks. Chosen by judgement.
_LONGEST_QUOTED_BYTES = 4096
# A year's zip of monthly zips has two levels. A file can be made to hold itself, so there must be a limit.
MAX_PACKINGS = 3
_LARGE_BYTES = 1 << 20  # less seldom fills two blocks, even if it is compressed
_HEAD_BYTES = 12  # the longest of the signatures that are looked for, pcapng's
_MARK_BYTES = 4  # the longest byte-order mark
_SECOND_LINE = re.compile(rb"\n[^\n]")
# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Stream:
    """An open input, or a file in an archive with that archive's `allowance`.

    `head` holds its first bytes after decompression. A `live` one never waits for a full block.
    """

    def __init__(self, source: FilePath | IO[bytes], live: bool = False, allowance: Allowance | None = None) -> None:
        self.live = live
        self.allowance = allowance or Allowance()
        self._closing = ExitStack()
        self._file = self._opened(source)
        self._read_arrived = source.read1 if isinstance(source, Pipe) else self._file.read1
        self._is_in_archive = allowance is not None
        # Going back in an archive's member means unpacking it again.
        self._size = 0 if self._is_in_archive else _size(self._file)
        self._can_seek = self._size > 0
        self.is_large_file = not live and self._size > _LARGE_BYTES
        try:
            self._start(self._read_stored)
        except InputError:
            self.close()
            raise

    def _opened(self, source: FilePath | IO[bytes]) -> io.BufferedReader:
        """The types that are declared for standard input and for a member lack `read1`."""
        if not isinstance(source, str | os.PathLike):
            return cast(io.BufferedReader, source)
        if str(source) == STANDARD_INPUT:
            return cast(io.BufferedReader, sys.stdin.buffer)
        try:
            return self._closing.enter_context(open(source, "rb"))
        except OSError as error:
            raise InputError(f"cannot be opened ({error.strerror}); check the path") from None

    def _read_stored(self, size: int) -> bytes:
        piece = self._read_arrived(size)
        if not self._is_in_archive:
            self.allowance.packed += len(piece)
        return piece

    def _start(self, read: Read) -> None:
        """Look at the first bytes, and again at those under each compression."""
        for _ in range(MAX_PACKINGS + 1):
            self.head = b""
            while len(self.head) < _HEAD_BYTES and (more := guarded(read, _HEAD_BYTES - len(self.head))):
                self.head += more
            self._body = Rewound(self.head, read)
            read_inner = decompressed(self.head, self._body, self.allowance)
            if read_inner is None:
                return
            read = read_inner
            self._can_seek = False
        raise InputError(f"is compressed more often than the limit of {MAX_PACKINGS} times; unpack it")

    def close(self) -> None:
        self._closing.close()

    def position(self) -> int:
        return self._file.tell() if self._file.seekable() else 0

    def seekable_source(self) -> IO[bytes]:
        """The content for formats that are read from their end. What cannot be gone back in is first kept on disk."""
        if not self._can_seek:
            try:
                kept = self._closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                kept.writelines(self.pieces(BLOCK_BYTES))
            except OSError as error:
                raise InputError(
                    f"needs a temporary file ({error.strerror}); set TMPDIR to a folder with room"
                ) from None
            self._file = cast(io.BufferedReader, kept)
            self._can_seek = True
        self.allowance.packed = max(self.allowance.packed, self._size)
        self._file.seek(0)
        return self._file

    def pieces(self, size: int) -> Iterator[bytes]:
        """The content as it is, in pieces of about this size."""
        if self._can_seek and not self.live:
            self._file.seek(0)
            return iter(lambda: guarded(self._read_to_line_end, size), b"")
        return iter(lambda: self._read(size), b"")

    def _read_to_line_end(self, size: int) -> bytes:
        """A piece of whole lines need not be cut and joined again, which would copy it twice."""
        start = self._file.tell()
        self._file.seek(start + size)
        size += len(self._file.readline(size))
        self._file.seek(start)
        return self._file.read(size)

    def _read(self, size: int) -> bytes:
        parts = [guarded(self._body.read, size)]
        missing = size - len(parts[0])
        while not self.live and parts[-1] and missing:
            parts.append(guarded(self._body.read, missing))
            missing -= len(parts[-1])
        return b"".join(parts)

    def text(self, encoding: str | None) -> Iterator[bytes]:
        """The content in pieces. With no mark and no `encoding`, the bytes pass through as they are."""
        encoding = _encoding_of(self.head[:_MARK_BYTES], encoding)
        decoder = _decoder(encoding) if encoding else None
        held = b""
        for piece in self.pieces(BLOCK_BYTES):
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


def _size(file: IO[bytes]) -> int:
    """0 for a pipe or a device, and for a file of which some has been read."""
    try:
        if file.tell():
            return 0
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
    except OSError:
        return 0
    return size


def _encoding_of(head: bytes, given: str | None) -> str | None:
    """The encoding to convert from, if any. A byte-order mark overrules the user."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    if head.startswith(codecs.BOM_UTF8):
        return None
    if given is None and len(head) == _MARK_BYTES and head.count(0) == 2:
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
        if not _SECOND_LINE.search(block) and b"\r" in block:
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
            kind = InputError if start else Unrecognised
            raise kind(
                f"has a line longer than the limit of {MAX_LINE_BYTES:,} bytes; check that it is a table or a log"
            )
        start = end + 1
