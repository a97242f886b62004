"""The suspects in a window, against Poisson rates."""

import numpy as np
from scipy.special import ndtr, xlog1py

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.kinds import Kind
from jaxnet.core.results import SMALLEST_P_VALUE, Suspect
from jaxnet.detection.score.large import LargeScores
from jaxnet.detection.score.p_value import Scores
from jaxnet.detection.score.ruled_out import RuledOut
from jaxnet.detection.suspects.candidates import Candidates, candidates
from jaxnet.detection.suspects.relays import split_relays
from jaxnet.detection.suspects.search import Search, Significance
from jaxnet.detection.suspects.shortlist import shortlist
from jaxnet.kernels.constants import CONTINUITY_CORRECTION, LEAST_VARIANCE, MAX_SUSPECTS, RIDGE

# A large change can crowd a smaller one off the first shortlist, so a second is drawn up from what the first leaves.
_MOST_SHORTLISTS = 2


def poisson_suspects(scores: Scores, ruled_out: RuledOut, alpha: float, at_least: int) -> list[Suspect]:
    """What is significant at `alpha`, likeliest first. With `at_least` = 1, the best is named even if it is not."""
    problem = scores.noise.problem
    if isinstance(scores, LargeScores):
        search, chosen = _search_shortlists(scores, ruled_out, alpha, at_least)
    else:
        cells = problem.cells_in_play()
        every = candidates(problem, cells, problem.matrix(cells))
        solved = scores.solve(ruled_out.to_explain(problem.residual))
        search = Search(every, scores.precision, solved, _significance(scores, ruled_out, every))
        chosen = search.choose(alpha, at_least)
    chosen = split_relays(problem, search, chosen, alpha)
    return search.describe(chosen, own_variance=1 / problem.n_bins)


def _search_shortlists(
    scores: LargeScores, ruled_out: RuledOut, alpha: float, at_least: int
) -> tuple[Search, list[int]]:
    """The search on the last shortlist, and its choice."""
    problem = scores.noise.problem
    # What is ruled out would outweigh every score, and all candidates that could explain it would tie.
    leads = [problem.residual - ruled_out.residual * (scores.variance > 0)]
    residual = ruled_out.to_explain(problem.residual)
    while True:
        listed = shortlist(scores, residual, leads)
        significance = _significance(scores, ruled_out, listed.candidates)
        search = Search(listed.candidates, listed.precision, listed.solved, significance)
        chosen = search.choose(alpha, at_least)
        if len(leads) == _MOST_SHORTLISTS or len(chosen) in (0, MAX_SUSPECTS):
            return search, chosen
        sizes = np.array(list(search.regression.sizes(chosen).values()))
        explained = listed.basis @ (listed.candidates.signatures[:, chosen] @ sizes)
        leads.append(residual - explained)


def _significance(scores: Scores, ruled_out: RuledOut, considered: Candidates) -> Significance:
    """Bonferroni's bound over all that the network could have named, with a rise judged as a count."""
    size = scores.noise.problem.size
    bins = scores.noise.problem.n_bins
    # The pairs; each node's two sides, as a whole and as lone meters; and the volume.
    searched = size * (size - 1) + 4 * size + 1
    # The most variance that the ridge can stand in for.
    no_variance = 2 * RIDGE * (scores.variance.sum() + 2 / bins**2) if ruled_out.notes else 0.0

    def p_values(which: Ints, sizes: Floats, variances: Floats) -> Floats:
        events = np.maximum(np.abs(sizes) * bins - CONTINUITY_CORRECTION, 0.0)
        event_variance = variances * bins**2 + LEAST_VARIANCE
        as_rise = _deviance(events, event_variance, scores.noise.uncertainty)
        z_squared = np.where(sizes > 0, as_rise, events**2 / event_variance)
        had_no_traffic = (considered.expected[which] == 0) | (considered.kind[which] == Kind.METER)
        impossible = (sizes > 0) & had_no_traffic & (variances < no_variance)
        least = np.where(impossible, 0.0, SMALLEST_P_VALUE)
        return np.clip(2 * searched * ndtr(-np.sqrt(z_squared)), least, 1.0)

    return p_values


def _deviance(excess: Floats, variance: Floats, uncertainty: float) -> Floats:
    """Of a count above its mean: Poisson, or negative binomial where the mean comes from a finite history."""
    mean = variance / (1 + uncertainty)
    offset = excess
    if uncertainty:
        pooled = mean + mean / uncertainty
        offset = xlog1py(pooled + excess, excess / pooled)
    return np.maximum(2 * (xlog1py(mean + excess, excess / mean) - offset), 0.0)
