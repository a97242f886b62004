"""Name the volume, nodes and pairs behind a score against a learned model."""

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Suspect
from jaxnet.core.window.observations import ROUNDING
from jaxnet.core.window.problem import Problem
from jaxnet.detection.precision import Precision
from jaxnet.detection.suspects.candidates import PAIR, VOLUME, candidates, likely_cells
from jaxnet.detection.suspects.search import Search
from jaxnet.monitoring.forecast.expected_rates import pair_rates
from jaxnet.monitoring.forecast.forecast import Forecast
from jaxnet.monitoring.forecast.model import Model, Outlook
from jaxnet.monitoring.judge import scoring
from jaxnet.monitoring.judge.scoring import Scorer, Scores


def volume_seen(model: Model, outlook: Outlook) -> tuple[float, float, tuple[float, float]]:
    """The traffic that the known egress meters (or failing them, the others) read; its forecast and 95% band."""
    size, (values, forecast) = len(model.roster.nodes), outlook.meters
    known = ~np.isnan(values)
    group = next((part for part in (slice(size), slice(size, 2 * size)) if known[part].any()), slice(None))
    volume, expectation = outlook.volume
    share = float(ratio(forecast.mean[group][known[group]].sum(), volume[0], 0.5))
    level = expectation.mean[0] + expectation.stray[0]
    factor = np.exp(1.96 * expectation.deviation[0] / level)
    band = max(level / factor - expectation.stray[0], 0.0), level * factor - expectation.stray[0]
    return float(np.nansum(values[group])), share * float(expectation.mean[0]), (share * band[0], share * band[1])


def explain(
    scorer: Scorer, outlook: Outlook, scores: Scores, p_values: Floats, alpha: float, bins: int = 1
) -> list[Suspect]:
    """The suspects of a bin or window with these family p-values, likeliest first."""
    suspects = []
    if p_values[scoring.VOLUME] <= alpha:
        seen, expected, (low, high) = volume_seen(scorer.model, outlook)
        change = "rose" if seen > expected else "fell" if seen else "vanished"
        interval = max(seen - (high - expected), 0.0), seen + (expected - low)
        suspects.append(
            Suspect("volume", None, None, expected, seen, float(p_values[scoring.VOLUME]), interval, change)
        )
    if (p_values[scoring.PAIR :] <= alpha).any() and len(scorer.model.roster.nodes) > 1:
        suspects += _local(scorer, outlook, scores, alpha, bins)
    # P-values this small lie beyond any history and cannot be ranked, so among them a place goes before the volume.
    return sorted(suspects, key=lambda suspect: (max(suspect.p_value, 2e-3), suspect.kind == "volume", suspect.p_value))


def _local(scorer: Scorer, outlook: Outlook, scores: Scores, alpha: float, bins: int) -> list[Suspect]:
    model, (values, forecast) = scorer.model, outlook.meters
    roster, size = model.roster, len(model.roster.nodes)
    rates = pair_rates(model, forecast.mean)
    own, own_precision = np.zeros((2, size, size))
    if outlook.pairs:
        counts, expected = outlook.pairs
        usable = expected.usable(counts)
        if outlook.complete:
            own_precision[:] = 1 / np.median(expected.stray * expected.linear)
        own_precision[tuple(roster.pairs.T)] = 0.0
        at = tuple(roster.pairs[usable].T)
        rates[at], own[at], own_precision[at] = (
            expected.mean[usable],
            (counts - expected.mean)[usable],
            _precision(counts, expected)[usable],
        )
    none = np.arange(0)
    problem = Problem(roster.nodes, PairValues.from_matrix(rates), none, roster.routing(), none, values[None])
    cells = np.sort(roster.pairs @ [size, 1]) if outlook.complete else likely_cells(problem, forecast.z(values))
    matrix = sparse.vstack([problem.matrix(cells), sparse.eye_array(len(cells))], format="csc")
    balanced = abs(values[:size].sum() - values[size : 2 * size].sum()) <= ROUNDING * values[:size].sum()
    options = candidates(problem, cells, matrix, lone_meters=not balanced)

    root = np.sqrt(_precision(values, forecast)) / scores.spread
    diagonal = np.concatenate([0 * root, own_precision.ravel()[cells] / scores.spread**2])
    precision = Precision(np.arange(len(root)), scores.precision * root * root[:, None], diagonal)
    solved = np.concatenate([scores.solved * root / scores.spread, own.ravel()[cells] * diagonal[len(root) :]])
    pair_family = scoring.PAIR if np.isnan(scores.statistics[scoring.OBSERVED]) else scoring.OBSERVED

    def significance(which: Ints, sizes: Floats, variances: Floats) -> Floats:
        kinds, z = options.kind[which], np.sqrt(ratio(sizes**2, variances))
        as_pair, as_node = scorer.p_values(pair_family, z, scores), scorer.p_values(scoring.NODE, z, scores)
        return np.where(kinds == VOLUME, 2.0, np.where(kinds == PAIR, as_pair, np.maximum(as_node, as_pair)))

    search = Search(options, precision, solved, significance)
    return search.describe(search.choose(alpha, 1), model.quantum / bins)


def _precision(values: Floats, forecast: Forecast) -> Floats:
    """Inverse variances under which the raw errors have the size of their deviance residuals."""
    z, errors = forecast.z(values), np.nan_to_num(values - forecast.mean)
    return forecast.usable(values) * np.where(np.abs(z) > 0.1, ratio(z**2, errors**2), forecast.deviation**-2.0)
