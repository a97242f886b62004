"""One network's traffic, as each kind of file that a monitor reads."""

import json

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")
WIDTH = pd.Timedelta("5min")
HOSTS = 4


def troubled_counts(seed=0, bins=90):
    """An attack in bins 40 to 47, and an outage in bins 62 to 69."""
    rates = np.full((bins, HOSTS, HOSTS), 4.0) * (1 - np.eye(HOSTS))
    rates[40:48, 1, 2] += 60
    rates[62:70] = 0
    return np.random.default_rng(seed).poisson(rates)


def at(bin_, start=START, width=WIDTH):
    return (start + bin_ * width).isoformat()


def counts_lines(counts, start=START, width=WIDTH):
    rows = [f"{at(t, start, width)},h{i},h{j},{counts[t, i, j]}\n" for t, i, j in np.argwhere(counts)]
    return ["time,source,destination,count\n", *rows]


def record_lines(counts, step="1s"):
    """In order of time, which is rounded down to `step`. So many rows are equal."""
    rng = np.random.default_rng(1)
    cells = np.argwhere(counts)
    cells = rng.permutation(np.repeat(cells, counts[tuple(cells.T)], axis=0))
    times = (START + pd.to_timedelta((cells[:, 0] + rng.random(len(cells))) * WIDTH)).floor(step)
    order = np.argsort(times, kind="stable")
    rows = [f"{times[row].isoformat()},h{cells[row, 1]},h{cells[row, 2]}\n" for row in order]
    return ["time,source,destination\n", *rows]


def meter_lines(counts, cumulative=False):
    """No meter reports in a bin with no traffic."""
    readings = np.hstack([counts.sum(2), counts.sum(1)])
    names = [f"{side}:h{host}" for side in ("out", "in") for host in range(counts.shape[1])]
    values = readings.cumsum(0) - readings if cumulative else readings
    reported = np.flatnonzero(readings.any(1))
    return [
        "time,meter,value\n",
        *(f"{at(t)},{name},{values[t, m]}\n" for t in reported for m, name in enumerate(names)),
    ]


def parsed(out):
    return [json.loads(line) for line in out.splitlines()]


def events_in(out):
    return [line for line in parsed(out) if "event" in line]


def verdicts_in(out):
    """The last word on each bin."""
    return list({line["time"]: line for line in parsed(out) if "event" not in line}.values())


def outline(events):
    return [(event["event"], event["kind"], event["time"]) for event in events]
