"""Any input as tables, and each table as batches of raw columns, told apart by content."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.io.account import Account
from jaxnet.io.sources import foreign, frames, streams
from jaxnet.io.sources.ahead import read_ahead
from jaxnet.io.sources.batch import Batch, Empty, NoHeader, NotTraffic, Recogniser, Unrecognised
from jaxnet.io.sources.delimited import headers
from jaxnet.io.sources.json import logs, splitting, wrappers
from jaxnet.io.sources.packed import archives

_PARQUET = b"PAR1"
# Text is told apart by its first line or, as a JSON array may be all one line, by this much. Any few bytes would do.
_OPENING_BYTES = 4096
_REMARKS_BEFORE_JSON = re.compile(rb"(?:\s*+(?://|#|```)[^\r\n]*+)++\s*+(?=\{|\[\s*\{)")

_Read: TypeAlias = Callable[[Recogniser, Account], Iterator[Batch]]


class Part(NamedTuple):
    """One table of an input: all of it, a file in an archive, or a sheet."""

    batches: _Read  # raises NoHeader if nothing in it is recognised
    names: tuple[str, ...] = ()  # within the input
    places: tuple[int, ...] = ()  # of its file, within archives
    is_sheet: bool = False


def parts(
    source: FilePath | Table,
    *,
    encoding: str | None = None,
    live: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Iterator[Part]:
    """Each can be read until the next is asked for. `progress` is told of bytes read."""
    if not isinstance(source, str | os.PathLike):
        yield Part(lambda recogniser, _: frames.from_frame(source, recogniser))
        return
    with closing(streams.Stream(source, live)) as stream:
        done = 0

        def telling(read: _Read, recogniser: Recogniser, account: Account) -> Iterator[Batch]:
            nonlocal done
            counting_in = partial(read, recogniser)
            for batch in read_ahead(counting_in, account) if stream.is_large_file else counting_in(account):
                yield batch
                if progress and (position := stream.position()) > done:
                    progress(position - done)
                    done = position

        for member in archives.members(stream):
            for part in _parts_of(member, encoding):
                yield part._replace(batches=partial(telling, part.batches))


def batches(
    source: FilePath | Table, recogniser: Recogniser, account: Account, *, encoding: str | None = None
) -> Iterator[Batch]:
    """The one table in the source that is recognised. Raises NoHeader if there is none."""
    refusals: list[NoHeader | NotTraffic] = []
    found = None
    for part in parts(source, encoding=encoding):
        try:
            for batch in part.batches(recogniser, account):
                if found not in (None, part.names):
                    raise InputError(f"holds two such tables, {found[-1]!r} and {part.names[-1]!r}; give one alone")
                found = part.names
                yield batch
        except (NoHeader, NotTraffic) as refusal:
            refusals.append(refusal)
    if refusals and found is None:
        raise refusals[0]


def _parts_of(member: archives.Member, encoding: str | None) -> Iterator[Part]:
    if member.kind != "workbook":
        yield Part(partial(_from_file, member, encoding), member.names, member.places)
        return
    from jaxnet.io.sources.packed import workbooks  # few runs need calamine loaded

    try:
        for name, pieces in workbooks.sheets(member.stream.seekable_source()):
            yield Part(partial(_from_text, pieces, False), (*member.names, name), member.places, is_sheet=True)
    except NotTraffic as refusal:  # such as a Word file, which starts as an old workbook does
        yield Part(partial(_refuse, refusal), member.names, member.places)


def _refuse(refusal: NotTraffic, recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    raise refusal


def _from_file(
    member: archives.Member, encoding: str | None, recogniser: Recogniser, account: Account
) -> Iterator[Batch]:
    stream = member.stream
    if member.kind == "nothing":
        raise Empty("is an archive with no files")
    if member.kind == "arrays":
        return frames.from_npz(stream.seekable_source(), stream.allowance)
    if stream.head.startswith(_PARQUET):
        return frames.from_parquet(stream.seekable_source(), recogniser)
    foreign.check_signature(stream.head)
    return _from_text(stream.text(encoding), stream.live, recogniser, account)


def _from_text(pieces: Iterator[bytes], live: bool, recogniser: Recogniser, account: Account) -> Iterator[Batch]:
    opening = _opening(pieces)
    if remarks := _REMARKS_BEFORE_JSON.match(opening):
        opening = opening[remarks.end() :]
    start = opening.lstrip()[:_OPENING_BYTES]
    if not start:
        raise Empty("is empty")
    foreign.check_signature(start)
    pieces = chain([opening], pieces)
    head = opening[: wrappers.WITHIN_BYTES]
    del opening  # it is a whole block, and this frame lives as long as the file
    for own in recogniser.own_readers:
        if own.claims(start):
            yield from own.read(pieces, recogniser, account)
            return
    is_array = _starts_array(start, recogniser)
    if is_array or start.startswith(b"{"):
        if is_array or splitting.is_spread(start):
            pieces = splitting.as_lines(pieces, ignored=recogniser.empty_reports)
        try:
            yield from logs.batches(streams.lines(pieces), recogniser, account)
        except (NoHeader, Unrecognised, splitting.RecordTooLong) as error:
            if advice := wrappers.advice(head):
                kind = InputError if isinstance(error, splitting.RecordTooLong) else Unrecognised
                raise kind(advice) from None
            raise
        return
    try:
        yield from headers.batches(streams.lines(pieces), recogniser, account, live)
    except (NoHeader, Unrecognised):
        foreign.check_is_text(start)
        raise


def _starts_array(start: bytes, recogniser: Recogniser) -> bool:
    inside = start[1:].lstrip()
    return start.startswith(b"[") and (not inside or inside.startswith((b"{", b"]", b"[", *recogniser.empty_reports)))


def _opening(pieces: Iterator[bytes]) -> bytes:
    """Take pieces up to the end of the first line that is not blank."""
    opening = b""
    for piece in pieces:
        opening = opening + piece if opening.strip() else piece
        start = opening.lstrip()
        if b"\n" in start or b"\r" in start or len(start) > _OPENING_BYTES:
            break
    return opening
