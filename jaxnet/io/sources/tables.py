"""Any input as batches of raw columns, told apart by content."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.io.account import Account
from jaxnet.io.sources import frames, json_logs, json_structure, streams
from jaxnet.io.sources.batch import Batch, Recogniser
from jaxnet.io.sources.delimited import headers

_PARQUET = b"PAR1"
_ZIP = b"PK\x03\x04"
# Text is told apart by its first line or, as a JSON array may be all one line, by this much. Any few bytes would do.
_OPENING_BYTES = 4096


def batches(
    source: FilePath | Table,
    recogniser: Recogniser,
    account: Account,
    *,
    encoding: str | None = None,
    live: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Iterator[Batch]:
    """Raises NoHeader if nothing in the source is recognised. `progress` is told of bytes read."""
    if not isinstance(source, str | os.PathLike):
        yield from frames.from_frame(source, recogniser, account)
        return
    with closing(streams.Stream(source, live)) as stream:
        done = 0
        for batch in _from_stream(stream, recogniser, account, encoding):
            yield batch
            if progress and stream.position() > done:
                progress(stream.position() - done)
                done = stream.position()


def _from_stream(
    stream: streams.Stream, recogniser: Recogniser, account: Account, encoding: str | None
) -> Iterator[Batch]:
    if stream.head == _PARQUET:
        return frames.from_parquet(stream.seekable_source(), recogniser, account)
    if stream.head == _ZIP:
        return frames.from_npz(stream.seekable_source())
    pieces = stream.text(encoding)
    opening = _opening(pieces)
    pieces = chain([opening], pieces)
    start = opening.lstrip()
    if not start:
        raise InputError("is empty")
    is_array = start.startswith(b"[") and start[1:].lstrip()[:1] in (b"{", b"]", b"[", b"")
    if not is_array and not start.startswith(b"{"):
        return headers.batches(streams.lines(pieces), recogniser, account, stream.live)
    if is_array or start.splitlines()[0].strip() == b"{":
        pieces = json_structure.as_lines(pieces, is_array)
    return json_logs.batches(streams.lines(pieces), recogniser, account)


def _opening(pieces: Iterator[bytes]) -> bytes:
    """Take pieces up to the end of the first line that is not blank."""
    opening = b""
    for piece in pieces:
        opening += piece
        start = opening.lstrip()
        if b"\n" in start or b"\r" in start or len(opening) > _OPENING_BYTES:
            break
    return opening
