"""Keep two processes from sharing a state file."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from jaxnet.core.atomic import remove_drafts
from jaxnet.core.errors import InputError


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Have the file to oneself, or fail at once. It need not exist yet.

    The lock is the operating system's, so it ends with its process, and a command that the process starts lacks it.
    It is taken on a hidden file beside this one, since each save replaces the state itself.
    """
    target = Path(os.path.realpath(path))
    lock = FileLock(target.with_name(f".{target.name}.lock"), timeout=0)
    try:
        _check_folder(target.parent)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{path}: another process is using this state; wait for it to end, stop it, or give another --state"
        ) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be locked ({error.strerror}: {error.filename or lock.lock_file}); "
            "keep the state in a folder that exists, and where you may write"
        ) from None
    try:
        remove_drafts(target)
        yield
    finally:
        lock.release()


def _check_folder(folder: Path) -> None:
    """filelock would make a missing folder, and would take an old lock file in one where no state can be saved."""
    if not folder.is_dir():
        raise OSError(errno.ENOENT, "no such folder", str(folder))
    if not os.access(folder, os.W_OK):
        raise OSError(errno.EACCES, "read-only folder", str(folder))
