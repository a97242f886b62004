"""Products with a sparse A, and solves with A diag(θ) Aᵀ + diag(d), at a cost in A's entries.

Both the MRE programme's Newton step and the meters' covariance have this form. Meters with few neighbours are
eliminated in rounds. On real networks that leaves a core of a few hundred, which gets a dense Cholesky factor.
On large random graphs the core is too large for that, and conjugate gradients solve it.

Right-hand sides are vectors, or matrices with a column for each system.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, Int

from jaxnet.kernels import multilevel
from jaxnet.kernels.multilevel import per_row
from jaxnet.kernels.records import AnyArray


class SparseColumns(NamedTuple):
    """The entries of A. Padding has weight 0."""

    meter: Int[AnyArray, " view"]
    column: Int[AnyArray, " view"]
    weight: Float[AnyArray, " view"]


class Products(NamedTuple):
    """Each adds θ[column] · weight to an entry of the matrix."""

    entry: Int[AnyArray, " product"]
    column: Int[AnyArray, " product"]
    weight: Float[AnyArray, " product"]


class Updates(NamedTuple):
    """Each takes left · right / pivot from a target. All four are entries; those in one chunk are independent."""

    target: Int[AnyArray, "chunk update"]
    left: Int[AnyArray, "chunk update"]
    right: Int[AnyArray, "chunk update"]
    pivot: Int[AnyArray, "chunk update"]
    chunks: Int[AnyArray, ""]


class Multipliers(NamedTuple):
    """The entries of the unit triangular factor, in the order of elimination."""

    entry: Int[AnyArray, "chunk multiplier"]
    row: Int[AnyArray, "chunk multiplier"]
    pivot: Int[AnyArray, "chunk multiplier"]
    chunks: Int[AnyArray, ""]


class Core(NamedTuple):
    """The meters that are not eliminated, and their couplings in both triangles, by place among those meters."""

    meters: Int[AnyArray, " core"]
    sign: Float[AnyArray, " core"]  # as in `multilevel.Couplings`
    row: Int[AnyArray, " coupling"]
    column: Int[AnyArray, " coupling"]
    entry: Int[AnyArray, " coupling"]


class EliminationPlan(NamedTuple):
    """The order of elimination. Entries are the diagonal, by meter, and then one for each coupled pair of meters.

    Padding points at the last meter, which is a spare one and is coupled to no other.
    """

    products: Products
    updates: Updates
    multipliers: Multipliers
    core: Core
    blank: Float[AnyArray, " entry"]  # zeros


class Factor(NamedTuple):
    pivots: Float[Array, " meter"]
    multipliers: Float[Array, "chunk multiplier"]
    core: Float[Array, "core core"] | multilevel.Levels


def times(columns: SparseColumns, x: Array, meters: int) -> Array:
    return jax.ops.segment_sum(per_row(columns.weight, x) * x[columns.column], columns.meter, meters)


def transposed_times(columns: SparseColumns, y: Array, count: int) -> Array:
    return jax.ops.segment_sum(per_row(columns.weight, y) * y[columns.meter], columns.column, count)


def factorise(plan: EliminationPlan, theta: Array, diagonal: Array, ridge: Array | float, dense_core: bool) -> Factor:
    """Of A diag(θ) Aᵀ + diag(diagonal), with the first term's diagonal raised by the share `ridge`."""
    products, updates, core = plan.products, plan.updates, plan.core
    meters = len(diagonal)
    values = jnp.asarray(plan.blank).at[products.entry].add(theta[products.column] * products.weight)
    values += jnp.pad(diagonal + ridge * values[:meters], (0, len(values) - meters))

    def eliminate(chunk: Array, values: Array) -> Array:
        left, right, pivot = (values[table[chunk]] for table in (updates.left, updates.right, updates.pivot))
        return values.at[updates.target[chunk]].add(-left * right / pivot)

    values = jax.lax.fori_loop(0, updates.chunks, eliminate, values)
    # A pivot that rounding has made negative must fail as loudly as a dense factorisation does.
    pivots = jnp.where(values[:meters] > 0, values[:meters], jnp.nan)
    multipliers = values[plan.multipliers.entry] / pivots[plan.multipliers.pivot]
    if not dense_core:
        couplings = multilevel.Couplings(
            row=core.row, column=core.column, value=values[core.entry], diagonal=pivots[core.meters], sign=core.sign
        )
        return Factor(pivots, multipliers, multilevel.coarsen(couplings))
    block = jnp.diag(pivots[core.meters]).at[core.row, core.column].add(values[core.entry])
    # LAPACK stores by columns, so with these transposes the block is not copied.
    return Factor(pivots, multipliers, jax.lax.linalg.cholesky(block.T, symmetrize_input=False).T)


def solve(plan: EliminationPlan, factor: Factor, right: Array, tolerance: Array | float) -> Array:
    """`tolerance` is the share of the residual that conjugate gradients may leave, if the core needs them."""
    rows, pivots, chunks = plan.multipliers.row, plan.multipliers.pivot, plan.multipliers.chunks

    def forward(chunk: Array, x: Array) -> Array:
        return x.at[rows[chunk]].add(-per_row(factor.multipliers[chunk], x) * x[pivots[chunk]])

    def backward(done: Array, x: Array) -> Array:
        chunk = chunks - 1 - done
        return x.at[pivots[chunk]].add(-per_row(factor.multipliers[chunk], x) * x[rows[chunk]])

    x = jax.lax.fori_loop(0, chunks, forward, right)
    if isinstance(factor.core, multilevel.Levels):
        core = multilevel.solve(factor.core, x[plan.core.meters], tolerance)
    else:
        core = cho_solve((factor.core.T, True), x[plan.core.meters])
    x = (x / per_row(factor.pivots, x)).at[plan.core.meters].set(core)
    return jax.lax.fori_loop(0, chunks, backward, x)
