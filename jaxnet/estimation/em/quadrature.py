"""Replace each meter's T readings by a few weighted points, so that an EM iteration does not cost O(T).

An expected count is a reading times a factor that does not depend on the bin, so the EM needs only
each meter's empirical distribution. A Gauss rule of six points matches its first eleven moments.
"""

import numpy as np

from jaxnet.core.arrays import Floats, bucket, padded, ratio
from jaxnet.kernels.constants import GAUSS_POINTS, NO_COUPLING, RANGE_FACTOR, RAW_BLOCK, RULE_TOLERANCE


def time_blocks(readings: Floats, compress: bool) -> tuple[Floats, Floats]:
    """Points and weights, (block, meter, point), for readings (bin, meter) with NaN for unknown."""
    bins, meters = readings.shape
    if bins <= GAUSS_POINTS:
        return _raw_blocks(readings, GAUSS_POINTS)
    if not compress:
        return _raw_blocks(readings, RAW_BLOCK)
    # Most meters of a large network read nothing, and one point at 0 is their rule.
    busy = (readings > 0).any(axis=0)
    busy_points, busy_mass = _rules(*_by_meter(readings[:, busy]))
    points, mass = np.zeros((2, len(busy_points), meters, GAUSS_POINTS))
    mass[0, :, 0] = (~np.isnan(readings)).sum(axis=0)
    points[:, busy] = busy_points
    mass[:, busy] = busy_mass
    return points, mass


def _by_meter(readings: Floats) -> tuple[Floats, Floats]:
    """Values and weights, (meter, bin). An unknown reading has weight 0."""
    known = ~np.isnan(readings)
    return np.where(known, readings, 0.0).T, 1.0 * known.T


def _raw_blocks(readings: Floats, width: int) -> tuple[Floats, Floats]:
    bins, meters = readings.shape
    count = -(-bins // width)

    def in_blocks(table: Floats) -> Floats:
        return padded(table, meters, count * width).reshape(meters, count, width).swapaxes(0, 1)

    values, weights = _by_meter(readings)
    return in_blocks(values), in_blocks(weights)


def _rules(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """One Gauss rule for each meter or, if some have heavy tails, one for each range of magnitudes."""
    points, mass = _gauss(values, weights)
    # The ε step averages functions shaped like this one, which a single rule misses on heavy tails.
    error = np.abs((mass * np.log1p(points)).sum(1) - (weights * np.log1p(values)).sum(1))
    missed = error > RULE_TOLERANCE * weights.sum(1)
    if not missed.any():
        return points[None], mass[None]
    values, weights = values[missed], weights[missed]
    logs = np.log1p(values)
    lowest = np.where(weights > 0, logs, np.inf).min(1, keepdims=True)
    panel = np.where(weights > 0, (logs - np.minimum(lowest, logs)) // np.log(RANGE_FACTOR), 0)
    panels = bucket(int(panel.max()) + 1, 2)
    points, mass = (padded(table[None], panels, *table.shape) for table in (points, mass))
    for index in range(panels):
        points[index, missed], mass[index, missed] = _gauss(values, weights * (panel == index))
    return points, mass


def _gauss(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The Gauss rule of each row. Weights are 0 or 1. The few distinct values of a quiet meter are its rule."""
    ordered = np.sort(np.where(weights > 0, values, np.nan), axis=1)
    rank = (np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0).cumsum(axis=1)
    is_varied = rank[:, -1] >= GAUSS_POINTS
    rows, columns = np.nonzero(~np.isnan(ordered) & ~is_varied[:, None])
    cells = rows * GAUSS_POINTS + rank[rows, columns]
    points = np.zeros((len(values), GAUSS_POINTS))
    points.flat[cells] = ordered[rows, columns]
    mass = np.bincount(cells, minlength=points.size).reshape(points.shape).astype(float)
    points[is_varied], mass[is_varied] = _by_lanczos(values[is_varied], weights[is_varied])
    return points, mass


def _by_lanczos(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """From the recurrence of each row's distribution."""
    total = weights.sum(1, keepdims=True)
    share = ratio(weights, total)
    mean = (share * values).sum(1, keepdims=True)
    centred = (values - mean) * (weights > 0)
    reach = np.abs(centred).max(1, keepdims=True)
    centred /= np.where(reach > 0, reach, 1.0)
    jacobi = np.zeros((len(values), GAUSS_POINTS, GAUSS_POINTS))
    vector = np.sqrt(share)
    previous = np.zeros_like(values)
    coupling = np.zeros(len(values))
    for k in range(GAUSS_POINTS):
        following = centred * vector - coupling[:, None] * previous
        jacobi[:, k, k] = np.einsum("mt,mt->m", following, vector)
        if k + 1 < GAUSS_POINTS:
            following -= jacobi[:, k, k, None] * vector
            coupling = np.sqrt(np.einsum("mt,mt->m", following, following))
            # With values that differ only by rounding, the recurrence ends early and the rule is exact.
            coupling[coupling < NO_COUPLING] = 0.0
            jacobi[:, k + 1, k] = coupling
            previous = vector
            vector = following / np.where(coupling > 0, coupling, np.inf)[:, None]
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.maximum(mean + reach * nodes, 0.0), total * vectors[:, 0] ** 2
