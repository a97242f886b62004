"""Write a file whole or not at all, and never over an input."""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath

# Enough random bytes in a draft's name that two writers do not meet.
_DRAFT_BYTES = 4
# A full disk, a full quota, and a limit on the size of files.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe, such as /dev/stdout
            with open(path, "wb") as stream:
                yield stream
            return
        target = Path(path).resolve()
        draft = target.with_name(f".{target.name}.{secrets.token_hex(_DRAFT_BYTES)}.part")
        try:
            with open(draft, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
        _sync_folder(target.parent)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); {_remedy(path, error)}") from None


def _remedy(path: FilePath, error: OSError) -> str:
    if error.errno not in _NO_ROOM:
        return "choose another place"
    remedy = "free some space, or raise the quota or the limit on file sizes"
    return f"the old file is as it was; {remedy}" if os.path.isfile(path) else remedy


def _sync_folder(folder: Path) -> None:
    """So that the new name outlasts a power cut. Windows and some file systems cannot, and the file is whole anyway."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_drafts(path: FilePath) -> None:
    """Remove what killed writers of this file left. No other process may be writing it."""
    target = Path(path).resolve()
    draft_name = re.compile(rf"\.{re.escape(target.name)}\.[0-9a-f]{{{2 * _DRAFT_BYTES}}}\.part")
    for draft in target.parent.glob(".*.part"):
        if draft_name.fullmatch(draft.name):
            with suppress(OSError):  # one that stays only takes up room
                draft.unlink()


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuse, before any work is done, an output that is an input, another output, or in no folder."""
    taken = [Path(path) for path in inputs if path and str(path) != "-"]
    for output in (Path(path) for path in outputs if path and str(path) != "-"):
        for other in taken:
            if output.resolve() == other.resolve() or (output.exists() and other.exists() and output.samefile(other)):
                raise InputError(f"{output}: this command also reads or writes that file; choose another name")
        if output.is_dir() or not output.resolve().parent.is_dir():
            raise InputError(f"{output}: cannot be written; name a file in a folder that exists")
        taken.append(output)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder ({error.strerror}); choose another place") from None
