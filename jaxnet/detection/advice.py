"""Which pairs to observe next, and how small a change the meters can detect."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxnet.core.arrays import Floats, Ints, ratio, union
from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.errors import check_alpha, whole_number
from jaxnet.core.results import Advice
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import Precision, window_precision
from jaxnet.estimation.trials import Trial

# The customary power at which a change is called detectable.
_POWER = 0.8
# Steps of the fixed-point iteration for that change. Near the solution, each at least halves the error.
_RISE_STEPS = 4
# By judgement: whatever the normal approximation says, a single event is not promised to be found.
_FEWEST_EVENTS = 2
# A survey costs a matrix inverse, so large networks choose several pairs from each. The most surveys for networks of
# up to so many nodes trade time against choices that overlap, and were set by judgement.
_MOST_SURVEYS = {100: 64, 1000: 8, np.inf: 2}
# The benefit to other pairs is linearised, which overstates it where a pair is nearly all of its meters' noise.
# So the other pairs' share of that noise counts as at least this, by judgement.
_LEAST_OTHER_NOISE = 0.25
# A pair's share of its meters' noise is at most 1, but for this much rounding.
_SHARE_ROUNDING = 1e-6
# The finite stand-in for the detectable rise of a pair that no meter sees, so that such pairs are chosen first.
_UNSEEN_RISE = 1e300


class _Survey(NamedTuple):
    """Both are (P, P)."""

    detectable: Floats  # each pair's smallest detectable rise
    gain: Floats  # by how much observing the pair would lower the sum of those; -inf if it cannot be chosen


def advise(
    baseline: BaselineLike, budget: int, bins: int = 100, observations: Observations | None = None, alpha: float = 0.05
) -> Advice:
    """Choose `budget` more pairs to observe, so that changes are detected and located best.

    Each choice most lowers the smallest detectable change, summed over all pairs: observing a pair
    reveals it, and takes its noise out of the totals through which other pairs are seen.

    Args:
        baseline: the usual rates, of any kind that `detect` takes.
        budget: how many more pairs can be observed.
        bins: the length of the windows that will be tested.
        observations: any window that shows the present meters. By default they are the node totals alone.
        alpha: the false-alarm rate of those tests.

    Returns:
        The pairs, and the smallest detectable change on every pair before and after.
    """
    check_alpha(alpha)
    budget = whole_number("budget", budget, least=0)
    bins = whole_number("bins", bins, least=1)
    usual = as_baseline(baseline)
    if observations is None:
        silent = np.zeros((1, len(usual.nodes)))
        observations = Observations(silent, silent, nodes=usual.nodes, bin=usual.bin)
    trial = Trial(observations, usual, seed=0)
    problem = trial.problem()
    readings = np.broadcast_to(np.where(problem.known_bins > 0, 0.0, np.nan), (bins, problem.n_meters))
    problem = replace(problem, readings=readings, overdrawn=0.0)
    fluctuation = trial.fluctuation(problem)
    # The z-score of a two-sided test, with Bonferroni's correction for all the pairs.
    threshold = -ndtri(alpha / (2 * problem.size * (problem.size - 1)))
    budget = min(budget, problem.n_free)
    surveys = next(most for nodes, most in _MOST_SURVEYS.items() if problem.size <= nodes)
    per_survey = ceil(budget / surveys)

    before = _survey(problem, fluctuation, threshold)
    latest = before
    chosen: list[int] = []
    while len(chosen) < budget:
        best = np.argsort(-latest.gain, axis=None)[: min(per_survey, budget - len(chosen))]
        chosen += best.tolist()
        problem = _observing(problem, best)
        latest = _survey(problem, fluctuation, threshold)
    return Advice(
        pairs=[(problem.nodes[cell // problem.size], problem.nodes[cell % problem.size]) for cell in chosen],
        detectable=before.detectable,
        detectable_after=latest.detectable,
        bins=bins,
        baseline=problem.baseline.dense,
        nodes=problem.nodes,
    )


def _observing(problem: Problem, cells: Ints) -> Problem:
    """The problem with a meter on each of these pairs too."""
    already = np.flatnonzero(~problem.free_grid & ~np.eye(problem.size, dtype=bool))
    direct = union(problem.direct, cells)
    one_bin = np.concatenate([problem.readings[0, : problem.n_totals], np.zeros(len(direct))])
    readings = np.broadcast_to(one_bin, (problem.n_bins, len(one_bin)))
    return replace(problem, observed=union(already, cells), direct=direct, readings=readings)


def _survey(problem: Problem, fluctuation: Fluctuation | None, threshold: float) -> _Survey:
    unit = fluctuation.unit if fluctuation else 1.0
    event = unit / problem.n_bins  # what one event adds to a mean rate
    noise = Noise(problem)
    precision, _ = window_precision(noise, fluctuation)
    free = np.flatnonzero(problem.free_grid)
    signatures = problem.matrix(free)
    information = precision.information(signatures)
    variance = problem.baseline.dense * event * (1 + noise.uncertainty)

    detectable = _smallest_rise(variance, event, threshold)
    if_observed = detectable.ravel()[free]
    through_totals = _smallest_rise(ratio(1.0, information, np.inf), event, threshold)
    detectable.flat[free] = through_totals
    np.fill_diagonal(detectable, np.nan)

    # Observing e adds own_e G_ef² / (1 - own_e G_ee) to the information on f, with G = AᵀΣ⁻¹A.
    own = variance.ravel()[free]
    own_share = own * information
    # How fast a pair's detectable rise, about threshold / √information, falls with its information.
    sensitivity = ratio(threshold / 2, information**1.5)
    middle = poisson_covariance(problem, free, sensitivity)[precision.meters][:, precision.meters].toarray()
    spill = Precision(precision.meters, precision.block @ middle @ precision.block, np.zeros_like(precision.diagonal))
    on_others = (spill.information(signatures) - sensitivity * information**2).clip(0)
    # Pairs whose signatures reach a direction that the baseline rules out are seen exactly already.
    on_others[own_share > 1 + _SHARE_ROUNDING] = 0.0

    own_gain = np.minimum(through_totals, _UNSEEN_RISE) - if_observed
    others_gain = own * on_others / np.maximum(1 - own_share, _LEAST_OTHER_NOISE)
    gain = np.full_like(detectable, -np.inf)
    gain.flat[free] = own_gain + others_gain
    return _Survey(detectable, gain)


def _smallest_rise(variance: Floats, event: float, threshold: float) -> Floats:
    """The rise s with s = threshold · √variance + z_power · √(variance + s · event)."""
    z_power = ndtri(_POWER)
    critical = threshold * np.sqrt(variance)
    rise = critical
    for _ in range(_RISE_STEPS):
        rise = critical + z_power * np.sqrt(variance + rise * event)
    return np.maximum(rise, _FEWEST_EVENTS * event)
