import csv
import io
import json
from pathlib import Path

import numpy as np
from scipy.stats import binom

import jaxnet
from jaxnet.studies.seasonal import seasonal_counts

SAMPLES = Path(__file__).parent / "samples"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


def rows(text):
    return sorted([*row[:-1], float(row[-1]) if row[-1] else None] for row in list(csv.reader(io.StringIO(text)))[1:])


def split(cases):
    return [case.observations for case in cases], [case.baseline for case in cases]


def within_binomial(hits, trials, low, high=None):
    """Whether the count is plausible, at 99.9%, for a probability from `low` to `high`."""
    return binom.ppf(0.0005, trials, low) <= hits <= binom.ppf(0.9995, trials, low if high is None else high)


def daily(counts, pairs=False, **more):
    shown = ~np.eye(counts.shape[1], dtype=bool)
    observed = {"pairs": np.argwhere(shown), "pair_counts": counts[:, shown]} if pairs else {}
    return jaxnet.Observations(counts.sum(2), counts.sum(1), start="2024-01-01", bin="1d", **observed, **more)


def counts_csv(counts):
    days = np.datetime64("2024-01-01") + np.arange(len(counts))
    lines = [f"{days[t]}T00:00:00,n{i},n{j},{counts[t, i, j]:.0f}\n" for t, i, j in np.argwhere(counts)]
    return "time,source,destination,count\n" + "".join(lines)


def surge_history(days=80, seed=0):
    counts = seasonal_counts(seed, days, nodes=6)
    counts[days - 10, 1, 4] += 300
    return counts
