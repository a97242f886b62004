"""Generalised least squares of the residual on some candidates' signatures, and what each other one would add."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.detection.precision import Precision
from jaxnet.detection.suspects.candidates import Candidates
from jaxnet.kernels.constants import DEPENDENT, ERRORS_BELOW_ZERO, ROUNDING_BELOW_ZERO

# Twice the longest list of suspects: a revision leaves out each in turn, and the next asks for some of the same.
_FITS_KEPT = 24
# Singular values below this share of the largest are rounding: some way above the 2e-16 of 64-bit floats.
_SINGULAR = 1e-14


class Additions(NamedTuple):
    """For each candidate, the outcome of adding it to those already chosen."""

    sizes: Floats  # the change in its rate
    variances: Floats  # of those sizes; 0 where the meters cannot tell it from the chosen ones
    gains: Floats  # the χ² that it explains


def without(chosen: list[int], *dropped: int) -> list[int]:
    return [index for index in chosen if index not in dropped]


class Regression:
    """Fits for any list of chosen candidates, which are given by position."""

    def __init__(self, candidates: Candidates, precision: Precision, solved: Floats) -> None:
        """`solved` is the precision times the residual."""
        self.candidates = candidates
        self._precision = precision
        self._rows = candidates.signatures.T
        self._evidence = self._rows @ solved
        self._information = precision.information(candidates.signatures)
        self._overlaps: dict[int, Floats] = {}
        self._recent: dict[frozenset[int], Additions] = {}

    def given(self, chosen: list[int]) -> Additions:
        """What each candidate would add, once the chosen are fitted."""
        key = frozenset(chosen)
        if key not in self._recent:
            self._recent[key] = self._refit(chosen)
            if len(self._recent) > _FITS_KEPT:
                oldest = next(iter(self._recent))
                del self._recent[oldest]
        return self._recent[key]

    def sizes(self, chosen: list[int]) -> dict[int, float]:
        """The size of each chosen candidate, given the others."""
        return {index: float(self.given(without(chosen, index)).sizes[index]) for index in chosen}

    def weighted_sum(self, chosen: list[int], weights: Floats) -> tuple[float, float]:
        """A weighted sum of the chosen candidates' sizes, fitted together, and its variance."""
        solved = np.linalg.solve(self._overlap(chosen)[:, chosen], weights)
        return float(solved @ self._evidence[chosen]), max(float(solved @ weights), 0.0)

    def explained(self, chosen: list[int]) -> float:
        """The χ² that the chosen explain together, or -inf if that takes a negative rate."""
        evidence = self._evidence[chosen]
        expected = self.candidates.expected[chosen]
        sizes, *_ = np.linalg.lstsq(self._overlap(chosen)[:, chosen], evidence, rcond=_SINGULAR)
        errors = np.sqrt(ratio(1.0, self._information[chosen]))
        slack = ROUNDING_BELOW_ZERO + ERRORS_BELOW_ZERO * errors * (expected > 0)
        if (sizes + expected > -slack).all():
            return float(sizes @ evidence)
        return -np.inf

    def _overlap(self, chosen: list[int]) -> Floats:
        """(chosen, candidate): the products of their signatures, in the metric of the precision."""
        signatures = self.candidates.signatures
        for index in set(chosen) - set(self._overlaps):
            entries = slice(signatures.indptr[index], signatures.indptr[index + 1])
            column = np.zeros(signatures.shape[0])
            column[signatures.indices[entries]] = signatures.data[entries]
            self._overlaps[index] = self._rows @ self._precision.solve(column)
        return np.array([self._overlaps[index] for index in chosen])

    def _refit(self, chosen: list[int]) -> Additions:
        evidence = self._evidence
        information = self._information
        if chosen:
            overlap = self._overlap(chosen)
            whitener = _inverse_root(overlap[:, chosen])
            rows = whitener @ overlap
            evidence = evidence - (whitener @ self._evidence[chosen]) @ rows
            information = information - np.einsum("kc,kc->c", rows, rows)
            information[self._dependent(chosen, information, whitener, rows)] = 0.0
            information[chosen] = 0.0
        variances = ratio(1.0, information)
        # Nothing can lose more traffic than it has.
        sizes = np.maximum(evidence * variances, -self.candidates.expected)
        return Additions(sizes, variances, gains=sizes * (2 * evidence - sizes * information))

    def _dependent(self, chosen: list[int], information: Floats, whitener: Floats, rows: Floats) -> Ints:
        """The candidates whose remaining information is only rounding.

        That goes by the terms that cancel, which can be far larger than a candidate's own information. They are at
        most `reach` times what the chosen took from it, so they are summed only for the few that this leaves in doubt.
        """
        own = self._information
        reach = float(own[chosen] @ (whitener**2).sum(axis=0))
        doubtful = np.flatnonzero(information < DEPENDENT * np.maximum(own, reach * (own - information)))
        cancelled = own[chosen] @ (whitener.T @ rows[:, doubtful]) ** 2
        return doubtful[information[doubtful] < DEPENDENT * np.maximum(own[doubtful], cancelled)]


def _inverse_root(overlaps: Floats) -> Floats:
    """W with WᵀW the inverse. It loses half the digits that the inverse does, where the ridge makes overlaps huge."""
    scale = ratio(1.0, np.sqrt(np.abs(overlaps.diagonal())))
    values, vectors = np.linalg.eigh(scale[:, None] * overlaps * scale)
    return ratio(1.0, np.sqrt(values.clip(0)))[:, None] * vectors.T * scale
