"""Run a kernel over many tasks: in chunks of bounded size, on every local device."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Concatenate, Protocol, Self, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxnet.core.arrays import Ints
from jaxnet.runtime import programs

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


class Task(Protocol):
    """A kernel's input: a named tuple of arrays. With a `max_iter` of 0 it fills an idle slot at next to no cost."""

    def _replace(self, *, max_iter: Ints) -> Self: ...


_Task = TypeVar("_Task", bound=Task)
_Result = TypeVar("_Result")
_Arrays = TypeVar("_Arrays")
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
    for members in by_shape.values():
        used = devices if len(members) > 1 else devices[:1]
        found = _run_alike(kernel, [tasks[index] for index in members], used, static)
        results.update(zip(members, found, strict=True))
    return [results[index] for index in range(len(tasks))]


def run_parts(
    kernel: Callable[..., _Result], parts: Sequence[object], devices: tuple[jax.Device, ...], **static: Hashable
) -> list[_Result]:
    """The kernel on one part for each device, as one program. The parts' arrays have the same shapes."""
    if len(parts) == 1:
        return [programs.call_from_host(kernel, parts[0], devices[0], **static)]
    joined = programs.put(_stacked(parts), NamedSharding(_mesh(devices), PartitionSpec("task")))
    results = jax.device_get(programs.call(_on_each_device, joined, each=kernel, devices=devices, **static))
    return _unstacked(results, len(parts))


def mapped(tasks: _Task, *, single: Kernel[_Task, _Result], vectorise: bool, **static: Hashable) -> _Result:
    """A kernel over a leading axis of tasks.

    A vectorised loop runs until its slowest member ends. That pays on a GPU; a CPU does better
    taking the tasks in turn.
    """
    kernel = partial(single, **static)
    return jax.vmap(kernel)(tasks) if vectorise else jax.lax.map(kernel, tasks)


def _on_each_device(
    parts: object, *, each: Callable[..., _Result], devices: tuple[jax.Device, ...], **static: Hashable
) -> _Result:
    def on_one(part: object) -> _Result:
        result = each(jax.tree.map(lambda array: array[0], part), **static)
        return jax.tree.map(lambda array: array[None], result)

    spec = PartitionSpec("task")
    return jax.shard_map(on_one, mesh=_mesh(devices), in_specs=spec, out_specs=spec, check_vma=False)(parts)


def _run_alike(
    kernel: Kernel[_Task, _Result], tasks: list[_Task], devices: tuple[jax.Device, ...], static: Mapping[str, Hashable]
) -> list[_Result]:
    """The results of tasks that have the same shapes."""
    vectorise = devices[0].platform != "cpu"
    idle = tasks[0]._replace(max_iter=np.array(0, np.int32))

    def call(shares: list[range], slots: int) -> list[_Result]:
        parts = [_stacked([tasks[index] for index in share] + [idle] * (slots - len(share))) for share in shares]
        return run_parts(mapped, parts, devices, single=kernel, vectorise=vectorise, **static)

    slots = _chunk_size(tasks[0], -(-len(tasks) // len(devices)), vectorise)
    return _unstacked(in_calls(call, count=len(tasks), devices=len(devices), slots=slots), len(tasks))


def in_calls(call: Callable[[list[range], int], list[_Result]], *, count: int, devices: int, slots: int) -> _Result:
    """The results of `count` tasks, stacked in order. The slots are halved whenever a device runs out of memory.

    `call` is given each device's share of the tasks and its number of slots, and returns each device's stacked results.
    """
    order: list[int] = []
    parts = []
    while len(order) < count:
        first = len(order)
        end = min(count, first + devices * slots)
        # They are dealt out in turn, so that a last call keeps all devices busy.
        shares = [range(first + device, end, devices) for device in range(devices)]
        try:
            results = call(shares, slots)
        except programs.DeviceMemoryError:
            if slots == 1:
                raise
            slots = max(1, len(shares[0]) // 2)
            continue
        for share, result in zip(shares, results, strict=True):
            order += share
            parts.append(jax.tree.map(itemgetter(slice(len(share))), result))
    if len(parts) == 1:
        return parts[0]
    places = np.argsort(order)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[places], *parts)


def _stacked(records: Sequence[_Arrays]) -> _Arrays:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *records)


def _unstacked(stacked: _Arrays, count: int) -> list[_Arrays]:
    leaves, structure = jax.tree.flatten(stacked)
    return [jax.tree.unflatten(structure, [leaf[index] for leaf in leaves]) for index in range(count)]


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
