"""Name what changed: add the best explanation, refit all the sizes, and repeat while the next is significant."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.results import Suspect
from jaxnet.detection.precision import Precision
from jaxnet.detection.suspects.candidates import METER, NODE, PAIR, VOLUME, Candidates

# (candidates, their sizes, the sizes' variances) -> p-values that allow for the search
Significance = Callable[[Ints, Floats, Floats], Floats]
MAX_SUSPECTS = 12
# Explanations this close in χ² have a likelihood ratio under 10.
_TIE = 4.6
# Where a pair and its node fit alike, the pair says more.
_PAIR_BONUS = 1.0


def _without(chosen: list[int], *dropped: int) -> list[int]:
    return [index for index in chosen if index not in dropped]


class Search:
    """Stepwise generalised least squares of the residual on the candidates' signatures."""

    def __init__(self, options: Candidates, precision: Precision, solved: Floats, significance: Significance) -> None:
        """`solved` is the precision times the residual."""
        self.options, self.precision, self.significance = options, precision, significance
        self.rows = options.signatures.T
        self.evidence = self.rows @ solved
        self.information = precision.information(options.signatures)
        self.bonus = _PAIR_BONUS * (options.kind == PAIR)
        self._overlaps: dict[int, Floats] = {}
        self._recent: dict[frozenset[int], tuple[Floats, Floats, Floats]] = {}

    def choose(self, alpha: float, at_least: int) -> list[int]:
        """The significant explanations or, where an alarm needs one, the best."""
        chosen: list[int] = []
        for _ in range(2 * MAX_SUSPECTS):
            best = self._best(chosen, alpha)
            if best is None or len(chosen) == MAX_SUSPECTS:
                break
            chosen = self._revise([*chosen, best], alpha)
        while len(chosen) < MAX_SUSPECTS and (shorter := self._shorten(chosen)):
            chosen = shorter
        if len(chosen) < at_least and (best := self._best([], 1.0)) is not None:
            chosen = [best]
        return chosen

    def sizes(self, chosen: list[int]) -> dict[int, float]:
        return {index: float(self._given(_without(chosen, index))[0][index]) for index in chosen}

    def with_independent(self, chosen: list[int], index: int) -> list[int]:
        return [*chosen, index] if self._given(chosen)[1][index] > 0 else chosen

    def prune(self, chosen: list[int], alpha: float) -> list[int]:
        for index in chosen[::-1]:
            if len(chosen) > 1 and self._describe(index, chosen, 0.0)[1].p_value > alpha:
                chosen = _without(chosen, index)
        return chosen

    def describe(self, chosen: list[int], own_variance: float) -> list[Suspect]:
        """Suspects, likeliest first. A rise of size s adds s · own_variance to the variance of its estimate."""
        found = [self._describe(index, chosen, own_variance) for index in chosen]
        return [suspect for _, suspect in sorted(found, key=lambda entry: (entry[1].p_value, -entry[0]))]

    def _overlap(self, chosen: list[int]) -> Floats:
        """Every signature's product with the chosen ones, in the metric of the precision."""
        signatures = self.options.signatures
        for index in set(chosen) - set(self._overlaps):
            entries, column = slice(*signatures.indptr[index : index + 2]), np.zeros(signatures.shape[0])
            column[signatures.indices[entries]] = signatures.data[entries]
            self._overlaps[index] = self.rows @ self.precision.solve(column)
        return np.array([self._overlaps[index] for index in chosen])

    def _given(self, chosen: list[int]) -> tuple[Floats, Floats, Floats]:
        """Each candidate's size, its variance, and the χ² that it explains, once the chosen are fitted."""
        key = frozenset(chosen)
        if key not in self._recent:
            self._recent[key] = self._refit(chosen)
            if len(self._recent) > 2 * MAX_SUSPECTS:
                del self._recent[next(iter(self._recent))]
        return self._recent[key]

    def _refit(self, chosen: list[int]) -> tuple[Floats, Floats, Floats]:
        evidence, information = self.evidence, self.information
        if chosen:
            overlap = self._overlap(chosen)
            # An inverse and one refinement are as accurate as a solve, and far quicker for thousands of columns.
            inverse = np.linalg.inv(overlap[:, chosen])
            weights = inverse @ overlap
            weights += inverse @ (overlap - overlap[:, chosen] @ weights)
            evidence = evidence - self.evidence[chosen] @ weights
            information = information - np.einsum("kc,kc->c", overlap, weights)
            information[information < 1e-12 * self.information] = 0.0
            information[chosen] = 0.0
        variance = ratio(1.0, information)
        # Nothing can lose more traffic than it has.
        sizes = np.maximum(evidence * variance, -self.options.expected)
        return sizes, variance, sizes * (2 * evidence - sizes * information)

    def _best(self, chosen: list[int], alpha: float) -> int | None:
        sizes, variance, gain = self._given(chosen)
        # A gain under 2 is never significant; sparing those keeps large searches quick.
        useful = np.flatnonzero(gain > (2.0 if alpha < 1 else 0.0))
        merit = gain[useful] + self.bonus[useful]
        # Mostly the best is significant, and the rest need not be judged.
        for tried in (merit == merit.max(initial=0.0), slice(None)):
            which = useful[tried]
            passed = self.significance(which, sizes[which], variance[which]) <= alpha
            if passed.any():
                return int(which[passed][np.argmax(merit[tried][passed])])
        return None

    def _revise(self, chosen: list[int], alpha: float) -> list[int]:
        """Give each earlier choice a second look, now that more is explained: keep, replace or drop it."""
        for index in chosen[:-1]:
            others = _without(chosen, index)
            best = self._best(others, alpha)
            chosen = others if best is None else [*others, best]
        return chosen

    def _shorten(self, chosen: list[int]) -> list[int]:
        """A list with one explanation in place of two that fits about as well, or an empty one."""
        for couple in combinations(chosen, 2) if len(chosen) > 2 else ():
            rest = _without(chosen, *couple)
            best = int(np.argmax(self._given(rest)[2] + self.bonus))
            if best not in rest and self._explained([*rest, best]) > self._explained(chosen) - 2 * _TIE > -np.inf:
                return [*rest, best]
        return []

    def _explained(self, chosen: list[int]) -> float:
        sizes = np.linalg.lstsq(self._overlap(chosen)[:, chosen], self.evidence[chosen], rcond=1e-14)[0]
        slack = 1e-9 + 2 * np.sqrt(ratio(1.0, self.information[chosen])) * (self.options.expected[chosen] > 0)
        return (
            float(sizes @ self.evidence[chosen]) if (sizes + self.options.expected[chosen] > -slack).all() else -np.inf
        )

    def _alternatives(self, index: int, chosen: list[int], gain: Floats) -> list[list[int]]:
        """Single candidates that fit about as well as this one, and pairs of pairs with their ends exchanged."""
        options = self.options
        rivals = np.flatnonzero((gain > max(gain[index] - _TIE, 2.0)) & (options.kind == options.kind[index]))
        found = [[int(rival)] for rival in rivals[np.argsort(-gain[rivals])] if rival != index][:3]
        for couple in combinations([other for other in chosen if options.kind[other] == PAIR], 2):
            if index not in couple:
                continue
            crossed = [
                int(at)
                for one, other in (couple, couple[::-1])
                for at in np.flatnonzero(
                    (options.source == options.source[one]) & (options.destination == options.destination[other])
                )
            ]
            rest = _without(chosen, *couple)
            if (
                len(set(crossed) - set(chosen)) == 2
                and self._explained(rest + crossed) > self._explained(chosen) - _TIE
            ):
                found.append(crossed)
        return found

    def _ends(self, index: int) -> tuple[Any, Any]:
        source, destination, nodes = self.options.source[index], self.options.destination[index], self.options.nodes
        return nodes[source] if source >= 0 else None, nodes[destination] if destination >= 0 else None

    def _describe(self, index: int, chosen: list[int], own_variance: float) -> tuple[float, Suspect]:
        sizes, variance, gain = self._given(_without(chosen, index))
        kind, size, expected = self.options.kind[index], float(sizes[index]), float(self.options.expected[index])
        p_value = float(self.significance(np.array([index]), sizes[[index]], variance[[index]])[0])
        # One meter that rises alone has a partner outside the network. One that falls alone is its node's affair.
        name = {PAIR: "pair", NODE: "node", VOLUME: "volume", METER: "hidden" if size > 0 else "node"}[kind]
        expected = 0.0 if name == "hidden" else expected
        estimated, margin = expected + size, 1.96 * float(np.sqrt(variance[index] + max(size, 0.0) * own_variance))
        if size > 0:
            change = "appeared" if expected < 0.01 * size else "rose"
        else:
            change = "vanished" if estimated <= min(margin, 0.2 * expected) else "fell"
        alternatives = tuple(tuple(map(self._ends, group)) for group in self._alternatives(index, chosen, gain))
        ends, interval = self._ends(index), (max(estimated - margin, 0.0), estimated + margin)
        settled_by = ends if alternatives and kind == PAIR else None
        return float(gain[index]), Suspect(
            name, *ends, expected, estimated, p_value, interval, change, alternatives, settled_by
        )
