"""The text of a side file, which need not have the code page that --encoding gives for DATA."""

import os
from contextlib import suppress

from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Table
from jaxnet.io.sources.streams import read_text


def side_encoding(source: FilePath | Table, given: str | None) -> str | None:
    """None for a file in UTF-8, as jaxnet writes them. Text in a code page is hardly ever valid UTF-8 by chance."""
    if given and isinstance(source, str | os.PathLike) and os.path.isfile(source):
        with suppress(InputError):
            if "\0" not in read_text(source, "utf-8"):  # UTF-16 with no mark passes for UTF-8 but for these
                return None
    return given


def side_text(path: FilePath, encoding: str | None) -> str:
    return read_text(path, side_encoding(path, encoding))
