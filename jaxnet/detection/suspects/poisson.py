"""The suspects in a window, against Poisson rates."""

import numpy as np
from scipy.special import ndtr, xlog1py

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.results import SMALLEST_P_VALUE, Suspect
from jaxnet.core.window.problem import Problem
from jaxnet.detection.precision import RIDGE, Precision
from jaxnet.detection.score.large import LargeScores
from jaxnet.detection.score.p_value import Scores
from jaxnet.detection.score.ruled_out import RuledOut
from jaxnet.detection.suspects.candidates import METER, PAIR, Candidates, candidates
from jaxnet.detection.suspects.search import MAX_SUSPECTS, Search
from jaxnet.detection.suspects.shortlist import shortlist


def poisson_suspects(scores: Scores, ruled_out: RuledOut, alpha: float, at_least: int) -> list[Suspect]:
    problem = scores.noise.problem
    if isinstance(scores, LargeScores):
        search, chosen = _search_shortlists(scores, ruled_out, alpha, at_least)
    else:
        cells = problem.cells_in_play()
        options = candidates(problem, cells, problem.matrix(cells))
        search = _search(
            scores, ruled_out, options, scores.precision, scores.solve(ruled_out.to_explain(problem.residual))
        )
        chosen = search.choose(alpha, at_least)
    return search.describe(_split_through_hidden(problem, search, chosen, alpha), 1 / problem.n_bins)


def _search_shortlists(
    scores: LargeScores, ruled_out: RuledOut, alpha: float, at_least: int
) -> tuple[Search, list[int]]:
    """A large change can crowd a smaller one off the shortlist, so a second is drawn up from what the first leaves."""
    # What is ruled out would outweigh every score, and all candidates that could explain it would tie.
    leads = [scores.noise.problem.residual - ruled_out.residual * (scores.variance > 0)]
    residual = ruled_out.to_explain(scores.noise.problem.residual)
    while True:
        listed = shortlist(scores, residual, leads)
        search = _search(scores, ruled_out, listed.options, listed.precision, listed.solved)
        chosen = search.choose(alpha, at_least)
        if len(leads) == 2 or len(chosen) in (0, MAX_SUSPECTS):
            return search, chosen
        sizes = np.array(list(search.sizes(chosen).values()))
        leads.append(residual - listed.basis @ (listed.options.signatures[:, chosen] @ sizes))


def _search(scores: Scores, ruled_out: RuledOut, options: Candidates, precision: Precision, solved: Floats) -> Search:
    size, bins = scores.noise.problem.size, scores.noise.problem.n_bins
    searched = size * (size - 1) + 4 * size + 1
    # The most variance that the ridge can stand in for.
    no_variance = 2 * RIDGE * (scores.variance.sum() + 2 / bins**2) if ruled_out.notes else 0.0

    def significance(which: Ints, sizes: Floats, variances: Floats) -> Floats:
        """Bonferroni's bound, with a rise judged as a count of the same variance."""
        variance, events = variances * bins**2 + 1e-300, np.maximum(np.abs(sizes) * bins - 0.5, 0.0)
        square = np.where(sizes > 0, _deviance(events, variance, scores.noise.uncertainty), events**2 / variance)
        from_nothing = (sizes > 0) & ((options.expected[which] == 0) | (options.kind[which] == METER))
        least = np.where(from_nothing & (variances < no_variance), 0.0, SMALLEST_P_VALUE)
        return np.clip(2 * searched * ndtr(-np.sqrt(square)), least, 1.0)

    return Search(options, precision, solved, significance)


def _deviance(excess: Floats, variance: Floats, uncertainty: float) -> Floats:
    """Of a count above its mean: Poisson, or negative binomial where the mean comes from a finite history."""
    mean = variance / (1 + uncertainty)
    pooled = mean + mean / uncertainty if uncertainty else None
    offset = excess if pooled is None else xlog1py(pooled + excess, excess / pooled)
    return np.maximum(2 * (xlog1py(mean + excess, excess / mean) - offset), 0.0)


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
    sizes, singles = search.sizes(chosen), np.flatnonzero(options.kind == METER)
    meters = np.where(options.source[singles] >= 0, options.source[singles], size + options.destination[singles])
    lone = dict(zip(meters.tolist(), singles.tolist(), strict=True))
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
            for meter in ends[index]:
                chosen = search.with_independent(chosen, lone[meter])
    return search.prune(chosen, alpha)
