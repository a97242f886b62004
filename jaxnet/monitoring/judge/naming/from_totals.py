"""Search for the pairs and nodes that best explain the watched meters' errors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.kinds import NO_END, Kind
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Suspect
from jaxnet.core.window.problem import Problem
from jaxnet.detection.precision import Precision
from jaxnet.detection.suspects.candidates import candidates
from jaxnet.detection.suspects.search import Search
from jaxnet.monitoring.forecast.expected_rates import rates_among
from jaxnet.monitoring.forecast.network.watched import ABSENT
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.forecast.series.comparison import Comparison
from jaxnet.monitoring.judge.naming.changes import Change, Evidence
from jaxnet.monitoring.tuning import TUNING

# A "p-value" that the search never accepts. The volume has a test of its own.
_NEVER_CHOSEN = 2.0
# Below this residual, its ratio to the raw error is mostly rounding, and the plain variance serves.
_SMALL_RESIDUAL = 0.1


class _PairEvidence(NamedTuple):
    """Square tables for the nodes searched. The last two are 0 for a pair that is not observed."""

    rates: Floats
    errors: Floats
    inverse_variances: Floats


def suspects_from_totals(evidence: Evidence) -> list[Suspect]:
    """The significant ones or, if there is none, the best."""
    search = _search(evidence, _places_to_search(evidence))
    suspects = search.describe(search.choose(evidence.alpha, 1), evidence.event_rate)
    return [_as_metered(evidence, suspect, suspects) for suspect in suspects]


def _places_to_search(evidence: Evidence) -> Ints:
    """Every node of a small network, and the most surprising ones of a large one."""
    size = evidence.model.watched.n_nodes
    if evidence.model.roster.is_small:
        return np.arange(size)
    surprise = np.abs(evidence.scored.meters.surprise[: 2 * size]).reshape(2, size).max(0)
    return np.sort(np.argsort(-surprise)[: 2 * TUNING.raised_nodes])


def _as_metered(evidence: Evidence, suspect: Suspect, suspects: list[Suspect]) -> Suspect:
    """A node's traffic is read by its meter, so it needs no estimate unless other suspects share that meter."""
    is_only_unsearched = suspect.kind == "hidden" and evidence.comparison.is_balanced
    if suspect.kind != "node" and not is_only_unsearched:
        return suspect
    sends = suspect.source is not None
    ends = [other.source if sends else other.destination for other in suspects]
    name = suspect.source if sends else suspect.destination
    watched = evidence.model.watched
    node = evidence.model.roster.position[str(name)]
    meter = watched.places(np.array([node])).item() + (0 if sends else watched.n_nodes)
    meters = evidence.comparison.meters
    if (ends.count(name) > 1 and not is_only_unsearched) or not meters.usable[meter]:
        return suspect
    source, destination = (node, NO_END) if sends else (NO_END, node)
    expected, reading = float(meters.forecast.mean[meter]), float(meters.readings[meter])
    return Change(source, destination, expected, reading, suspect.p_value).as_suspect(evidence)


def _search(evidence: Evidence, places: Ints) -> Search:
    """Its rows are the meters of these nodes, and then one for each pair's own count."""
    model = evidence.model
    watched = model.watched
    meters = evidence.comparison.meters
    rows = watched.meters_of(places)
    pairs = _pair_evidence(evidence, places)
    no_cells = np.arange(0)
    problem = Problem(
        nodes=[model.roster.names[node] for node in watched.nodes[places]],
        baseline=PairValues.from_matrix(pairs.rates),
        observed=no_cells,
        routes=watched.routing(places),
        direct=no_cells,
        readings=meters.readings[None, rows],
    )
    cells = problem.cells_in_play()
    matrix = sparse.vstack([problem.matrix(cells), sparse.eye_array(len(cells))], format="csc")
    # A meter can move alone if traffic goes unmetered, or if its partner is not among the nodes searched.
    lone_meters = not (evidence.comparison.is_balanced and model.roster.is_small)
    options = candidates(problem, cells, matrix, lone_meters)

    whitened = evidence.scored.meters
    meter_scale = np.sqrt(_inverse_variances(meters)[rows]) / whitened.naming_spread
    meter_precision = whitened.precision_of(watched, places) * meter_scale * meter_scale[:, None]
    pair_precision = pairs.inverse_variances.ravel()[cells] / whitened.naming_spread**2
    diagonal = np.concatenate([np.zeros_like(meter_scale), pair_precision])
    precision = Precision(np.arange(len(rows)), meter_precision, diagonal)
    solved_meters = whitened.solved[rows] * meter_scale / whitened.naming_spread
    solved = np.concatenate([solved_meters, pairs.errors.ravel()[cells] * pair_precision])

    calibration = evidence.calibration
    pair_family = Family.OBSERVED_PAIR if calibration.tested[Family.OBSERVED_PAIR] else Family.PAIR

    def significance(which: Ints, sizes: Floats, variances: Floats) -> Floats:
        kinds = options.kind[which]
        squares = ratio(sizes**2, variances)
        as_pair = calibration.p_values(pair_family, squares)
        as_node = calibration.p_values(Family.NODE, squares)
        p_values = np.where(kinds == Kind.PAIR, as_pair, np.maximum(as_node, as_pair))
        return np.where(kinds == Kind.VOLUME, _NEVER_CHOSEN, p_values)

    return Search(options, precision, solved, significance)


def _pair_evidence(evidence: Evidence, places: Ints) -> _PairEvidence:
    watched = evidence.model.watched
    observed = evidence.comparison.pairs
    rates = rates_among(evidence.model, places, evidence.comparison.meters.forecast.mean)
    errors = np.zeros_like(rates)
    inverse_variances = np.zeros_like(rates)
    if observed:
        position = np.full(watched.n_nodes, ABSENT)
        position[places] = np.arange(len(places))
        sources, destinations = (position[ends] for ends in watched.pair_places)
        usable = observed.usable & (sources != ABSENT) & (destinations != ABSENT)
        at = sources[usable], destinations[usable]
        rates[at] = observed.forecast.mean[usable]
        errors[at] = observed.excess[usable]
        inverse_variances[at] = _inverse_variances(observed)[usable]
    return _PairEvidence(rates, errors, inverse_variances)


def _inverse_variances(comparison: Comparison) -> Floats:
    """Those under which the raw errors have the size of their normal scores; 0 where unusable."""
    z = comparison.z
    plain = comparison.forecast.deviation**-2.0
    matched = np.where(np.abs(z) > _SMALL_RESIDUAL, ratio(z**2, comparison.excess**2), plain)
    return np.where(comparison.usable, matched, 0.0)
