"""Compile a kernel for its arguments and run it. Every compiled call of jaxnet's own goes through here."""

import os
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from operator import attrgetter
from threading import Lock
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import Sharding, SingleDeviceSharding
from jax.stages import Compiled

from jaxnet.core.errors import InputError
from jaxnet.runtime import disk_cache

# The programs that are kept, the latest used. By judgement: more than any one command or study needs.
MOST_KEPT = 64

_Result = TypeVar("_Result")

_compiling = Lock()
_kept: OrderedDict[Hashable, Compiled] = OrderedDict()
# JAX's threads do not survive a fork, so a child that waited for them would wait for ever.
_first_process: int | None = None


class DeviceMemoryError(MemoryError):
    """The device could not hold a program's arrays."""


def call(kernel: Callable[..., _Result], *arguments: object, **static: Hashable) -> _Result:
    """The kernel's result in 64-bit floats, on the device where `put` placed the arguments."""
    with _on_device(), usual_promotion():
        return jax.block_until_ready(_compiled(kernel, arguments, static)(*arguments))


def call_from_host(kernel: Callable[..., _Result], task: object, device: jax.Device, **static: Hashable) -> _Result:
    """The same from NumPy's arrays, and back to them. The program moves them itself, with less Python than `put`."""
    with _on_device(), usual_promotion(), jax.transfer_guard_host_to_device("allow"):
        program = _compiled(kernel, (task,), static, SingleDeviceSharding(device))
        return jax.device_get(program(task))


def put(arrays: _Result, place: jax.Device | Sharding | None) -> _Result:
    with _on_device():
        return jax.device_put(arrays, place)


@contextmanager
def usual_promotion() -> Iterator[None]:
    """The kernels broadcast and mix types as NumPy does, however strict the caller is with their own code."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def kept() -> list[Compiled]:
    with _compiling:
        return list(_kept.values())


def check_process() -> None:
    global _first_process
    _first_process = _first_process or os.getpid()
    if _first_process != os.getpid():
        raise InputError(
            "this process was forked from one that had already run JAX, and JAX would hang here; start workers "
            "with 'spawn', as in ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))"
        )


@contextmanager
def _on_device() -> Iterator[None]:
    check_process()
    try:
        with jax.enable_x64(True):
            yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise _explained(error) from error.__cause__


def _explained(error: Exception) -> Exception:
    if "RESOURCE_EXHAUSTED" not in str(error):
        return error
    return DeviceMemoryError(
        "the device ran out of memory; use fewer nodes or bins, free the device of other work, or choose device cpu "
        f"({str(error).splitlines()[0]})"
    )


def _compiled(
    kernel: Callable[..., object],
    arguments: tuple[object, ...],
    static: dict[str, Hashable],
    target: Sharding | None = None,
) -> Compiled:
    """`target` is where arguments that are still on the host will go."""
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple(map(_type_of, leaves))
    places = frozenset([target] if target else (leaf.sharding for leaf in leaves if isinstance(leaf, jax.Array)))
    key = kernel, tuple(sorted(static.items())), structure, types, places
    # Threads that meet a new shape together would each compile it.
    with _compiling:
        if key not in _kept:
            devices = sorted({device for place in places for device in place.device_set}, key=attrgetter("id"))
            _kept[key] = disk_cache.fetch(
                description=f"{_named(kernel)} {[(name, _named(value)) for name, value in key[1]]} {structure} {types}",
                devices=devices,
                compile_=lambda: jax.jit(partial(kernel, **static), in_shardings=target).lower(*arguments).compile(),
            )
            while len(_kept) > MOST_KEPT:
                _kept.popitem(last=False)
        _kept.move_to_end(key)
        return _kept[key]


def _type_of(leaf: object) -> Hashable:
    """What `jax.typeof` tells, in a form that is several times quicker to make and to hash."""
    if isinstance(leaf, np.ndarray):
        return leaf.shape, leaf.dtype, False
    traced = leaf if isinstance(leaf, jax.Array) else jax.typeof(leaf)
    return traced.shape, traced.dtype, traced.weak_type


def _named(value: object) -> str:
    """The same in every process, which a function's address is not."""
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__qualname__") else repr(value)
