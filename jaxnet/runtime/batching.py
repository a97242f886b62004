"""Run a kernel over many tasks: in chunks of bounded size, on every local device."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, partial
from threading import Lock
from typing import Concatenate, Protocol, Self, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Wrapped

from jaxnet.core.arrays import Ints

# The most tasks in a chunk, for each device. Both are set by judgement. A CPU takes its tasks in turn, so a chunk need
# only spread the cost of a call. A GPU runs them side by side, and needs many to be busy.
CPU_CHUNK = 16
GPU_CHUNK = 1024
# The most bytes of input in a chunk, also by judgement. On a CPU it bounds what a single call copies for its idle
# slots. On a GPU it leaves room for the working arrays, which are many times the input.
_CPU_CHUNK_BYTES = 1 << 20
_GPU_CHUNK_BYTES = 1 << 26

# The shape of each array of a task.
_Shapes = tuple[tuple[int, ...], ...]

_COMPILING = Lock()
_EXECUTABLES: dict[tuple[Wrapped, _Shapes], Compiled] = {}


class Task(Protocol):
    """A kernel's input: a named tuple of arrays. With a `max_iter` of 0 it fills an idle slot at next to no cost."""

    def _replace(self, *, max_iter: Ints) -> Self: ...


_Task = TypeVar("_Task", bound=Task)
_Result = TypeVar("_Result")
# A kernel takes a task, and by keyword the static settings that it is compiled for.
Kernel = Callable[Concatenate[_Task, ...], _Result]


def run(
    kernel: Kernel[_Task, _Result], tasks: Sequence[_Task], devices: tuple[jax.Device, ...], **static: Hashable
) -> list[_Result]:
    """The kernel's result for each task. Its arrays are back on the host, so `np.asarray` on them is free."""
    by_shape = defaultdict(list)
    for index, task in enumerate(tasks):
        by_shape[_shapes(task)].append(index)
    results: dict[int, _Result] = {}
    with jax.enable_x64(True):
        for members in by_shape.values():
            used = devices if len(members) > 1 else devices[:1]
            found = _run_alike(kernel, [tasks[index] for index in members], used, static)
            results.update(zip(members, found, strict=True))
    return [results[index] for index in range(len(tasks))]


def run_one(kernel: Kernel[_Task, _Result], task: _Task, device: jax.Device, **static: Hashable) -> _Result:
    """The kernel's result for a task that is large enough to keep a device busy by itself."""
    with jax.enable_x64(True):
        return jax.device_get(_single(kernel, **static)(jax.device_put(task, device)))


@cache
def batched(
    kernel: Kernel[_Task, _Result], devices: tuple[jax.Device, ...], vectorise: bool, **static: Hashable
) -> Wrapped:
    """The compiled kernel over a leading axis of tasks, split evenly between the devices.

    A vectorised loop runs until its slowest member ends. That pays on a GPU; a CPU does better
    taking the tasks in turn.
    """
    single = partial(kernel, **static)
    mapped = jax.vmap(single) if vectorise else partial(jax.lax.map, single)
    if len(devices) == 1:
        return jax.jit(mapped)
    spec = PartitionSpec("task")
    return jax.jit(jax.shard_map(mapped, mesh=_mesh(devices), in_specs=spec, out_specs=spec, check_vma=False))


@cache
def _single(kernel: Kernel[_Task, _Result], **static: Hashable) -> Wrapped:
    return jax.jit(partial(kernel, **static))


def _run_alike(
    kernel: Kernel[_Task, _Result], tasks: list[_Task], devices: tuple[jax.Device, ...], static: Mapping[str, Hashable]
) -> list[_Result]:
    """The results of tasks that have the same shapes."""
    vectorise = devices[0].platform != "cpu"
    tasks_each = -(-len(tasks) // len(devices))
    capacity = len(devices) * _chunk_size(tasks[0], tasks_each, vectorise)
    placement = NamedSharding(_mesh(devices), PartitionSpec("task")) if len(devices) > 1 else devices[0]
    # Deal the tasks out in turn, so that a part-filled chunk keeps every device busy.
    slots = np.arange(capacity).reshape(len(devices), -1).T.ravel().tolist()
    results = []
    for first in range(0, len(tasks), capacity):
        chunk = dict(zip(slots, tasks[first : first + capacity], strict=False))
        idle = tasks[first]._replace(max_iter=np.array(0, np.int32))
        filled = [chunk.get(slot, idle) for slot in range(capacity)]
        stacked = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *filled), placement)
        program = _compiled(kernel, stacked, devices=devices, vectorise=vectorise, static=static)
        leaves, structure = jax.tree.flatten(jax.device_get(program(stacked)))
        results += [jax.tree.unflatten(structure, [leaf[slot] for leaf in leaves]) for slot in chunk]
    return results


def _compiled(
    kernel: Kernel[_Task, _Result],
    stacked: _Task,
    *,
    devices: tuple[jax.Device, ...],
    vectorise: bool,
    static: Mapping[str, Hashable],
) -> Compiled:
    # Threads that meet a new shape together would each compile it.
    with _COMPILING:
        function = batched(kernel, devices, vectorise, **static)
        key = function, _shapes(stacked)
        if key not in _EXECUTABLES:
            _EXECUTABLES[key] = function.lower(stacked).compile()
        return _EXECUTABLES[key]


def _shapes(task: Task) -> _Shapes:
    return tuple(np.shape(leaf) for leaf in jax.tree.leaves(task))


def _mesh(devices: tuple[jax.Device, ...]) -> Mesh:
    return Mesh(np.array(devices), ("task",))


def _chunk_size(task: Task, count: int, vectorise: bool) -> int:
    """How many of `count` such tasks one device takes at a time."""
    size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(task))
    if vectorise:
        power_of_two = 1 << (count - 1).bit_length()
        return max(1, min(GPU_CHUNK, _GPU_CHUNK_BYTES // size, power_of_two))
    # Idle slots cost a CPU next to nothing, so one compiled size serves single calls and batches alike.
    return CPU_CHUNK if size * CPU_CHUNK <= _CPU_CHUNK_BYTES else 1
