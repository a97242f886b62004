"""The inputs that a user gives: listing them, and naming them in messages."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table

STANDARD_INPUT = "-"


@dataclass(frozen=True)
class InFolder(os.PathLike[str]):
    """A file that the user did not name, and which may therefore be anything."""

    path: Path
    folder: FilePath

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__


def expand(data: FilePath | Table | Sequence[FilePath | Table]) -> list[FilePath | Table]:
    """Paths and tables as a list, with each folder replaced by its files."""
    found: list[FilePath | Table] = []
    for item in data if isinstance(data, list | tuple) else [data]:
        if isinstance(item, str | os.PathLike) and Path(item).is_dir():
            found += _files_in(item)
        else:
            found.append(item)
    return found


def _files_in(folder: FilePath) -> list[InFolder]:
    paths = sorted(path for path in Path(folder).rglob("*") if not is_hidden(path.relative_to(folder).as_posix()))
    files = [InFolder(path, folder) for path in paths if path.is_file()]
    if not files:
        raise InputError(f"{folder}: the folder has no files")
    return files


def folder_of(source: FilePath | Table) -> str | None:
    """The folder that was given for this file, if any."""
    return str(source.folder) if isinstance(source, InFolder) else None


def is_hidden(path: str) -> bool:
    """For a path within a folder or an archive, such as .DS_Store, __MACOSX/a.csv, or Excel's lock ~$a.xlsx."""
    return any(part.startswith((".", "_", "~$")) and part not in (".", "..") for part in path.split("/"))


def name_of(source: FilePath | Table, within: Sequence[str] = ()) -> str:
    """`within` leads to a file in an archive, or to a sheet."""
    inner = "".join(f"[{name!r}]" for name in within)
    if isinstance(source, str | os.PathLike):
        return ("standard input" if str(source) == STANDARD_INPUT else str(source)) + inner
    return f"the {type(source).__name__}"


@contextmanager
def blaming(source: FilePath | Table) -> Iterator[None]:
    """Put the source's name before any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from None
