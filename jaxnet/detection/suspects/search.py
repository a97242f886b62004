"""Name what changed: add the best explanation, refit all the sizes, and repeat while the next is significant."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.kinds import Kind
from jaxnet.core.results import Suspect
from jaxnet.detection.precision import Precision
from jaxnet.detection.suspects.candidates import Candidates
from jaxnet.detection.suspects.description import as_suspect
from jaxnet.detection.suspects.regression import Regression, without
from jaxnet.detection.suspects.shared_traffic import with_shared_traffic
from jaxnet.kernels.constants import BREVITY_BONUS, LEAST_GAIN, MAX_SUSPECTS, MOST_STEPS, PAIR_BONUS

# (candidates, their sizes, the sizes' variances) -> p-values that allow for the search
Significance = Callable[[Ints, Floats, Floats], Floats]


class Search:
    """Stepwise selection among the candidates. A choice is a list of their positions."""

    def __init__(
        self, candidates: Candidates, precision: Precision, solved: Floats, significance: Significance
    ) -> None:
        """`solved` is the precision times the residual."""
        self.candidates = candidates
        self.regression = Regression(candidates, precision, solved)
        self._significance = significance
        self._bonus = PAIR_BONUS * (candidates.kind == Kind.PAIR)

    def choose(self, alpha: float, at_least: int) -> list[int]:
        """The significant explanations or, where an alarm needs one, the best."""
        chosen: list[int] = []
        for _ in range(MOST_STEPS):
            best = self._best(chosen, alpha)
            if best is None or len(chosen) == MAX_SUSPECTS:
                break
            chosen = self._revise([*chosen, best], alpha)
        while len(chosen) < MAX_SUSPECTS:
            shorter = self._shorten(chosen)
            if shorter is None:
                break
            chosen = shorter
        if len(chosen) >= at_least:
            return chosen
        best = self._best([], alpha=1.0)
        return chosen if best is None else [best]

    def with_independent(self, chosen: list[int], index: int) -> list[int]:
        """The chosen and this candidate too, if the meters can tell it from them."""
        if self.regression.given(chosen).variances[index] > 0:
            return [*chosen, index]
        return chosen

    def prune(self, chosen: list[int], alpha: float) -> list[int]:
        """Drop what is not significant beside the rest, latest first. One always stays."""
        for index in chosen[::-1]:
            if len(chosen) > 1 and self._p_value(index, chosen) > alpha:
                chosen = without(chosen, index)
        return chosen

    def describe(self, chosen: list[int], own_variance: float) -> list[Suspect]:
        """Suspects, likeliest first. A rise of size s adds s · own_variance to the variance of its estimate."""
        suspects = {}
        rank = {}
        for index in chosen:
            p_value = self._p_value(index, chosen)
            gain = self.regression.given(without(chosen, index)).gains[index]
            alone = as_suspect(self.regression, index, chosen, p_value, own_variance)
            suspect = with_shared_traffic(alone, self.regression, index, chosen, own_variance)
            if suspect is not None:
                suspects[index] = suspect
                rank[index] = (p_value, -gain)
        return [suspects[index] for index in sorted(suspects, key=lambda index: rank[index])]

    def _p_value(self, index: int, chosen: list[int]) -> float:
        """Of one chosen candidate, given the others."""
        added = self.regression.given(without(chosen, index))
        which = np.array([index])
        return float(self._significance(which, added.sizes[which], added.variances[which]).item())

    def _best(self, chosen: list[int], alpha: float) -> int | None:
        """The significant candidate that would add most."""
        added = self.regression.given(chosen)
        # Sparing those that cannot be significant keeps large searches quick.
        least_gain = LEAST_GAIN if alpha < 1 else 0.0
        useful = np.flatnonzero(added.gains > least_gain)
        merit = added.gains[useful] + self._bonus[useful]
        # Mostly the best is significant, and the rest need not be judged.
        leaders = merit == merit.max(initial=0.0)
        for tried in (leaders, slice(None)):
            which = useful[tried]
            passed = self._significance(which, added.sizes[which], added.variances[which]) <= alpha
            if passed.any():
                return int(which[passed][np.argmax(merit[tried][passed])])
        return None

    def _revise(self, chosen: list[int], alpha: float) -> list[int]:
        """Give each earlier choice a second look, now that more is explained: keep, replace or drop it."""
        for index in chosen[:-1]:
            others = without(chosen, index)
            best = self._best(others, alpha)
            chosen = others if best is None else [*others, best]
        return chosen

    def _shorten(self, chosen: list[int]) -> list[int] | None:
        """A list with one explanation in place of two, if one fits about as well."""
        if len(chosen) <= 2:
            return None
        good_enough = self.regression.explained(chosen) - BREVITY_BONUS
        if good_enough == -np.inf:
            return None
        for couple in combinations(chosen, 2):
            rest = without(chosen, *couple)
            best = int(np.argmax(self.regression.given(rest).gains + self._bonus))
            if best not in rest and self.regression.explained([*rest, best]) > good_enough:
                return [*rest, best]
        return None
