"""The MRE programme over listed columns, and its compiled solver."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, bucket, padded
from jaxnet.estimation.mre.programme import MAX_ITER, SOLVED
from jaxnet.kernels.mre import sparse as kernel
from jaxnet.runtime import batching, elimination

# The duality gap to stop at, for each variable: near the rounding of a residual of order one.
_GAP = 1e-15
# The core is factorised in every step, so above this size conjugate gradients are quicker.
_LARGEST_CORE = 2048


class Listed(NamedTuple):
    """Minimise Σ (cost · rise + fall + curvature · change² / 2) + κ ‖matrix · change - residual‖₁."""

    matrix: sparse.csc_array
    sign: Floats  # for each row: 1 for an egress, -1 for an ingress or the hub, and 0 for a route
    cost: Floats
    curvature: Floats
    capacity: Floats  # how far each column can fall
    residual: Floats
    kappa: float


class Solved(NamedTuple):
    change: Floats
    iterations: int
    converged: bool


def solve(programme: Listed, devices: tuple[Any, ...]) -> Solved:
    task, dense_core = pack(programme)
    solution = batching.run_one(kernel.solve, task, devices[0], dense_core=dense_core)
    return Solved(solution.change[: len(programme.cost)], int(solution.iterations), bool(solution.error < SOLVED))


def pack(programme: Listed) -> tuple[Any, bool]:
    """The kernel's task, and whether its core is dense. Columns that can fall must come first."""
    system = elimination.prepare(programme.matrix, programme.sign, _LARGEST_CORE)
    support = int(np.count_nonzero(programme.capacity))
    columns = bucket(len(programme.cost), 256)
    task = kernel.Task(
        columns=system.columns,
        plan=system.plan,
        cost=padded(programme.cost, columns, fill=1.0),
        curvature=padded(programme.curvature, columns, fill=1.0),
        capacity=padded(programme.capacity[:support], bucket(support, 256)),
        residual=padded(programme.residual, system.meters),
        kappa=np.array(programme.kappa, float),
        gap=np.array(_GAP * columns, float),
        max_iter=np.array(MAX_ITER, np.int32),
    )
    return task, system.dense_core
