"""Work through chunks of trials: on threads here, or on an executor."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from threadpoolctl import threadpool_limits

from jaxnet.runtime.batching import CPU_CHUNK, GPU_CHUNK
from jaxnet.runtime.devices import find_devices, keeping_default_device

# These bounds are all set by judgement. The first two keep one array of a chunk, with a value for each pair or each
# reading of its trials, to 8 MB on a CPU and 128 MB on a GPU.
CHUNK_CELLS = 1 << 20
_GPU_CHUNK_CELLS = 1 << 24
# Packing a task holds Python's lock, so more threads would mostly wait, each with a chunk in memory.
_MOST_THREADS = 8
# An executor does not say how many workers it has. This many jobs keep a large cluster busy, and bound what is held.
_MOST_SUBMITTED = 256

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Result_co = TypeVar("_Result_co", covariant=True)


class Future(Protocol[_Result_co]):
    def result(self) -> _Result_co: ...


class Executor(Protocol):
    """A Dask `Client`, or anything else with the `submit` of `concurrent.futures`."""

    def submit(self, work: Callable[[_Item], _Result], item: _Item, /) -> Future[_Result]: ...


def chunk_length(nodes: int, bins: int, device: str) -> int:
    """How many trials are worked on together: enough to fill the devices, within a bound on memory."""
    devices = find_devices(device)
    cells = nodes * max(nodes, bins)
    if devices[0].platform == "cpu":
        each = min(CPU_CHUNK, CHUNK_CELLS // cells)
    else:
        each = min(GPU_CHUNK, _GPU_CHUNK_CELLS // cells)
    return len(devices) * max(1, each)


def in_order(
    work: Callable[[_Item], _Result],
    items: Iterable[_Item],
    executor: Executor | None = None,
    threads: int | None = None,
) -> Iterator[_Result]:
    """work(item) for each item, with a bounded number in flight. Without an executor, it runs on `threads` here."""
    if executor is not None:
        yield from _submitted(work, items, executor, in_flight=_MOST_SUBMITTED)
        return
    threads = threads or min(_MOST_THREADS, _cores())
    if threads == 1:
        yield from map(work, items)
        return
    with threadpool_limits(1):
        pool = ThreadPoolExecutor(threads)
        try:
            # Each thread has one item in hand and one waiting.
            yield from _submitted(keeping_default_device(work), items, pool, in_flight=2 * threads)
        finally:
            pool.shutdown(cancel_futures=True)


def _submitted(
    work: Callable[[_Item], _Result], items: Iterable[_Item], executor: Executor, in_flight: int
) -> Iterator[_Result]:
    pending: deque[Future[_Result]] = deque()
    for item in items:
        pending.append(executor.submit(work, item))
        if len(pending) >= in_flight:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
