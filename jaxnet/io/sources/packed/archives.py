"""The files in a zip archive, one after another, each unpacked as it is read."""

import copy
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, Literal, NamedTuple

from jaxnet.core.errors import InputError
from jaxnet.io.sources.inputs import is_hidden
from jaxnet.io.sources.streams import MAX_PACKINGS, Stream

_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # the second is an empty archive's
_OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_SHOW_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # .xlsx, .xlsb and .ods
_ENCRYPTED = 1  # among a member's flags
_DAMAGE = (zipfile.BadZipFile, OSError, EOFError, ValueError, OverflowError, NotImplementedError)


class Member(NamedTuple):
    """A file that is no archive of others. One that was not in an archive has no `names` and no `places`."""

    stream: Stream
    kind: Literal["file", "workbook", "arrays", "nothing"] = "file"
    names: tuple[str, ...] = ()  # its own, after those of the archives around it
    places: tuple[int, ...] = ()  # the same as positions, by which it can be found again


def members(stream: Stream, only: tuple[int, ...] = ()) -> Iterator[Member]:
    """Each is open until the next is asked for. `only` picks one by its `places`."""
    return _members(Member(stream), only)


def _members(outer: Member, only: tuple[int, ...]) -> Iterator[Member]:
    stream = outer.stream
    if not stream.head.startswith(_SIGNATURES):
        yield outer._replace(kind="workbook" if stream.head.startswith(_OLD_EXCEL) else "file")
        return
    if len(outer.names) >= MAX_PACKINGS:
        raise InputError(f"has archives within archives past the limit of {MAX_PACKINGS} levels; unpack it")
    with _refusing_damage():
        archive = zipfile.ZipFile(stream.seekable_source())
    entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    if entries and all(entry.filename.endswith(".npy") for entry in entries):
        yield outer._replace(kind="arrays")
        return
    # zipfile gives no more of a member than its stated size.
    stream.allowance.spend(sum(entry.file_size for entry in entries))
    if _SHOW_A_WORKBOOK.intersection(archive.namelist()):
        yield outer._replace(kind="workbook")
        return
    entries = sorted((entry for entry in entries if not is_hidden(entry.filename)), key=lambda entry: entry.filename)
    if not entries:
        yield outer._replace(kind="nothing")
    for at in only[:1] or range(len(entries)):
        with _opened(archive, entries[at]) as file, closing(Stream(file, allowance=stream.allowance)) as inner:
            member = Member(inner, names=(*outer.names, entries[at].filename), places=(*outer.places, at))
            yield from _members(member, only[1:])


def _opened(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & _ENCRYPTED:
        raise InputError(f"has {entry.filename!r} under a password; unpack it with `unzip`, and give what it holds")
    if entry.compress_type == zipfile.ZIP_BZIP2:
        # zipfile would unpack each piece whole, however large. Taken as stored, it is an ordinary bzip2 file.
        entry = copy.copy(entry)
        entry.compress_type = zipfile.ZIP_STORED
        entry.file_size = entry.compress_size
        del entry.CRC
    with _refusing_damage():
        return archive.open(entry)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"is a zip file that is damaged, cut off or packed in a rare way ({str(error)[:120]!r}); "
            "copy it again, or unpack it with `unzip` and give what it holds"
        ) from None
