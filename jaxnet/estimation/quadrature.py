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
    values, weights = np.nan_to_num(readings.T, nan=0.0), 1.0 * ~np.isnan(readings.T)
    meters, bins = values.shape
    if not compress or bins <= _POINTS:
        width = _POINTS if bins <= _POINTS else _RAW_BLOCK
        count = -(-bins // width)
        points, mass = (padded(x, meters, count * width).reshape(meters, count, width) for x in (values, weights))
        return points.swapaxes(0, 1), mass.swapaxes(0, 1)
    points, mass = _gauss(values, weights)
    # The ε step averages functions shaped like this one, which a single rule misses on heavy tails.
    error = np.abs((mass * np.log1p(points)).sum(1) - (weights * np.log1p(values)).sum(1))
    if (error <= _TOLERANCE * weights.sum(1)).all():
        return points[None], mass[None]
    logs = np.log1p(values)
    lowest = np.where(weights > 0, logs, np.inf).min(1, keepdims=True)
    panel = np.where(weights > 0, (logs - np.minimum(lowest, logs)) // np.log(16), 0)
    rules = [_gauss(values, weights * (panel == index)) for index in range(bucket(int(panel.max()) + 1, 2))]
    return np.stack([rule[0] for rule in rules]), np.stack([rule[1] for rule in rules])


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
