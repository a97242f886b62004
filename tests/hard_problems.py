"""Random MRE problems that mix scales, gaps, weights and zero baselines, and the programme's objective."""

import numpy as np

import jaxnet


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
