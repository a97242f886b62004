"""Cautions on the data, and the window's volume against a Poisson baseline."""

import numpy as np
from scipy.special import chdtrc

from jaxnet.core.arrays import ratio
from jaxnet.core.results import Timeline
from jaxnet.core.window.observations import Observations
from jaxnet.core.window.problem import Problem
from jaxnet.core.window.routing import meter_matrix
from jaxnet.detection.noise import Noise


def gap_notes(observations: Observations) -> list[str]:
    unknown = np.isnan(observations.totals)
    metered = np.repeat(
        [not unknown[:, : observations.n_nodes].all(), not np.isnan(observations.ingress).all(), True],
        [observations.n_nodes, observations.n_nodes, len(observations.meters)],
    )
    gaps = int(unknown[:, metered].sum() + np.isnan(observations.listed_counts.data).sum())
    readings = observations.n_bins * (int(metered.sum()) + observations.n_observed)
    return [f"{gaps:,} of {readings:,} readings are unknown; they were left out, not taken as 0."] if gaps else []


def dispersion_notes(noise: Noise) -> list[str]:
    """Warn when the readings vary far more than Poisson counts would."""
    problem = noise.problem
    usable = (problem.known_bins >= 2) & (problem.means > 0)
    remedy = "so the p-value is too small to trust. Learn a baseline from history with `jaxnet learn`."
    if usable.any():
        readings, freedom = problem.readings[:, usable], problem.known_bins[usable] - 1
        # A routed meter's variance is at most its mean times its largest weight.
        allowed = np.ones(len(usable))
        allowed[2 * problem.size : problem.n_totals] = problem.routes.data.max(initial=1.0)
        if noise.meter_error:
            allowed += noise.meter_error**2 * ratio(noise.exposed_to_error(problem.means), problem.means)
        index = np.nansum((readings - problem.means[usable]) ** 2, axis=0) / (problem.means * allowed)[usable]
        weights = problem.means[usable] ** 0.5
        factor = max(index.sum() / freedom.sum(), np.average(index / freedom, weights=weights))
        # Each flow is in two totals, so the meters hold about half as many independent values.
        if factor > 1.5 and chdtrc(freedom.sum() / 2, index.sum() / 2) < 1e-4:
            return [f"The counts vary {factor:,.1f} times as much as Poisson allows (over-dispersion), {remedy}"]
    if problem.n_bins == 1 and (problem.expected > 0).sum() >= 8:
        squares = ratio(problem.residual**2, problem.expected * (1 + noise.uncertainty) + noise.own_variance)[
            (problem.expected >= 1) & (problem.known_bins > 0)
        ]
        if len(squares) >= 8 and np.median(squares) > 4:
            return [
                "Most meters are off by more than Poisson allows. "
                f"One bin cannot tell that from over-dispersion, {remedy}"
            ]
    return []


def poisson_timeline(observations: Observations, problem: Problem) -> Timeline:
    """What the egress meters (or failing them, the others) read in all, scaled up where some are unknown."""
    size, totals = observations.n_nodes, observations.totals
    loads = meter_matrix(size, problem.routes, problem.baseline.cells) @ problem.baseline.values
    groups = [slice(0, size), slice(size, 2 * size), slice(2 * size, None)]
    group = next((group for group in groups if not np.isnan(totals[:, group]).all()), groups[0])
    known, expected = ~np.isnan(totals[:, group]), np.full(observations.n_bins, loads[group].sum())
    observed = np.nansum(totals[:, group], axis=1) * ratio(expected, known @ loads[group], 1.0)
    observed[~known.any(axis=1)] = np.nan
    margin = 1.96 * np.sqrt(expected)
    times = [observations.time(index) for index in range(observations.n_bins)]
    return Timeline(times, observed, expected, np.maximum(expected - margin, 0.0), expected + margin)
