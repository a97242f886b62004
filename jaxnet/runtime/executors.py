"""Work through chunks of trials: on threads here, or on an executor."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from jaxnet.runtime.devices import find_devices

Item = TypeVar("Item")
Result = TypeVar("Result")
CHUNK_CELLS = 1 << 20


def chunk_length(nodes: int, bins: int, device: str) -> int:
    """How many trials are worked on together: enough to fill the devices, within a bound on memory."""
    devices = find_devices(device)
    on_cpu = devices[0].platform == "cpu"
    cells = CHUNK_CELLS if on_cpu else 16 * CHUNK_CELLS
    return len(devices) * max(1, min(16 if on_cpu else 1024, cells // (nodes * max(nodes, bins))))


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], executor: Any = None, threads: int | None = None
) -> Iterator[Result]:
    """work(item) for each item, with a bounded number in flight. The executor needs only `submit`."""
    threads = threads or min(
        8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if executor is None and threads == 1:
        yield from map(work, items)
        return
    in_flight = 2 * threads if executor is None else 256
    with ExitStack() as stack:
        if executor is None:
            stack.enter_context(threadpool_limits(1))
            executor = ThreadPoolExecutor(threads)
            stack.callback(executor.shutdown, cancel_futures=True)
        pending: deque[Any] = deque()
        for item in items:
            pending.append(executor.submit(work, item))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
