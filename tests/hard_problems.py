"""Random MRE problems that mix scales, gaps, weights and zero baselines, and the programme's objective."""

import numpy as np

import jaxnet
from jaxnet.estimation.mre.programme import scaled
from jaxnet.estimation.trials import Trial
from jaxnet.kernels.constants import ETA


def hard_problem(seed, nodes=None):
    rng = np.random.default_rng([7, seed])
    size, bins, links = nodes or int(rng.choice([3, 6, 12])), int(rng.choice([1, 5, 40])), 4
    pairs = ~np.eye(size, dtype=bool)

    def some_rates(share):
        return rng.lognormal(level, spread, (size, size)) * (rng.random((size, size)) < share) * pairs

    level, spread = rng.uniform(-4, 12), rng.choice([0.5, 2.0, 4.0])
    baseline = some_rates(rng.choice([0.0, 0.15, 0.5, 1.0]))
    rates = baseline * rng.choice([0.0, 0.2, 1.0, 3.0], baseline.shape, p=rng.dirichlet([1, 1, 4, 1]))
    counts = rng.poisson(np.minimum(rates + some_rates(rng.choice([0.0, 0.05, 0.3])), 1e13), (bins, size, size))
    hidden = rng.poisson(np.exp(level) * (rng.random((2, 1, size)) < rng.choice([0.0, 0.3])), (2, bins, size))
    routes = (rng.random((links, size * size)) < rng.choice([0.0, 0.05, 0.3])) * pairs.ravel()
    routes = (
        routes * rng.choice([0.05, 0.5, 1.0], routes.shape) ** rng.integers(2) * 10.0 ** rng.integers(-3, 4, (links, 1))
    )
    observed = pairs & (rng.random((size, size)) < rng.choice([0.0, 0.2, 0.7]))
    tables = [counts.sum(2) + hidden[0], counts.sum(1) + hidden[1], counts.reshape(bins, -1) @ routes.T]
    gaps, dead = rng.choice([0.0, 0.1]), rng.choice([0.0, 0.0, 0.2, 0.8])
    egress, ingress, flows = (
        np.where((rng.random(table.shape) < gaps) | (rng.random(table.shape[1]) < dead), np.nan, table)
        for table in tables
    )
    egress[0, 0] = tables[0][0, 0]  # so that there is a reading
    return jaxnet.Observations(egress, ingress, flows, routes, np.argwhere(observed), counts[:, observed]), baseline


def objectives(window, baseline, rates):
    """The L1 objective, and the same with the dense programme's tie-break, in the programme's unit."""
    problem = Trial(window, baseline, 0).problem()
    units, cells = scaled(problem), problem.cells_in_play()
    change = (rates.ravel()[cells] - problem.baseline.at(cells))[problem.is_free(cells)] / units.unit
    misfit = (problem.loads(cells, rates.ravel()[cells]) - problem.means)[: problem.n_totals] * units.meter_scale
    plain = np.abs(change).sum() + units.kappa * np.abs(misfit).sum() / units.unit
    return np.array([plain, plain + ETA / 2 * change @ change])


def excess_over_cvxpy(window, baseline):
    """By how much each compiled solver's objective exceeds cvxpy's, relative to 1 plus it; infinite if it failed."""
    fits = {start: jaxnet.estimate(window, baseline, "mre", start=start) for start in ("cvxpy", "structured", "sparse")}
    best = objectives(window, baseline, fits["cvxpy"].rates)
    excess = {}
    for start, which in (("structured", 1), ("sparse", 0)):
        found = objectives(window, baseline, fits[start].rates)[which]
        excess[start] = (found - best[which]) / (1 + best[which]) if fits[start].converged else np.inf
    return excess
