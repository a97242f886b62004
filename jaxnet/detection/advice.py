"""Which pairs to observe next, and how small a change the meters can detect."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.errors import check_alpha, whole_number
from jaxnet.core.results import Advice
from jaxnet.core.window.covariance import Fluctuation, poisson_covariance
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import Precision, window_precision
from jaxnet.estimation.trials import Trial

_POWER = 0.8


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
    threshold = -ndtri(alpha / (2 * problem.size * (problem.size - 1)))
    before, gain = after, _ = _survey(problem, fluctuation, threshold)
    chosen: list[int] = []
    budget = min(budget, problem.n_free)
    # A survey costs a matrix inverse, so large networks choose several pairs from each.
    rounds = 64 if problem.size <= 100 else 8 if problem.size <= 1000 else 2
    while len(chosen) < budget:
        best = np.argsort(-gain, axis=None)[: min(-(-budget // rounds), budget - len(chosen))]
        chosen += best.tolist()
        problem = _observing(problem, best)
        after, gain = _survey(problem, fluctuation, threshold)
    pairs = [(problem.nodes[cell // problem.size], problem.nodes[cell % problem.size]) for cell in chosen]
    return Advice(pairs, before, after, bins, problem.baseline.dense, problem.nodes)


def _observing(problem: Problem, cells: Ints) -> Problem:
    observed = np.union1d(np.flatnonzero(~problem.free_grid & ~np.eye(problem.size, dtype=bool)), cells)
    direct = np.union1d(problem.direct, cells)
    row = np.concatenate([problem.readings[0, : problem.n_totals], np.zeros(len(direct))])
    return replace(problem, observed=observed, direct=direct, readings=np.broadcast_to(row, (problem.n_bins, len(row))))


def _survey(problem: Problem, fluctuation: Fluctuation | None, threshold: float) -> tuple[Floats, Floats]:
    """Each pair's smallest detectable rise, and by how much observing it would lower their sum."""
    event = (fluctuation.unit if fluctuation else 1.0) / problem.n_bins
    cells, noise = np.flatnonzero(problem.free_grid), Noise(problem)
    precision, _ = window_precision(noise, fluctuation)
    variance = problem.baseline.dense * event * (1 + noise.uncertainty)
    matrix, own = problem.matrix(cells), variance.ravel()[cells]
    information = precision.information(matrix)
    detectable = _smallest_rise(variance, event, threshold)
    if_observed = detectable.ravel()[cells]
    detectable.flat[cells] = now = _smallest_rise(ratio(1.0, information, np.inf), event, threshold)
    np.fill_diagonal(detectable, np.nan)

    # Observing e adds own_e G_ef² / (1 - own_e G_ee) to the information on f, with G = AᵀΣ⁻¹A.
    sensitivity = ratio(threshold / 2, information**1.5)
    middle = poisson_covariance(problem, cells, sensitivity)[precision.meters][:, precision.meters].toarray()
    spill = Precision(precision.meters, precision.block @ middle @ precision.block, 0 * precision.diagonal)
    others = (spill.information(matrix) - sensitivity * information**2).clip(0)
    # Pairs whose signatures reach a direction that the baseline rules out are seen exactly already.
    others[own * information > 1 + 1e-6] = 0.0
    gain = np.full_like(detectable, -np.inf)
    gain.flat[cells] = np.minimum(now, 1e300) - if_observed + own * others / np.maximum(1 - own * information, 0.25)
    return detectable, gain


def _smallest_rise(variance: Floats, event: float, threshold: float) -> Floats:
    """The rise s with s = threshold · √variance + z_power · √(variance + s · event), and at least two events."""
    z, rise = ndtri(_POWER), threshold * np.sqrt(variance)
    for _ in range(4):
        rise = threshold * np.sqrt(variance) + z * np.sqrt(variance + rise * event)
    return np.maximum(rise, 2 * event)
