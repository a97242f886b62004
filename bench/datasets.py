"""The real data sets as (T, P, P) counts. They are looked for in the folder that JAXNET_DATA names."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxnet
from jaxnet.core.arrays import Floats


class Traffic(NamedTuple):
    counts: Floats
    nodes: list[str]
    start: str
    bin: str
    routes: Floats | None = None

    def totals(self, counts: Floats | None = None, unknown: float = 0.0, seed: int = 0) -> jaxnet.Observations:
        """Node totals, and link loads where there is a routing matrix, with a share of them unknown."""
        counts = self.counts if counts is None else counts
        flows = None if self.routes is None else counts.reshape(len(counts), -1) @ self.routes.T
        rng = np.random.default_rng(seed)
        tables = [counts.sum(2), counts.sum(1), flows]
        tables = [x if x is None else np.where(rng.random(x.shape) < unknown, np.nan, x) for x in tables]
        return jaxnet.Observations(*tables, self.routes, nodes=self.nodes, start=self.start, bin=self.bin)

    def records(self, bins: slice) -> jaxnet.Observations:
        """Some bins with every pair observed."""
        window, shown = self.totals()[bins], ~np.eye(len(self.nodes), dtype=bool)
        tables = (
            window.egress,
            window.ingress,
            window.flows,
            window.routes,
            np.argwhere(shown),
            self.counts[bins][:, shown],
        )
        return jaxnet.Observations(*tables, self.nodes, window.start, self.bin)


def folder() -> Path:
    if "JAXNET_DATA" not in os.environ:
        sys.exit("Set JAXNET_DATA to the folder of real data sets; docs/performance.md lists them.")
    return Path(os.environ["JAXNET_DATA"])


def _without_loops(counts: Floats) -> Floats:
    return counts * (1.0 - np.eye(counts.shape[1]))


def bike(bin: str = "1d") -> Traffic:
    trips = pd.read_parquet(folder() / "bay_bikeshare_2014/trips.parquet")
    nodes, ends = np.unique(trips[["source", "destination"]].to_numpy(), return_inverse=True)
    bins = ((trips.start_time - pd.Timestamp("2014-01-01")) // pd.Timedelta(bin.replace("d", "D"))).to_numpy()
    counts = np.zeros((bins.max() + 1, len(nodes), len(nodes)))
    np.add.at(counts, (bins, *ends.reshape(-1, 2).T), 1)
    return Traffic(_without_loops(counts), list(map(str, nodes)), "2014-01-01", bin)


def taxi() -> Traffic:
    stored = np.load(folder() / "nyc_yellow_od_daily/nyc_yellow_od_daily_2013_2014.npz")
    return Traffic(_without_loops(stored["counts"]), list(map(str, stored["zone_ids"])), "2013-01-01", "1d")


def abilene() -> Traffic:
    stored = np.load(folder() / "abilene/traffic_matrices.npz")
    links = pd.read_csv(folder() / "abilene/routing_matrix.csv", index_col=0).to_numpy(float)[:30]
    return Traffic(_without_loops(stored["traffic"]), stored["nodes"].tolist(), "2004-03-01", "5m", links)


def bell_labs() -> Traffic:
    flows = pd.read_csv(folder() / "bell_labs_router/od_flows.csv", index_col=0)
    nodes = [name.split("->")[1] for name in flows.columns[:4]]
    return Traffic(_without_loops(flows.to_numpy().reshape(-1, 4, 4)), nodes, "1999-02-22", "5m")
