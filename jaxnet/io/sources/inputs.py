"""The inputs that a user gives: listing them, and naming them in messages."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table

STANDARD_INPUT = "-"


def expand(data: FilePath | Table | Sequence[FilePath | Table]) -> list[FilePath | Table]:
    """Paths and tables as a list, with each folder replaced by its files."""
    found: list[FilePath | Table] = []
    for item in data if isinstance(data, list | tuple) else [data]:
        if isinstance(item, str | os.PathLike) and Path(item).is_dir():
            found += _files_in(item)
        else:
            found.append(item)
    return found


def _files_in(folder: FilePath) -> list[Path]:
    def is_hidden(path: Path) -> bool:
        return any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)

    files = sorted(path for path in Path(folder).rglob("*") if not is_hidden(path) and path.is_file())
    if not files:
        raise InputError(f"{folder}: the folder has no files")
    return files


def name_of(source: FilePath | Table) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if str(source) == STANDARD_INPUT else str(source)
    return f"the {type(source).__name__}"


@contextmanager
def blaming(source: FilePath | Table) -> Iterator[None]:
    """Put the source's name before any complaint."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from None
