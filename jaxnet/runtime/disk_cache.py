"""Keep compiled programs between runs of the command line. The library leaves this off.

JAX's own cache is keyed on the lowered program, so every run would still trace and lower it, which takes about as long
as all of the command's imports. This one is keyed on what the program is made from.
"""

import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import TYPE_CHECKING

from platformdirs import user_cache_path

if TYPE_CHECKING:
    from jax import Device
    from jax.stages import Compiled

# By judgement: room for some hundreds of programs.
MOST_BYTES = 256 << 20
_SUFFIX = ".program"
_DIGEST_BYTES = hashlib.sha256().digest_size
_SOURCE_PACKAGES = ("core", "kernels", "runtime")

_folder: Path | None = None


def switch_on() -> None:
    """Use the folder that JAXNET_CACHE names, or the user's cache folder. JAXNET_CACHE=off uses none."""
    global _folder
    chosen = os.environ.get("JAXNET_CACHE", "")
    _folder = None if chosen.lower() == "off" else Path(chosen or user_cache_path("jaxnet")).expanduser() / "programs"


def fetch(description: str, devices: Sequence["Device"], compile_: Callable[[], "Compiled"]) -> "Compiled":
    """The stored program of that description, or else a new one. No fault of the cache reaches the caller."""
    import jax

    # A program that came out of JAX's own cache cannot be stored again whole.
    if _folder is None or not devices or jax.config.values["jax_compilation_cache_dir"]:
        return compile_()
    hardware = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
    path = _folder / (hashlib.sha256(f"{description} {hardware} {_setting()}".encode()).hexdigest() + _SUFFIX)
    with suppress(Exception):
        return _load(path, devices)
    program = compile_()
    with suppress(Exception):
        _store(path, program)
    return program


def _load(path: Path, devices: Sequence["Device"]) -> "Compiled":
    import jax
    from jax.experimental.serialize_executable import deserialize_and_load

    with path.open("rb") as file:
        _check_private(os.fstat(file.fileno()))
        digest, body = file.read(_DIGEST_BYTES), file.read()
    if digest != _digest(path, body):
        raise ValueError("damaged")
    # Lowering a factorisation is what links LAPACK in, and a stored program is not lowered.
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))
    code, arguments, results = pickle.loads(body)
    program = deserialize_and_load(code, arguments, results, backend=devices[0].client, execution_devices=devices)
    with suppress(OSError):
        path.touch()
    return program


def _store(path: Path, program: "Compiled") -> None:
    from jax.experimental.serialize_executable import serialize

    body = pickle.dumps(serialize(program))
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _make_room(path.parent, MOST_BYTES - len(body))
    # It has the suffix too, so that one left by a full disk or a kill is cleared away in its turn.
    with NamedTemporaryFile(dir=path.parent, suffix=_SUFFIX, delete=False) as file:
        file.write(_digest(path, body) + body)
    os.replace(file.name, path)


def _digest(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()


def _check_private(status: os.stat_result) -> None:
    """A program is code, so one that somebody else could have written is never loaded."""
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError("not private")


def _make_room(folder: Path, most: int) -> None:
    """Remove the programs that were used longest ago."""
    files = [(path.stat(), path) for path in folder.glob("*" + _SUFFIX)]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > most:
            path.unlink(missing_ok=True)


@cache
def _setting() -> str:
    """Everything else that a program depends on: the source, the libraries, their settings and the processor."""
    source = hashlib.sha256()
    for package in _SOURCE_PACKAGES:
        for path in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            source.update(path.read_bytes())
    libraries = [version(name) for name in ("jax", "jaxlib", "jaxopt", "numpy")]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    return f"{source.hexdigest()} {libraries} {sys.version} {settings} {_processor()}"


def _processor() -> str:
    """Its instruction sets, since machines may share a home folder. Where those are unknown, the machine's name."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"
