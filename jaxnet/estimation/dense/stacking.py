"""Which trials the dense kernels take, and their arrays stacked into batches."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from jaxnet.core.arrays import Floats, bucket
from jaxnet.core.window.observations import Observations
from jaxnet.estimation.fitting import given_epsilon
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.kernels.dense.batches import Batch
from jaxnet.kernels.dense.fit import METHODS, RANDOM_STARTS, Estimator, Prior
from jaxnet.kernels.dense.window import DenseWindow
from jaxnet.kernels.em.loop import Stopping
from jaxnet.runtime import batching
from jaxnet.runtime.devices import find_devices
from jaxnet.runtime.executors import CPU_TRIALS

# Up to this many nodes the dense form is the quicker on a CPU; `bench/device.py forms` measures it. No GPU was
# measured, so the same holds there. Each route is a (P, P) layer, and the listed form is quicker with many.
MOST_NODES = 32
_MOST_ROUTES = 32
# The most values in a (slot, bin, P, P) array: 32 MB on a CPU and 256 MB on a GPU, by judgement.
_CPU_CELLS = 1 << 22
_GPU_CELLS = 1 << 25
# A window is padded to one of these lengths or, beyond them, to `bucket`'s. Each length compiles again.
_USUAL_BINS = (8, 128)
# In bytes, as XLA asks.
_ALIGNMENT = 64

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


class Shape(NamedTuple):
    """What a program is compiled for."""

    nodes: int
    routes: int
    bins: int

    @classmethod
    def of(cls, window: Observations, least_bins: int = 1) -> "Shape":
        """With `least_bins`, a shorter window shares the program of one that long."""
        return cls(window.n_nodes, len(window.meters), _padded_bins(max(window.n_bins, least_bins)))

    @property
    def cells(self) -> int:
        return self.bins * self.nodes**2


def _padded_bins(bins: int) -> int:
    for usual in _USUAL_BINS:
        if bins <= usual:
            return usual
    return bucket(bins)


def is_small_and_exact(trial: Trial) -> bool:
    shape = Shape.of(trial.observations)
    is_small = shape.nodes <= MOST_NODES and shape.routes <= _MOST_ROUTES and shape.cells <= _CPU_CELLS
    return is_small and trial.exact_rates is not None


def can_fit(trial: Trial, options: Options) -> bool:
    has_kernel = options.backend == "jax" and options.method in METHODS and options.start in ("auto", "structured")
    return has_kernel and is_small_and_exact(trial)


def by_form(
    trials: list[Trial],
    is_dense: Callable[[Trial], bool],
    *,
    dense: Callable[[list[Trial]], list[_Result]],
    listed: Callable[[list[Trial]], list[_Result]],
) -> list[_Result]:
    """Each trial's result, in order. Its form depends on the trial alone. `dense` gets trials of one shape."""
    forms: dict[Shape | None, list[int]] = defaultdict(list)
    for index, trial in enumerate(trials):
        forms[Shape.of(trial.observations) if is_dense(trial) else None].append(index)
    results: dict[int, _Result] = {}
    for shape, members in forms.items():
        work = listed if shape is None else dense
        results.update(zip(members, work([trials[index] for index in members]), strict=True))
    return [results[index] for index in range(len(trials))]


def run(
    kernel: Callable[..., _Result],
    tasks: Sequence[_Task],
    stack: Callable[[list[_Task], int], object],
    *,
    cells: int,
    device: str,
    **static: Hashable,
) -> _Result:
    """A kernel of `batches` on tasks of so many cells each. Its results are stacked in the order of the tasks.

    `stack` puts some of the tasks into a given number of slots. A device that runs out of memory gets fewer.
    """
    devices = find_devices(device)[: len(tasks)]
    is_cpu = devices[0].platform == "cpu"

    def call(shares: list[range], slots: int) -> list[_Result]:
        parts = [stack([tasks[index] for index in share], slots) for share in shares]
        return batching.run_parts(kernel, parts, devices, lanes=1 if is_cpu else slots, **static)

    slots = _most_slots(-(-len(tasks) // len(devices)), cells, is_cpu)
    return batching.in_calls(call, count=len(tasks), devices=len(devices), slots=slots)


def estimator(options: Options) -> Estimator:
    return Estimator(options.method, options.solver, bool(options.compress), fused=True)


def _most_slots(count: int, cells: int, is_cpu: bool) -> int:
    if is_cpu:
        # It skips idle slots, so one compiled size serves every batch.
        return max(1, min(CPU_TRIALS, _CPU_CELLS // cells))
    return max(1, min(batching.GPU_CHUNK, _GPU_CELLS // cells, 1 << (count - 1).bit_length()))


def batch(trials: Sequence[Trial], slots: int, *, shape: Shape, options: Options) -> Batch:
    grids = (slots, shape.nodes, shape.nodes)
    priors = Prior(
        baseline=_baselines(trials, shape, slots), epsilon=np.zeros(grids), uniforms=np.zeros((slots, shape.nodes**2))
    )
    seeds = np.zeros(slots, np.uint64)
    for slot, trial in enumerate(trials):
        seeds[slot] = trial.seed % (1 << 64)
        if options.method in RANDOM_STARTS:
            priors.uniforms[slot] = _uniforms(trial.seed, shape.nodes**2)
        if options.method == "map":
            priors.epsilon[slot] = given_epsilon(trial.observations.nodes, options)
    stopping = Stopping(
        accelerate=np.full(slots, options.accelerate, bool),
        tol=np.full(slots, options.tol, float),
        max_iter=np.full(slots, options.max_iter, np.int32),
    )
    stacked = _windows([trial.observations for trial in trials], shape, slots)
    return Batch(windows=stacked, priors=priors, stopping=stopping, seeds=seeds, is_used=np.arange(slots) < len(trials))


def _baselines(trials: Sequence[Trial], shape: Shape, slots: int) -> Floats:
    rates = np.zeros((slots, shape.nodes**2))
    for slot, trial in enumerate(trials):
        assert trial.exact_rates is not None
        rates[slot, trial.exact_rates.cells] = trial.exact_rates.values
    return rates.reshape(slots, shape.nodes, shape.nodes)


def _windows(each: Sequence[Observations], shape: Shape, slots: int) -> DenseWindow:
    size, cells = shape.nodes, shape.nodes**2
    totals = _aligned_zeros(slots, shape.bins, 2 * size + shape.routes)
    totals.fill(np.nan)
    routes = np.zeros((slots, shape.routes, cells))
    observed = np.zeros((slots, cells), bool)
    counts = _aligned_zeros(slots, shape.bins, cells)
    n_bins = np.zeros(slots)
    for slot, window in enumerate(each):
        bins = n_bins[slot] = window.n_bins
        np.concatenate([window.egress, window.ingress, window.flows], axis=1, out=totals[slot, :bins])
        routes[slot] = window.dense_routes()
        observed[slot, window.cells] = True
        if len(window.listed_cells):
            counts[slot, :bins][:, window.listed_cells] = window.dense_counts()
    return DenseWindow(
        totals=totals,
        routes=routes.reshape(slots, shape.routes, size, size),
        observed=observed.reshape(slots, size, size),
        pair_counts=counts.reshape(slots, shape.bins, size, size),
        n_bins=n_bins,
    )


def _aligned_zeros(*shape: int) -> Floats:
    """A CPU device uses these where they are, and would copy any others."""
    size = math.prod(shape)
    memory = np.zeros(size + _ALIGNMENT)
    first = -memory.ctypes.data % _ALIGNMENT // memory.itemsize
    return memory[first : first + size].reshape(shape)


@lru_cache(maxsize=1)
def _uniforms(seed: int, count: int) -> Floats:
    """Those of the listed form's random start, so that the back ends agree. One seed often serves a whole batch."""
    return np.random.default_rng(seed).random(count)
