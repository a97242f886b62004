"""Run a kernel over many tasks: in chunks of bounded size, on every local device."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, partial
from threading import Lock
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_CPU_CHUNK, _CPU_CHUNK_BYTES = 16, 1 << 20
_GPU_CHUNK, _GPU_CHUNK_BYTES = 1024, 1 << 26
_COMPILING = Lock()
_EXECUTABLES: dict[Any, Any] = {}


@cache
def batched(kernel: Callable[..., Any], devices: tuple[Any, ...], vectorise: bool, **static: Any) -> Any:
    """The compiled kernel over a leading axis of tasks, split evenly between the devices.

    A vectorised loop runs until its slowest member ends. That pays on a GPU; a CPU does better
    taking the tasks in turn.
    """
    single = partial(kernel, **static)
    mapped = jax.vmap(single) if vectorise else partial(jax.lax.map, single)
    if len(devices) > 1:
        spec = PartitionSpec("task")
        mapped = jax.shard_map(mapped, mesh=_mesh(devices), in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(mapped)


def run(kernel: Callable[..., Any], tasks: Sequence[Any], devices: tuple[Any, ...], **static: Any) -> list[Any]:
    """The kernel's result for each task, as NumPy arrays. Tasks are named tuples with a `max_iter`."""
    groups = defaultdict(list)
    for index, task in enumerate(tasks):
        groups[tuple(np.shape(leaf) for leaf in jax.tree.leaves(task))].append(index)
    results: list[Any] = [None] * len(tasks)
    vectorise = devices[0].platform != "cpu"
    with jax.enable_x64(True):
        for members in groups.values():
            used = devices if len(members) > 1 else devices[:1]
            capacity = len(used) * _chunk_size(tasks[members[0]], -(-len(members) // len(used)), vectorise)
            placement = NamedSharding(_mesh(used), PartitionSpec("task")) if len(used) > 1 else used[0]
            # Deal the tasks out in turn, so that a part-filled chunk keeps every device busy.
            slots = np.arange(capacity).reshape(len(used), -1).T.ravel().tolist()
            for first in range(0, len(members), capacity):
                chunk = dict(zip(slots, members[first : first + capacity], strict=False))
                idle = tasks[members[first]]._replace(max_iter=np.int32(0))
                filled = [tasks[chunk[slot]] if slot in chunk else idle for slot in range(capacity)]
                stacked = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *filled), placement)
                leaves, structure = jax.tree.flatten(
                    jax.device_get(_compiled(stacked, kernel, used, vectorise, static)(stacked))
                )
                for slot, index in chunk.items():
                    results[index] = structure.unflatten([leaf[slot] for leaf in leaves])
    return results


def run_one(kernel: Callable[..., Any], task: Any, device: Any, **static: Any) -> Any:
    """The kernel's result for a task that is large enough to keep a device busy by itself."""
    with jax.enable_x64(True):
        return jax.device_get(_single(kernel, **static)(jax.device_put(task, device)))


@cache
def _single(kernel: Callable[..., Any], **static: Any) -> Any:
    return jax.jit(partial(kernel, **static))


def _compiled(tasks: Any, kernel: Callable[..., Any], devices: tuple[Any, ...], vectorise: bool, static: Any) -> Any:
    # Threads that meet a new shape together would each compile it.
    with _COMPILING:
        function = batched(kernel, devices, vectorise, **static)
        key = function, tuple(leaf.shape for leaf in jax.tree.leaves(tasks))
        if key not in _EXECUTABLES:
            _EXECUTABLES[key] = function.lower(tasks).compile()
        return _EXECUTABLES[key]


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("task",))


def _chunk_size(task: Any, count: int, vectorise: bool) -> int:
    size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(task))
    if vectorise:
        return max(1, min(_GPU_CHUNK, _GPU_CHUNK_BYTES // size, 1 << (count - 1).bit_length()))
    # Idle slots cost a CPU next to nothing, so one compiled size serves single calls and batches alike.
    return _CPU_CHUNK if size * _CPU_CHUNK <= _CPU_CHUNK_BYTES else 1
