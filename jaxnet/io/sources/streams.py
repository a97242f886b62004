"""A file or standard input as blocks of whole lines: decompressed, in UTF-8, with plain line ends."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LINE_BYTES

BLOCK_BYTES = 8 << 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DAMAGE = (OSError, EOFError, zlib.error, pa.ArrowException)


def expand(data: Any) -> list[Any]:
    """Paths and tables as a list, with each folder replaced by its files."""
    found = []
    for item in data if isinstance(data, list | tuple) else [data]:
        if isinstance(item, str | os.PathLike) and Path(item).is_dir():
            visible = (
                path
                for path in Path(item).rglob("*")
                if not any(part[0] in "._" for part in path.relative_to(item).parts)
            )
            files = sorted(path for path in visible if path.is_file())
            if not files:
                raise InputError(f"{item}: the folder has no files")
            found += files
        else:
            found.append(item)
    return found


class _Rewound(io.RawIOBase):
    """A stream with the bytes already taken from it put back. A read returns what has arrived."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self.head, self.read_rest = (
            head,
            getattr(rest, "read1", None) if not isinstance(rest, pa.NativeFile) else rest.read,
        )

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        size = BLOCK_BYTES if size < 0 else size
        if self.head:
            taken, self.head = self.head[:size], self.head[size:]
            return taken
        return self.read_rest(size) if self.read_rest else b""


class Stream:
    """An open input. `head` holds its first bytes after decompression."""

    def __init__(self, path: Any, live: bool = False) -> None:
        self.live, self.is_stdin = live, str(path) == "-"
        self.name = "standard input" if self.is_stdin else str(path)
        try:
            self.file: Any = sys.stdin.buffer if self.is_stdin else open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot be opened ({error.strerror}); check the path") from None
        self.head = self.file.read(4)
        self.compressed = self.head.startswith((b"\x1f\x8b", b"\x28\xb5\x2f\xfd"))
        self._body: Any = _Rewound(self.head, self.file)
        if self.compressed:
            unzip = (
                gzip.GzipFile(fileobj=self._body)
                if self.head[0] == 0x1F
                else pa.CompressedInputStream(self._body, "zstd")
            )
            self.head = self._guarded(unzip.read, 4)
            self._body = _Rewound(self.head, unzip)

    def close(self) -> None:
        if not self.is_stdin:
            self.file.close()

    def position(self) -> int:
        return int(self.file.tell()) if self.file.seekable() else 0

    def seekable_source(self) -> Any:
        """The content for formats that are read from their end."""
        if not self.compressed and self.file.seekable():
            self.file.seek(0)
            return self.file
        return io.BytesIO(b"".join(iter(self._read, b"")))

    def _guarded(self, read: Any, size: int) -> bytes:
        try:
            return bytes(read(size))
        except _DAMAGE as error:
            raise InputError(f"is damaged or cut off ({error}); copy or export it again") from None

    def _read(self) -> bytes:
        parts = [self._guarded(self._body.read, BLOCK_BYTES)]
        size = len(parts[0])
        while not self.live and parts[-1] and size < BLOCK_BYTES:
            parts.append(self._guarded(self._body.read, BLOCK_BYTES - size))
            size += len(parts[-1])
        return b"".join(parts)

    def text(self, encoding: str | None) -> Iterator[bytes]:
        """The content in pieces. With no mark and no `encoding`, the bytes pass through as they are."""
        marked = next((name for mark, name in _MARKS if self.head.startswith(mark)), None)
        if marked is None and encoding is None and len(self.head) == 4 and self.head.count(0) == 2:
            marked = {b"\0\0": "utf-16-be"}.get(self.head[::2], "utf-16-le" if self.head[1::2] == b"\0\0" else None)
        encoding = marked or (None if self.head.startswith(codecs.BOM_UTF8) else encoding)
        try:
            decoder = (
                encoding and b"a".decode(encoding, "ignore") is not None and codecs.getincrementaldecoder(encoding)()
            )
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown; try cp1252, cp1250 or utf-16") from None
        held = b""
        for piece in iter(self._read, b""):
            try:
                piece = held + (decoder.decode(piece).encode() if decoder else piece)
            except UnicodeError as error:
                raise InputError(
                    f"is not {encoding} throughout ({error}); name the right one with --encoding"
                ) from None
            # Joined files repeat the byte-order mark, so it goes wherever it stands.
            held = piece[-2:] if piece.endswith(codecs.BOM_UTF8[:2]) else piece[-1:] if piece.endswith(b"\xef") else b""
            piece = piece[: len(piece) - len(held)]
            if b"\xef" in piece:
                piece = piece.replace(codecs.BOM_UTF8, b"")
            yield piece
        yield held


def lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks that end at a line end, but for the last. A quoted line break stays inside its block."""
    rest = b""
    for piece in pieces:
        block = rest + piece
        if b"\r" in block and b"\n" not in block.rstrip(b"\n"):
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = block.rfind(b"\n") + 1
        if b'"' in block and block.count(b'"', 0, cut) % 2 and not block.startswith(b"{"):
            opening = block.rfind(b"\n", 0, block.rfind(b'"', 0, cut)) + 1
            if cut - opening < 4096 and not block.count(b'"', 0, opening) % 2:
                cut = opening
        check_line_length(block)
        block, rest = block[:cut], block[cut:]
        if block:
            yield block
    if rest.strip(b" \t\r\x1a\0"):
        yield rest


def check_line_length(block: bytes) -> None:
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        end = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise InputError(
                f"has a line longer than the limit of {MAX_LINE_BYTES:,} bytes; check that it is a table or a log"
            )
        start = end + 1
