"""Windows as meters would give them, for the tests of finite histories and inexact readings."""

import numpy as np

import jaxnet

PAIRS = ~np.eye(10, dtype=bool)


def metered(counts, records):
    """The totals of these counts and, with `records`, every pair of ten nodes."""
    observed = {"pairs": np.argwhere(PAIRS), "pair_counts": counts[:, PAIRS]} if records else {}
    return jaxnet.Observations(counts.sum(2), counts.sum(1), **observed)


def inexact(window, error, rng, lasting):
    """The window with a relative error in each meter, which lasts or is new in each bin."""

    def read(table):
        return table * rng.normal(1, error, table.shape[lasting:])

    tables = read(window.egress), read(window.ingress), read(window.flows)
    return jaxnet.Observations(*tables, window.routes, window.pairs, read(window.pair_counts.toarray()))
