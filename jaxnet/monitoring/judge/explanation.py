"""Name the volume, nodes and pairs behind a score against a learned model."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Suspect
from jaxnet.core.window.excess import ROUNDING
from jaxnet.core.window.problem import Problem
from jaxnet.detection.precision import Precision
from jaxnet.detection.suspects.candidates import Kind, candidates, likely_cells
from jaxnet.detection.suspects.search import Search
from jaxnet.monitoring.forecast.comparison import Comparison, NetworkComparison
from jaxnet.monitoring.forecast.expected_rates import pair_rates
from jaxnet.monitoring.forecast.model import Model
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.judge.p_values import adjusted_p_values
from jaxnet.monitoring.judge.scoring import Scored
from jaxnet.monitoring.judge.volume import ShownVolume, shown_volume
from jaxnet.monitoring.tuning import TUNING

# A "p-value" that the search never accepts. The volume has a test of its own.
_NEVER_CHOSEN = 2.0
# Below this residual, its ratio to the raw error is mostly rounding, and the plain variance serves.
_SMALL_RESIDUAL = 0.1


class _PairEvidence(NamedTuple):
    """(P, P) tables. The last two are 0 for a pair that is not observed."""

    rates: Floats
    errors: Floats
    inverse_variances: Floats


def explain(
    model: Model, comparison: NetworkComparison, scored: Scored, p_values: Floats, *, alpha: float, bins: int = 1
) -> list[Suspect]:
    """The suspects of a bin, or of the mean of several, that has these p-values by family. The likeliest is first."""
    suspects = []
    if p_values[Family.VOLUME] <= alpha:
        volume = shown_volume(comparison, model.network.n_nodes)
        suspects.append(_volume_suspect(volume, float(p_values[Family.VOLUME])))
    has_place = any(p_values[family] <= alpha for family in Family if family != Family.VOLUME)
    if has_place and model.network.n_nodes > 1:
        search = _search_for_places(model, comparison, scored)
        suspects += search.describe(search.choose(alpha, 1), model.quantum / bins)
    return sorted(suspects, key=_rank)


def _rank(suspect: Suspect) -> tuple[float, bool, float]:
    """Among p-values too small to be ranked, a place goes before the volume."""
    return max(suspect.p_value, TUNING.least_ranked_p_value), suspect.kind == "volume", suspect.p_value


def _volume_suspect(volume: ShownVolume, p_value: float) -> Suspect:
    low = max(volume.observed - (volume.high - volume.expected), 0.0)
    high = volume.observed + (volume.expected - volume.low)
    if volume.observed > volume.expected:
        change = "rose"
    elif volume.observed:
        change = "fell"
    else:
        change = "vanished"
    return Suspect(
        kind="volume",
        source=None,
        destination=None,
        expected=volume.expected,
        estimated=volume.observed,
        p_value=p_value,
        interval=(low, high),
        change=change,
    )


def _search_for_places(model: Model, comparison: NetworkComparison, scored: Scored) -> Search:
    """A search over pairs and nodes. Its rows are the meters, and then one for each candidate pair's own count."""
    network = model.network
    meters = comparison.meters
    pairs = _pair_evidence(model, comparison)
    no_cells = np.arange(0)
    problem = Problem(
        nodes=network.nodes,
        baseline=PairValues.from_matrix(pairs.rates),
        observed=no_cells,
        routes=network.routing(),
        direct=no_cells,
        readings=meters.readings[None],
    )
    cells = np.sort(network.cells) if comparison.all_pairs_observed else likely_cells(problem, meters.z())
    matrix = sparse.vstack([problem.matrix(cells), sparse.eye_array(len(cells))], format="csc")
    options = candidates(problem, cells, matrix, lone_meters=not _is_balanced(meters.readings, network.n_nodes))

    spread = scored.meters.spread
    meter_scale = np.sqrt(_inverse_variances(meters)) / spread
    meter_precision = scored.meters.precision * meter_scale * meter_scale[:, None]
    pair_precision = pairs.inverse_variances.ravel()[cells] / spread**2
    diagonal = np.concatenate([np.zeros_like(meter_scale), pair_precision])
    precision = Precision(np.arange(len(meter_scale)), meter_precision, diagonal)
    solved = np.concatenate([scored.meters.solved * meter_scale / spread, pairs.errors.ravel()[cells] * pair_precision])

    tested = ~np.isnan(scored.by_family)
    pair_family = Family.OBSERVED_PAIR if tested[Family.OBSERVED_PAIR] else Family.PAIR

    def significance(which: Ints, sizes: Floats, variances: Floats) -> Floats:
        kinds = options.kind[which]
        z = np.sqrt(ratio(sizes**2, variances))
        as_pair = adjusted_p_values(model, pair_family, z, tested)
        as_node = adjusted_p_values(model, Family.NODE, z, tested)
        p_values = np.where(kinds == Kind.PAIR, as_pair, np.maximum(as_node, as_pair))
        return np.where(kinds == Kind.VOLUME, _NEVER_CHOSEN, p_values)

    return Search(options, precision, solved, significance)


def _pair_evidence(model: Model, comparison: NetworkComparison) -> _PairEvidence:
    rates = pair_rates(model, comparison.meters.forecast.mean)
    errors = np.zeros_like(rates)
    inverse_variances = np.zeros_like(rates)
    if comparison.pairs:
        forecast = comparison.pairs.forecast
        if comparison.all_pairs_observed:
            # A pair with no series was seen to read 0, which is as certain as on any silent pair.
            inverse_variances[:] = 1 / np.median(forecast.stray * forecast.linear)
        inverse_variances[tuple(model.network.pairs.T)] = 0.0
        usable = comparison.pairs.usable()
        at = tuple(model.network.pairs[usable].T)
        rates[at] = forecast.mean[usable]
        errors[at] = (comparison.pairs.readings - forecast.mean)[usable]
        inverse_variances[at] = _inverse_variances(comparison.pairs)[usable]
    return _PairEvidence(rates, errors, inverse_variances)


def _is_balanced(totals: Floats, n_nodes: int) -> bool:
    """Whether all that was sent was received, so that no single meter can be at fault."""
    sent = totals[:n_nodes].sum()
    received = totals[n_nodes : 2 * n_nodes].sum()
    return bool(abs(sent - received) <= ROUNDING * sent)


def _inverse_variances(comparison: Comparison) -> Floats:
    """Those under which the raw errors have the size of their deviance residuals; 0 where unusable."""
    z = comparison.z()
    errors = np.nan_to_num(comparison.readings - comparison.forecast.mean)
    plain = comparison.forecast.deviation**-2.0
    matched = np.where(np.abs(z) > _SMALL_RESIDUAL, ratio(z**2, errors**2), plain)
    return np.where(comparison.usable(), matched, 0.0)
