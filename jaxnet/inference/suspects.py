"""Name what changed: add the best explanation, refit all the sizes, and repeat while the next is significant."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtr, xlogy

from jaxnet.inference.candidates import METER, NODE, PAIR, VOLUME, Candidates, candidates, likely_cells
from jaxnet.inference.precision import Precision
from jaxnet.model.arrays import Floats, Ints, ratio
from jaxnet.model.problem import Problem
from jaxnet.model.results import Suspect

# (kinds, sizes, variances of the sizes) -> p-values that allow for the search
Significance = Callable[[Ints, Floats, Floats], Floats]
MAX_SUSPECTS = 12
# Explanations this close in χ² have a likelihood ratio under 10.
_TIE = 4.6
# Where a pair and its node fit alike, the pair says more.
_PAIR_BONUS = 1.0


def poisson_suspects(problem: Problem, precision: Precision, variance: Floats, alpha: float, at_least: int) -> list[Suspect]:
    size, bins = problem.size, problem.n_bins
    cells = likely_cells(problem, problem.residual / np.sqrt(variance + 1 / bins**2))
    searched = size * (size - 1) + 4 * size + 1

    def significance(_: Ints, sizes: Floats, variances: Floats) -> Floats:
        """Bonferroni's bound, with a rise judged as a Poisson count of the same variance."""
        mean, events = variances * bins**2 + 1e-300, np.maximum(np.abs(sizes) * bins - 0.5, 0.0)
        deviance = 2 * (xlogy(mean + events, 1 + events / mean) - events)
        return np.minimum(1.0, 2 * searched * ndtr(-np.sqrt(np.where(sizes > 0, deviance.clip(0), events**2 / mean))))

    options = candidates(problem, cells, problem.matrix(cells))
    return Search(options, precision, problem.residual, significance).suspects(alpha, at_least, 1 / bins)


class Search:
    """Stepwise generalised least squares of the residual on the candidates' signatures."""

    def __init__(
        self, options: Candidates, precision: Precision, residual: Floats, significance: Significance,
        preference: Floats | None = None,
    ) -> None:  # fmt: skip
        self.options, self.precision, self.significance = options, precision, significance
        self.rows = options.signatures.T
        self.evidence = self.rows @ precision.solve(residual)
        self.information = precision.information(options.signatures)
        self.bonus = _PAIR_BONUS * (options.kind == PAIR) + (0.0 if preference is None else preference)
        self._overlaps: dict[int, Floats] = {}

    def suspects(self, alpha: float, at_least: int, own_variance: float) -> list[Suspect]:
        """The significant explanations, likeliest first. A change of size s adds s · own_variance to its variance."""
        chosen: list[int] = []
        for _ in range(2 * MAX_SUSPECTS):
            best = self._best(chosen, alpha)
            if best is None or len(chosen) == MAX_SUSPECTS:
                break
            chosen = self._revise([*chosen, best], alpha)
        if len(chosen) < at_least and (best := self._best([], 1.0)) is not None:
            chosen = [best]
        found = [self._describe(index, chosen, own_variance) for index in chosen]
        return [suspect for _, suspect in sorted(found, key=lambda entry: (entry[1].p_value, -entry[0]))]

    def _overlap(self, chosen: list[int]) -> Floats:
        """Every signature's product with the chosen ones, in the metric of the precision."""
        signatures = self.options.signatures
        for index in set(chosen) - set(self._overlaps):
            entries, column = slice(*signatures.indptr[index : index + 2]), np.zeros(signatures.shape[0])
            column[signatures.indices[entries]] = signatures.data[entries]
            self._overlaps[index] = self.rows @ self.precision.solve(column)
        return np.stack([self._overlaps[index] for index in chosen])

    def _given(self, chosen: list[int]) -> tuple[Floats, Floats, Floats]:
        """Each candidate's size, its variance, and the χ² that it explains, once the chosen are fitted."""
        evidence, information = self.evidence, self.information
        if chosen:
            overlap = self._overlap(chosen)
            weights = np.linalg.solve(overlap[:, chosen], overlap)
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
        useful = useful[self.significance(self.options.kind[useful], sizes[useful], variance[useful]) <= alpha]
        return int(useful[np.argmax(gain[useful] + self.bonus[useful])]) if len(useful) else None

    def _revise(self, chosen: list[int], alpha: float) -> list[int]:
        """Give each earlier choice a second look, now that more is explained: keep, replace or drop it."""
        for index in chosen[:-1]:
            others = [other for other in chosen if other != index]
            best = self._best(others, alpha)
            chosen = others if best is None else [*others, best]
        return chosen

    def _explained(self, chosen: list[int]) -> float:
        sizes = np.linalg.lstsq(self._overlap(chosen)[:, chosen], self.evidence[chosen], rcond=1e-14)[0]
        slack = 1e-9 + 2 * np.sqrt(ratio(1.0, self.information[chosen])) * (self.options.expected[chosen] > 0)
        return float(sizes @ self.evidence[chosen]) if (sizes + self.options.expected[chosen] > -slack).all() else -np.inf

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
                for at in np.flatnonzero((options.source == options.source[one]) & (options.destination == options.destination[other]))
            ]
            rest = [other for other in chosen if other not in couple]
            if len(set(crossed) - set(chosen)) == 2 and self._explained(rest + crossed) > self._explained(chosen) - _TIE:
                found.append(crossed)
        return found

    def _ends(self, index: int) -> tuple[Any, Any]:
        source, destination, nodes = self.options.source[index], self.options.destination[index], self.options.nodes
        return nodes[source] if source >= 0 else None, nodes[destination] if destination >= 0 else None

    def _describe(self, index: int, chosen: list[int], own_variance: float) -> tuple[float, Suspect]:
        sizes, variance, gain = self._given([other for other in chosen if other != index])
        kind, size, expected = self.options.kind[index], float(sizes[index]), float(self.options.expected[index])
        p_value = float(self.significance(self.options.kind[[index]], sizes[[index]], variance[[index]])[0])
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
        return float(gain[index]), Suspect(name, *ends, expected, estimated, p_value, interval, change, alternatives, settled_by)
