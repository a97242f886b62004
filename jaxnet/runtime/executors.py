"""Work through chunks of trials: on threads here, or on an executor."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Reversible
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol, TypeVar

from jaxnet.runtime.batching import GPU_CHUNK
from jaxnet.runtime.devices import KeepingDefaultDevice, find_devices
from jaxnet.runtime.threads import one_blas_thread

# These bounds are all set by judgement. The first two keep one array of a chunk, with a value for each pair or each
# reading of its trials, to 8 MB on a CPU and 128 MB on a GPU.
CHUNK_CELLS = 1 << 20
_GPU_CHUNK_CELLS = 1 << 24
# Enough trials to spread the cost of a call, and few enough that a short batch still has a chunk for each core.
CPU_TRIALS = 50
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
        each = min(CPU_TRIALS, CHUNK_CELLS // cells)
    else:
        each = min(GPU_CHUNK, _GPU_CHUNK_CELLS // cells)
    return len(devices) * max(1, each)


def chunk_length_on(executor: Executor | None, nodes: int, bins: int, device: str) -> int:
    """`chunk_length` where the work will run. This process may have other devices than a worker, or none."""
    if executor is None:
        return chunk_length(nodes, bins, device)
    (length,) = in_order(_chunk_length_here, [(nodes, bins, device)], executor)
    return length


def _chunk_length_here(request: tuple[int, int, str]) -> int:
    return chunk_length(*request)


def in_order(
    work: Callable[[_Item], _Result],
    items: Iterable[_Item],
    executor: Executor | None = None,
    threads: int | None = None,
) -> Generator[_Result, None, None]:
    """work(item) for each item, with a bounded number in flight. Without an executor, it runs on `threads` here.

    A failure, an interruption or closing the generator cancels the work that is still out.
    """
    if executor is not None:
        yield from _submitted(KeepingDefaultDevice(work), items, executor, in_flight=_MOST_SUBMITTED)
        return
    threads = threads or min(_MOST_THREADS, _cores())
    if threads == 1:
        yield from map(work, items)
        return
    with one_blas_thread():
        pool = ThreadPoolExecutor(threads)
        try:
            # Each thread has one item in hand and one waiting.
            yield from _submitted(KeepingDefaultDevice(work), items, pool, in_flight=2 * threads)
        finally:
            pool.shutdown(cancel_futures=True)


def _submitted(
    work: Callable[[_Item], _Result], items: Iterable[_Item], executor: Executor, in_flight: int
) -> Iterator[_Result]:
    pending: deque[Future[_Result]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(work, item))
            if len(pending) >= in_flight:
                yield pending[0].result()
                pending.popleft()
        while pending:
            yield pending[0].result()
            pending.popleft()
    finally:
        _cancel(pending)


def _cancel(futures: Reversible[Future[object]]) -> None:
    for future in reversed(futures):
        # A user's own executor may have no way to cancel, and a cluster may have gone.
        with suppress(Exception):
            future.cancel()  # type: ignore[attr-defined]


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
