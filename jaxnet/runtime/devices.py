"""Which devices the work runs on."""

import os
import platform
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Generic, ParamSpec, TypeVar

import jax

from jaxnet.core.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def find_devices(device: str) -> tuple[jax.Device, ...]:
    """The surrounding `jax.default_device` if it is of that kind, or else every local one. `auto` is any kind."""
    default = jax.default_device.value
    if isinstance(default, jax.Device) and device in ("auto", default.platform):
        return (default,)
    wanted = default if device == "auto" else device
    try:
        return tuple(jax.local_devices(backend=wanted))
    except RuntimeError:
        raise InputError(
            "JAX finds no GPU here; install the `cuda` extra on a machine that has one, or choose device cpu"
        ) from None


def on_device(device: str) -> AbstractContextManager[object]:
    """Makes the first device of that kind JAX's default."""
    return jax.default_device(find_devices(device)[0])


class KeepingDefaultDevice(Generic[_Arguments, _Result]):
    """`work` under the caller's `jax.default_device`, which no other thread or process inherits.

    Another process has devices of its own, so it keeps only their kind.
    """

    def __init__(self, work: Callable[_Arguments, _Result]) -> None:
        self._work = work
        default = jax.default_device.value
        self._platform = default.platform if isinstance(default, jax.Device) else default
        self._device_id = default.id if isinstance(default, jax.Device) else None
        self._process = platform.node(), os.getpid()

    def __call__(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if self._platform is None:
            return self._work(*arguments, **keywords)
        default = self._platform
        if self._device_id is not None and self._process == (platform.node(), os.getpid()):
            default = next(device for device in jax.local_devices(backend=default) if device.id == self._device_id)
        with jax.default_device(default):
            return self._work(*arguments, **keywords)
