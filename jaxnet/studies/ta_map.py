"""TA-Map's cone programme, handed straight to the solver. On ten nodes, cvxpy takes longer to state it than that."""

import clarabel
import numpy as np
import scs
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.pair_values import locate

# The fallback solver's tolerance must be finer than the rounding of TA-Map's scores.
_SCS_TOLERANCE = 1e-7
_USABLE = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved, clarabel.SolverStatus.MaxIterations)

# Some entries of a matrix: their rows, their columns, and one value for each or for all.
_Block = tuple[Ints, Ints, Floats | float]


def solve(
    matrix: sparse.csr_array, means: Floats, support: Ints, norm_weight: float, sparse_weight: float
) -> tuple[Floats, Floats]:
    """The l, on `support`, and the a that minimise ½‖means - H(l + a)‖² + norm_weight ‖l‖₂ + sparse_weight ‖a‖₁."""
    meters, pairs = matrix.shape
    # The variables: the misfit, a, a bound on each |a|, a bound on ‖l‖₂, and l.
    sizes = [meters, pairs, pairs, 1, len(support)]
    misfit, anomalous, bounds, norm, nominal = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    # The constraints: the misfit's definition, a ≤ bound, -a ≤ bound, and the cone.
    above = meters + np.arange(pairs)
    below = above + pairs
    cone = meters + 2 * pairs + np.arange(1 + len(support))
    meter, pair = np.repeat(misfit, np.diff(matrix.indptr)), matrix.indices
    place, is_nominal = locate(pair, support)
    blocks: list[_Block] = [
        (misfit, misfit, 1.0),
        (meter, anomalous[pair], matrix.data),
        (meter[is_nominal], nominal[place[is_nominal]], matrix.data[is_nominal]),
        (above, anomalous, 1.0),
        (below, anomalous, -1.0),
        (above, bounds, -1.0),
        (below, bounds, -1.0),
        (cone, np.append(norm, nominal), -1.0),
    ]
    constraints = _assembled(blocks, (cone[-1] + 1, sum(sizes)))
    limits = np.pad(means, (0, cone[-1] + 1 - meters))

    # Scaling leaves the minimiser alone, and keeps the solver's tolerances meaningful for large counts.
    scale = max(1.0, means.max())
    quadratic = _assembled([(misfit, misfit, 1 / scale)], (sum(sizes), sum(sizes)))
    linear = np.repeat([0.0, 0.0, sparse_weight, norm_weight, 0.0], sizes) / scale

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(meters), clarabel.NonnegativeConeT(2 * pairs), clarabel.SecondOrderConeT(len(cone))]
    solution = clarabel.DefaultSolver(quadratic, linear, constraints, limits, cones, settings).solve()
    found = np.array(solution.x)
    if solution.status not in _USABLE:
        data = {"P": quadratic, "A": constraints, "b": limits, "c": linear}
        kinds = {"z": meters, "l": 2 * pairs, "q": [len(cone)]}
        found = scs.solve(data, kinds, eps_abs=_SCS_TOLERANCE, eps_rel=_SCS_TOLERANCE, verbose=False)["x"]
    return found[nominal], found[anomalous]


def _assembled(blocks: list[_Block], shape: tuple[int, int]) -> sparse.csc_matrix:
    """Of blocks that do not overlap. SciPy's own way, through another format, takes half as long as the solve."""
    rows = np.concatenate([rows for rows, _, _ in blocks])
    columns = np.concatenate([columns for _, columns, _ in blocks])
    values = np.concatenate([np.full(len(rows), values) for rows, _, values in blocks])
    order = np.argsort(columns * shape[0] + rows)
    starts = np.append(0, np.bincount(columns, minlength=shape[1]).cumsum())
    return sparse.csc_matrix((values[order], rows[order], starts), shape)
