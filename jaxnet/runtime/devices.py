"""Which devices the work runs on."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import ParamSpec, TypeVar

import jax

from jaxnet.core.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def find_devices(device: str) -> tuple[jax.Device, ...]:
    """Every local device of that kind. `auto` follows a surrounding `jax.default_device`, or else JAX's own choice."""
    wanted = jax.default_device.value if device == "auto" else device
    if isinstance(wanted, jax.Device):
        return (wanted,)
    try:
        return tuple(jax.local_devices(backend=wanted))
    except RuntimeError:
        raise InputError(
            "JAX finds no GPU here; install the `cuda` extra on a machine that has one, or choose device cpu"
        ) from None


def on_device(device: str) -> AbstractContextManager[object]:
    """Makes the first device of that kind JAX's default."""
    return jax.default_device(find_devices(device)[0])


def keeping_default_device(work: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """`work` under the caller's `jax.default_device`, which another thread does not inherit."""
    default = jax.default_device.value

    def kept(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with jax.default_device(default):
            return work(*arguments, **keywords)

    return kept
