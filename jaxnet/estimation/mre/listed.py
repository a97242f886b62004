"""The MRE programme over listed columns, and its compiled solver."""

from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, bucket, padded
from jaxnet.kernels.constants import MAX_ITER, SOLVED
from jaxnet.kernels.mre import sparse as kernel
from jaxnet.runtime import elimination, programs

# The duality gap to stop at, for each variable: near the rounding of a residual of order one.
_GAP = 1e-15
# The core is factorised in every step, so above this size conjugate gradients take over. Set by judgement.
_LARGEST_CORE = 2048
# Small programmes are padded to this many columns, so that they share one compiled program.
_FEWEST_COLUMNS = 256


class ListedProgramme(NamedTuple):
    """Minimise Σ (cost · rise + fall + curvature · change² / 2) + κ ‖matrix · change - residual‖₁."""

    matrix: sparse.csc_array
    sign: Floats  # for each row: 1 for an egress, -1 for an ingress or the hub, and 0 for a route
    cost: Floats
    curvature: Floats
    capacity: Floats  # how far each column can fall
    residual: Floats
    kappa: float


class ListedSolution(NamedTuple):
    change: Floats
    iterations: int
    converged: bool


class PackedListed(NamedTuple):
    task: kernel.SparseTask
    dense_core: bool


def solve(programme: ListedProgramme, devices: tuple[jax.Device, ...]) -> ListedSolution:
    task, dense_core = pack(programme)
    solution = programs.call_from_host(kernel.solve, task, devices[0], dense_core=dense_core)
    return ListedSolution(
        change=np.asarray(solution.change)[: len(programme.cost)],
        iterations=int(solution.iterations),
        converged=bool(solution.error < SOLVED),
    )


def pack(programme: ListedProgramme) -> PackedListed:
    """Columns that can fall must come first."""
    system = elimination.prepare(programme.matrix, programme.sign, _LARGEST_CORE)
    support = int(np.count_nonzero(programme.capacity))
    columns = bucket(len(programme.cost), _FEWEST_COLUMNS)
    task = kernel.SparseTask(
        columns=system.columns,
        plan=system.plan,
        cost=padded(programme.cost, columns, fill=1.0),
        curvature=padded(programme.curvature, columns, fill=1.0),
        capacity=padded(programme.capacity[:support], bucket(support, _FEWEST_COLUMNS)),
        residual=padded(programme.residual, system.meters),
        kappa=np.array(programme.kappa, float),
        gap=np.array(_GAP * columns, float),
        max_iter=np.array(MAX_ITER, np.int32),
    )
    return PackedListed(task, system.dense_core)
