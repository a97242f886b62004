"""The stored form of baselines and monitor states: an .npz of arrays and one JSON header, never pickle."""

import json
import zipfile
import zlib
from collections.abc import Callable
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from jaxnet.core.atomic import replacing
from jaxnet.core.errors import InputError

# `monitoring/stored/migrations.py` says how the formats differ.
FORMAT_VERSION = 4
# The quickest. It packs the repeats in a model's tables, and no level does much for the rest.
_COMPRESSION_LEVEL = 1
Restored = TypeVar("Restored")


def save(path: str | PathLike[str], kind: str, entries: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {name: value for name, value in entries.items() if isinstance(value, np.ndarray)}
    header = {"kind": kind, **{name: value for name, value in entries.items() if name not in arrays}}
    text = json.dumps(header, default=lambda value: value.item() if isinstance(value, np.generic) else str(value))
    arrays |= {"format_version": np.array(FORMAT_VERSION), "header": np.frombuffer(text.encode(), np.uint8)}
    with (
        replacing(path) as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=_COMPRESSION_LEVEL) as npz,
    ):
        for name, array in arrays.items():
            with npz.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def is_archive(path: str | PathLike[str]) -> bool:
    """Whether a file is a stored one, if damaged. A workbook or a zipped table starts with the same bytes."""
    try:
        with zipfile.ZipFile(path) as members:
            return any(name.endswith(".npy") for name in members.namelist())
    except (OSError, zipfile.BadZipFile):
        with open(path, "rb") as stream:
            return stream.read(2) == b"PK"


def load(path: str | PathLike[str], kind: str, restore: Callable[[dict[str, Any]], Restored]) -> Restored:
    """`restore` gets the entries, with the `format_version` that they were written in."""
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as stored:
            version = int(stored["format_version"])
            entries = {name: stored[name] for name in stored.files} if version <= FORMAT_VERSION else {}
        if version > FORMAT_VERSION:
            problem = (
                f"it has format {version}, from a newer jaxnet; this one reads up to {FORMAT_VERSION}. Upgrade jaxnet"
            )
        else:
            entries |= json.loads(entries["header"].tobytes())
            if entries["kind"] == kind:
                return restore(entries)
            problem = f"it holds a {entries['kind']}, not a {kind}. Give it to the other option"
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        problem = f"it cannot be opened ({error.strerror}). Check the path"
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        problem = f"it is damaged, or is not a jaxnet {kind}. Restore a copy, or move it away to start afresh"
    raise InputError(f"{path}: {problem}. The file was left as it is")
