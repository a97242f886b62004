"""Cautions on the data, and the window's volume against a Poisson baseline."""

import numpy as np
from scipy.special import chdtrc

from jaxnet.core.arrays import Floats, ratio
from jaxnet.core.results import Timeline
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.core.window.routing import meter_matrix
from jaxnet.detection.noise import Noise
from jaxnet.kernels.constants import Z_95

# Over-dispersion gets a note if it is both this large and this sure. Both were set by judgement, so that Poisson
# counts almost never get one, and a long window gets none for a trifle.
_NOTABLE_DISPERSION = 1.5
_DISPERSION_P_VALUE = 1e-4
# A single bin gets a note if half its meters are two deviations out, as 5% are by chance. That takes some number of
# meters, or a few changed pairs would do it; eight is by judgement.
_FAR_Z_SQUARED = 4
_FEWEST_METERS = 8

METER_ERROR_UNUSED = "meter_error (--meter-error) is not used: a learned model has learned its meters' noise."
_REMEDY = "so the p-value is too small to trust. Learn a baseline from history with `jaxnet learn`."


def gap_notes(observations: Observations) -> list[str]:
    """Count the unknown readings. A side that is never read has no meters, and so no gaps."""
    size = observations.n_nodes
    unknown = np.isnan(observations.totals)
    has_egress = not unknown[:, :size].all()
    has_ingress = not unknown[:, size : 2 * size].all()
    metered = np.repeat([has_egress, has_ingress, True], [size, size, len(observations.meters)])
    gaps = int(unknown[:, metered].sum() + np.isnan(observations.listed_counts.data).sum())
    if not gaps:
        return []
    readings = observations.n_bins * (int(metered.sum()) + observations.n_observed)
    return [f"{gaps:,} of {readings:,} readings are unknown; they were left out, not taken as 0."]


def guess_notes(problem: Problem) -> list[str]:
    guessed = {"observed pair(s)": problem.guessed_pairs, "link meter(s)": problem.guessed_routes}
    counted = " and ".join(f"{len(which):,} {name}" for name, which in guessed.items() if len(which))
    if not counted:
        return []
    return [
        f"The baseline's rates for {counted} are guesses from its history's totals, so their own readings were not "
        "tested. To test them, learn from a history that has those readings too."
    ]


def dispersion_notes(noise: Noise) -> list[str]:
    """Warn when the readings vary far more than Poisson counts would."""
    factor = _over_dispersion(noise)
    if factor is not None:
        return [f"The counts vary {factor:,.1f} times as much as Poisson allows (over-dispersion), {_REMEDY}"]
    if noise.problem.n_bins == 1 and _most_meters_are_off(noise):
        return [
            f"Most meters are off by more than Poisson allows. One bin cannot tell that from over-dispersion, {_REMEDY}"
        ]
    return []


def _over_dispersion(noise: Noise) -> float | None:
    """The readings' variance from bin to bin over what is allowed, if it is worth a note."""
    problem = noise.problem
    usable = (problem.known_bins >= 2) & (problem.means > 0)
    if not usable.any():
        return None
    means = problem.means[usable]
    freedom = problem.known_bins[usable] - 1
    squares = np.nansum((problem.readings[:, usable] - means) ** 2, axis=0)
    chi_squared = squares / _allowed_variance(noise)[usable]
    pooled = chi_squared.sum() / freedom.sum()
    among_busy = np.average(chi_squared / freedom, weights=means**0.5)
    factor = max(pooled, among_busy)
    # Each flow is in two totals, so the meters hold about half as many independent values.
    p_value = chdtrc(freedom.sum() / 2, chi_squared.sum() / 2)
    if factor > _NOTABLE_DISPERSION and p_value < _DISPERSION_P_VALUE:
        return float(factor)
    return None


def _allowed_variance(noise: Noise) -> Floats:
    """The most that each meter's readings would vary with Poisson counts of the window's own means."""
    problem = noise.problem
    over_mean = np.ones(problem.n_meters)
    # A routed meter's variance is at most its mean times its largest weight.
    over_mean[2 * problem.size : problem.n_totals] = problem.routes.data.max(initial=1.0)
    if noise.meter_error:
        over_mean += noise.meter_error**2 * ratio(noise.exposed_to_error(problem.means), problem.means)
    return problem.means * over_mean


def _most_meters_are_off(noise: Noise) -> bool:
    problem = noise.problem
    variance = problem.expected * (1 + noise.uncertainty) + noise.own_variance
    busy = (problem.expected >= 1) & (problem.known_bins > 0)
    z_squared = ratio(problem.residual**2, variance)[busy]
    return len(z_squared) >= _FEWEST_METERS and bool(np.median(z_squared) > _FAR_Z_SQUARED)


def poisson_timeline(observations: Observations, problem: Problem) -> Timeline:
    """What the egress meters (or failing them, the others) read in all, scaled up where some are unknown."""
    meters = _volume_meters(observations)
    readings = observations.totals[:, meters]
    known = ~np.isnan(readings)
    loads = meter_matrix(observations.n_nodes, problem.routes, problem.baseline.cells) @ problem.baseline.values
    expected = np.full(observations.n_bins, loads[meters].sum())
    observed = np.nansum(readings, axis=1) * ratio(expected, known @ loads[meters], 1.0)
    observed[~known.any(axis=1)] = np.nan
    margin = Z_95 * np.sqrt(expected)
    return Timeline(
        times=[observations.time(index) for index in range(observations.n_bins)],
        observed=observed,
        expected=expected,
        low=np.maximum(expected - margin, 0.0),
        high=expected + margin,
    )


def _volume_meters(observations: Observations) -> slice:
    """The first of egress, ingress and routes that has any reading."""
    size = observations.n_nodes
    egress = slice(0, size)
    for meters in (egress, slice(size, 2 * size), slice(2 * size, None)):
        if not np.isnan(observations.totals[:, meters]).all():
            return meters
    return egress
