"""The suspects in a window, against Poisson rates."""

import numpy as np
from scipy.special import ndtr, xlogy

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.problem import Problem
from jaxnet.core.results import Suspect
from jaxnet.detection.precision import Precision
from jaxnet.detection.suspects.candidates import METER, PAIR, candidates, likely_cells
from jaxnet.detection.suspects.search import Search


def poisson_suspects(
    problem: Problem, precision: Precision, variance: Floats, alpha: float, at_least: int
) -> list[Suspect]:
    size, bins = problem.size, problem.n_bins
    cells = likely_cells(problem, problem.residual / np.sqrt(variance + 1 / bins**2))
    searched = size * (size - 1) + 4 * size + 1

    def significance(_: Ints, sizes: Floats, variances: Floats) -> Floats:
        """Bonferroni's bound, with a rise judged as a Poisson count of the same variance."""
        mean, events = variances * bins**2 + 1e-300, np.maximum(np.abs(sizes) * bins - 0.5, 0.0)
        deviance = 2 * (xlogy(mean + events, 1 + events / mean) - events)
        return np.minimum(1.0, 2 * searched * ndtr(-np.sqrt(np.where(sizes > 0, deviance.clip(0), events**2 / mean))))

    options = candidates(problem, cells, problem.matrix(cells))
    search = Search(options, precision, precision.solve(problem.residual), significance)
    return search.describe(_split_through_hidden(problem, search, search.choose(alpha, at_least), alpha), 1 / bins)


def _split_through_hidden(problem: Problem, search: Search, chosen: list[int], alpha: float) -> list[int]:
    """Tell a rise on i -> j from i sending to a hidden node while j receives from one.

    The means are the same. But only hidden traffic unbalances the totals: the variance of egress less
    ingress is its whole rate, and the covariance with a meter is that meter's part.
    """
    size, options = problem.size, search.options
    readings = problem.readings[problem.known[:, : 2 * size].all(axis=1), : 2 * size]
    surplus = readings[:, :size].sum(axis=1) - readings[:, size:].sum(axis=1)
    if len(surplus) < 10 or not surplus.var() > 0 or METER not in options.kind[chosen]:
        return chosen
    through = np.abs((surplus - surplus.mean()) @ readings / (len(surplus) - 1))
    lone, sizes = np.flatnonzero(options.kind == METER), search.sizes(chosen)
    hidden = max(1e-9, sum(rise for index, rise in sizes.items() if options.kind[index] == METER and rise > 0))
    ends = {index: [options.source[index], size + options.destination[index]] for index in chosen}
    shares = {
        index: through[ends[index]].mean() / rise
        for index, rise in sizes.items()
        if options.kind[index] == PAIR and rise > 0
    }
    for index in sorted(shares, key=lambda index: -shares[index]):
        wider = hidden + 2 * sizes[index]
        if shares[index] > 0.3 and surplus.var() * (1 / hidden - 1 / wider) > np.log(wider / hidden):
            chosen, hidden = [other for other in chosen if other != index], wider
            for meter in lone[ends[index]]:
                chosen = search.with_independent(chosen, int(meter))
    return search.prune(chosen, alpha)
