"""Scores of standardised residuals under a learned correlation.

One formula serves the device and the host. A monitor scores one small bin after another, and NumPy does that in less
time than a compiled call takes to start and to return. So this module does not import JAX.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import lapack

from jaxnet.kernels.records import AnyArray, Signatures

# A bin's spread caps each squared surprise at this many times the spread's own square: two deviations.
_CAP = 4
# The mean of a squared normal under that cap.
_CAPPED_MEAN = 0.92
# Imagined usual meters, which steady the spread of a small network. Their number is set by judgement.
_IMAGINED_METERS = 4
# The cap and the spread depend on each other. So many turns are taken between them, a number set by judgement.
_SPREAD_TURNS = 4
# A residual of this size stands out, as a clear alarm does. A few such are up to this share of the busy meters.
_STANDING_OUT = 4.5
_FEW = 0.26


class BinErrors(NamedTuple):
    z: Float[AnyArray, " meter"]
    bounded_z: Float[AnyArray, " meter"]
    inverse_scale: Float[AnyArray, " meter"]  # 0 for an unknown meter
    busy: Bool[AnyArray, " meter"]
    correction: Float[AnyArray, " meter"]  # the variance of each meter's surprise out of sample
    correlation: Float[AnyArray, "meter meter"]


class BinScores(NamedTuple):
    """A meter's surprise is its residual given all the others. The last three fields are of the bounded residuals.

    `spread` is a trimmed root mean square of the busy meters' surprises: near 1 in a usual bin, larger when the whole
    pattern is unusual, and hardly moved by a single pair.
    """

    precision: Float[AnyArray, "meter meter"]
    solved: Float[AnyArray, " meter"]
    spread: Float[AnyArray, ""]
    leaked_spread: Float[AnyArray, ""]  # with what large errors add to the other meters' surprises
    best_pair: Float[AnyArray, ""]
    bounded_solved: Float[AnyArray, " meter"]
    bounded_pairs: Float[AnyArray, " pair"]
    bounded_sizes: Float[AnyArray, " pair"]  # the rise on each pair that fits them best


def bin_scores_on_host(errors: BinErrors, signatures: Signatures) -> BinScores:
    known = np.flatnonzero(errors.inverse_scale)
    precision = np.zeros(errors.correlation.shape)
    if len(known):
        # Picking the known meters out costs as much as the inverse, and mostly all are known.
        block = (slice(None),) * 2 if len(known) == len(precision) else np.ix_(known, known)
        factor, _ = lapack.dpotrf(errors.correlation[block].T)
        upper, _ = lapack.dpotri(factor, overwrite_c=True)
        np.fill_diagonal(upper, upper.diagonal() / 2)
        precision[block] = upper + upper.T
    return scores_under(errors, precision, signatures)


def scores_under(errors: BinErrors, precision: AnyArray, signatures: Signatures) -> BinScores:
    xp = precision.__array_namespace__()
    z, busy = errors.z, errors.busy
    # One large error shows in every other meter's surprise, so the spread is also taken without a few such.
    stands_out = xp.abs(z) > _STANDING_OUT
    are_few = stands_out.sum() <= xp.maximum(_FEW * busy.sum(), 2)
    versions = xp.stack([z, xp.where(stands_out, 0.0, z), errors.bounded_z])
    solved, calm_solved, bounded_solved = versions @ precision / errors.correction
    inverse_root = errors.correction**-0.5
    precision = precision * inverse_root[:, None] * inverse_root
    root_diagonal = xp.sqrt(xp.where(errors.inverse_scale > 0, precision.diagonal(), 1.0))
    spread, calm_spread = _spreads(xp.stack([solved, calm_solved]) / root_diagonal, busy)

    # For a pair's signature a, its score is aᵀΣ⁺r / √(aᵀΣ⁺a).
    meters = signatures.meters.T
    weights = signatures.weights.T * errors.inverse_scale[meters]
    blocks = precision.ravel()[meters[:, None] * len(z) + meters]
    information = ((blocks * weights).sum(1) * weights).sum(0)
    deviation = 1 / xp.sqrt(xp.where(information > 0, information, 1.0))
    bounded_pairs = deviation * (bounded_solved[meters] * weights).sum(0)
    return BinScores(
        precision=precision,
        solved=solved,
        spread=xp.asarray(xp.where(are_few, xp.minimum(spread, calm_spread), spread)),
        leaked_spread=xp.asarray(spread),
        # A fall needs traffic to lose, so it is left to the node score; a rise can come on any pair.
        best_pair=xp.asarray((deviation * (solved[meters] * weights).sum(0)).max(initial=0.0)),
        bounded_solved=bounded_solved,
        bounded_pairs=bounded_pairs,
        bounded_sizes=deviation * bounded_pairs,
    )


def _spreads(surprises: Float[AnyArray, "version meter"], busy: AnyArray) -> AnyArray:
    xp = surprises.__array_namespace__()
    squares = xp.where(busy, surprises**2, 0.0)
    n_meters = busy.sum() + _IMAGINED_METERS
    mean = xp.ones(len(surprises))
    for _ in range(_SPREAD_TURNS):
        capped = xp.minimum(squares, _CAP * mean[:, None])
        mean = (capped.sum(1) / _CAPPED_MEAN + _IMAGINED_METERS) / n_meters
    return xp.sqrt(mean)
