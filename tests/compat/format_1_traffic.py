"""The traffic behind the files of format 1, and how a model that was opened from one goes on with it."""

import json

import numpy as np
from first_release import RECORDED

import jaxnet

FOLDER = RECORDED / "format_1"
NODES = ["api", "db", "mail", "web"]
START = "2024-01-01"
# Most files have seen the days before this one.
SAVED_AT = 56
SAVED_ON = "2024-02-26"


def counts(name):
    """A stored table with a column for each pair, as (T, P, P)."""
    table = np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1, usecols=range(1, 13))
    matrices = np.zeros((len(table), len(NODES), len(NODES)))
    matrices[:, ~np.eye(len(NODES), dtype=bool)] = table
    return matrices


def observations(view):
    """The stored days as `records`, `totals`, `links` or `unnamed` totals, or the totals of `steady` traffic."""
    if view == "records":
        return jaxnet.read(FOLDER / "daily.csv")
    traffic = counts("steady" if view == "steady" else "daily")
    egress = traffic.sum(axis=2)
    ingress = traffic.sum(axis=1)
    if view == "unnamed":
        return jaxnet.Observations(egress, ingress)
    meters = {}
    if view == "links":
        meters = {
            "flows": (traffic[:, 0, 1] + 0.5 * traffic[:, 3, 2])[:, None],
            "routes": [[(0, 1), (3, 2, 0.5)]],
            "meters": ["trunk"],
            "pairs": [(1, 0)],
            "pair_counts": traffic[:, 1, 0, None],
        }
    return jaxnet.Observations(egress, ingress, nodes=NODES, start=START, bin="1d", **meters)


def outline(verdict):
    """The parts of a `Verdict` that are recorded."""
    first = verdict.suspects[0] if verdict.suspects else None
    return {
        "time": verdict.time and verdict.time.isoformat(),
        "index": verdict.index,
        "anomalous": verdict.anomalous,
        "p_value": verdict.p_value,
        "expected": verdict.expected,
        "suspect": first and [first.kind, first.source, first.destination],
    }


def printed_outlines(text):
    """The same for the lines of `monitor --json`, which have no index."""
    outlines = []
    for verdict in map(json.loads, text.splitlines()):
        first = verdict["suspects"][0] if verdict["suspects"] else None
        kept = {name: verdict[name] for name in ("time", "anomalous", "p_value", "expected")}
        outlines.append(kept | {"suspect": first and [first["kind"], first["source"], first["destination"]]})
    return outlines
