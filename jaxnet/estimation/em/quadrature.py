"""Replace each meter's T readings by a few weighted points, so that an EM iteration does not cost O(T).

An expected count is a reading times a factor that does not depend on the bin, so the EM needs only
each meter's empirical distribution. A Gauss rule of six points matches its first eleven moments.
"""

import numpy as np

from jaxnet.core.arrays import Floats, bucket, padded, ratio

_POINTS = 6
_RAW_BLOCK = 64
_TOLERANCE = 1e-3


def time_blocks(readings: Floats, compress: bool) -> tuple[Floats, Floats]:
    """Points and weights, (block, meter, point), for readings (bin, meter) with NaN for unknown."""
    bins, meters = readings.shape
    known = ~np.isnan(readings)
    if not compress or bins <= _POINTS:
        width = _POINTS if bins <= _POINTS else _RAW_BLOCK
        count = -(-bins // width)
        tables = np.where(known, readings, 0.0).T, 1.0 * known.T
        points, mass = (padded(x, meters, count * width).reshape(meters, count, width) for x in tables)
        return points.swapaxes(0, 1), mass.swapaxes(0, 1)
    # Most meters of a large network read nothing, and one point at 0 is their rule.
    busy = (readings > 0).any(axis=0)
    rules = _rules(np.where(known[:, busy], readings[:, busy], 0.0).T, 1.0 * known[:, busy].T)
    points, mass = np.zeros((2, len(rules[0]), meters, _POINTS))
    mass[0, :, 0] = known.sum(axis=0)
    points[:, busy], mass[:, busy] = rules
    return points, mass


def _rules(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """One Gauss rule for each meter or, if some have heavy tails, one for each range of magnitudes."""
    points, mass = _gauss(values, weights)
    # The ε step averages functions shaped like this one, which a single rule misses on heavy tails.
    error = np.abs((mass * np.log1p(points)).sum(1) - (weights * np.log1p(values)).sum(1))
    missed = error > _TOLERANCE * weights.sum(1)
    if not missed.any():
        return points[None], mass[None]
    values, weights = values[missed], weights[missed]
    logs = np.log1p(values)
    lowest = np.where(weights > 0, logs, np.inf).min(1, keepdims=True)
    panel = np.where(weights > 0, (logs - np.minimum(lowest, logs)) // np.log(16), 0)
    panels = bucket(int(panel.max()) + 1, 2)
    points, mass = (padded(table[None], panels, *table.shape) for table in (points, mass))
    for index in range(panels):
        points[index, missed], mass[index, missed] = _gauss(values, weights * (panel == index))
    return points, mass


def _gauss(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The Gauss rule of each row, from the Lanczos recurrence of its distribution."""
    total = weights.sum(1, keepdims=True)
    share = ratio(weights, total)
    mean = (share * values).sum(1, keepdims=True)
    centred = (values - mean) * (weights > 0)
    reach = np.abs(centred).max(1, keepdims=True)
    centred /= np.where(reach > 0, reach, 1.0)
    jacobi = np.zeros((len(values), _POINTS, _POINTS))
    vector, previous, coupling = np.sqrt(share), np.zeros_like(values), np.zeros(len(values))
    for k in range(_POINTS):
        following = centred * vector - coupling[:, None] * previous
        jacobi[:, k, k] = np.einsum("mt,mt->m", following, vector)
        if k + 1 < _POINTS:
            following -= jacobi[:, k, k, None] * vector
            coupling = np.sqrt(np.einsum("mt,mt->m", following, following))
            # With fewer distinct values than points, the recurrence ends early and the rule is exact.
            coupling[coupling < 1e-7] = 0.0
            jacobi[:, k + 1, k] = coupling
            vector, previous = following / np.where(coupling > 0, coupling, np.inf)[:, None], vector
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.maximum(mean + reach * nodes, 0.0), total * vectors[:, 0] ** 2
