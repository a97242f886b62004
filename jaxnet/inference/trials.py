"""Pair windows with their baselines, and work through them in chunks: on threads here, or on an executor."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from jaxnet.inference.options import find_devices
from jaxnet.inference.precision import Fluctuation
from jaxnet.model.arrays import Floats
from jaxnet.model.errors import InputError
from jaxnet.model.observations import Observations
from jaxnet.model.problem import Problem
from jaxnet.model.progress import progress_bar
from jaxnet.model.rates import Rates, rate_matrix
from jaxnet.model.results import Suspect, Timeline

Item = TypeVar("Item")
Result = TypeVar("Result")
_CHUNK_CELLS = 1 << 20


class Assessment(NamedTuple):
    p_value: float | None
    suspects: list[Suspect]
    notes: list[str]
    timeline: Timeline


class Learned(Protocol):
    """What inference needs of a learned baseline."""

    @property
    def nodes(self) -> list[Any]: ...

    def rates_for(self, observations: Observations) -> Floats: ...

    def _fluctuation(self, observations: Observations, problem: Problem) -> Fluctuation: ...

    def _assess(self, observations: Observations, alpha: float) -> Assessment: ...


class Trial(NamedTuple):
    observations: Observations
    baseline: Any
    seed: int

    @property
    def learned(self) -> Learned | None:
        return self.baseline if hasattr(self.baseline, "_assess") else None

    def aligned(self) -> "Trial":
        """The trial with the baseline's nodes among the observations' own."""
        if not isinstance(self.observations, Observations):
            raise InputError(f"expected jaxnet.Observations, got {type(self.observations).__name__}")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}; give 0 or more")
        if not (self.learned or isinstance(self.baseline, Rates)):
            return self
        names = self.baseline.nodes
        if names and not set(map(str, names)) & set(map(str, self.observations.nodes)):
            raise InputError(
                f"the baseline (nodes such as {names[0]!r}) and the data (such as {self.observations.nodes[0]!r}) "
                "have no node in common; name and group nodes in the same way for both"
            )
        return self._replace(observations=self.observations.including(names))

    def problem(self) -> Problem:
        if self.learned or isinstance(self.baseline, Rates):
            return Problem.build(self.observations, self.baseline.rates_for(self.observations))
        return Problem.build(self.observations, rate_matrix(self.baseline, self.observations.nodes))


def pair_up(observations: Sequence[Observations], baselines: Any, seed: int | Sequence[int]) -> list[Trial]:
    """Trials from lists. One baseline or one seed serves them all."""
    if isinstance(observations, Observations):
        raise InputError("give a list of Observations, or use the single call")
    observations = list(observations)
    shared = hasattr(baselines, "rates_for") or sparse.issparse(baselines) or getattr(baselines, "ndim", 0) == 2
    baselines = [baselines] * len(observations) if shared else list(baselines)
    seeds = [seed] * len(observations) if isinstance(seed, int | np.integer) else list(seed)
    if not len(observations) == len(baselines) == len(seeds):
        raise InputError(
            f"there are {len(observations)} observations, {len(baselines)} baselines and {len(seeds)} seeds; "
            "give one baseline and one seed, or one of each for every trial"
        )
    return [Trial(*trial) for trial in zip(observations, baselines, seeds, strict=True)]


def chunk_length(nodes: int, bins: int, device: str) -> int:
    """How many trials are worked on together: enough to fill the devices, within a bound on memory."""
    devices = find_devices(device)
    on_cpu = devices[0].platform == "cpu"
    cells = _CHUNK_CELLS if on_cpu else 16 * _CHUNK_CELLS
    return len(devices) * max(1, min(16 if on_cpu else 1024, cells // (nodes * max(nodes, bins))))


def run_trials(
    work: Callable[[list[Trial]], list[Result]], trials: list[Trial], device: str, executor: Any, progress: bool | None
) -> list[Result]:
    if not trials:
        return []
    trials = [trial.aligned() for trial in trials]
    nodes = max(trial.observations.n_nodes for trial in trials)
    length = chunk_length(nodes, max(trial.observations.n_bins for trial in trials), device)
    chunks = [trials[first : first + length] for first in range(0, len(trials), length)]
    results: list[Result] = []
    # Large networks keep every core busy by themselves, and two at once would double the memory.
    threads = 1 if nodes**2 > _CHUNK_CELLS or len(chunks) == 1 else None
    with progress_bar(progress) as bar:
        task = bar.add_task("Trials", total=len(trials))
        for done in in_order(work, chunks, executor, threads):
            results += done
            bar.advance(task, len(done))
    return results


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
