"""Draw readings from the baseline, with the gaps of the real window."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.problem import Problem

# A pair that expects this many events in a window is as good as normal.
_NORMAL = 1e12
_DRAW_VALUES = 1 << 22


class Sampler:
    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem
        # The stream differs from default_rng(seed), which may well have simulated the data.
        self.rng = np.random.default_rng([0x6A61786E, seed])
        self.rates = problem.baseline.ravel()[problem.support]
        self.matrix = problem.matrix(problem.support)
        self.groups = self._group_bins()

    def window(self) -> Problem:
        """A clean window like the real one."""
        counts = self._poisson(self.rates, self.problem.n_bins)
        return replace(self.problem, readings=np.where(self.problem.known, (self.matrix @ counts).T, np.nan))

    def means(self, draws: int) -> Floats:
        """The meters' means in clean windows, (meter, draw)."""
        pair, bins, views = self.groups
        length = max(1, _DRAW_VALUES // max(len(pair), 1))
        parts = [
            views @ self._poisson(self.rates[pair] * bins, min(length, draws - at)) for at in range(0, draws, length)
        ]
        return ratio(np.hstack(parts), self.problem.known_bins[:, None])

    def _group_bins(self) -> tuple[Any, Any, Any]:
        """A pair's bins in which the same of its meters are known add up to one Poisson count.

        So a draw costs a few values for each pair, not T. Returns each group's pair, its number of bins,
        and its weights in the meters.
        """
        known, matrix = self.problem.known, self.matrix
        pair, first, bins = np.arange(len(self.rates)), np.zeros(len(self.rates), int), self.problem.n_bins
        if (known == known[0]).all():
            counts = np.full(len(pair), bins)
        else:
            # Random whole-number tags make the sum over a pair's known meters a fingerprint of their set.
            tagged = matrix.copy()
            tagged.data = np.random.default_rng(0).integers(1, 1 << 40, matrix.nnz).astype(float)
            prints = tagged.T @ known.T.astype(float)
            order = np.argsort(prints, axis=1)
            opens = np.diff(np.take_along_axis(prints, order, axis=1), axis=1, prepend=-1) != 0
            pair, first, counts = np.nonzero(opens)[0], order[opens], np.diff(np.flatnonzero(opens), append=opens.size)
            matrix = matrix[:, pair]
        views = matrix.copy()
        views.data *= known[np.repeat(first, np.diff(views.indptr)), views.indices]
        return pair, counts, views

    def _poisson(self, means: Floats, draws: int) -> Floats:
        huge = means > _NORMAL
        counts = self.rng.poisson(np.where(huge, 0.0, means)[:, None], (len(means), draws)).astype(float)
        counts[huge] = self.rng.normal(means[huge, None], np.sqrt(means[huge, None]), (huge.sum(), draws))
        return counts
