"""The past that the tests' Prometheus serves, with the traffic that it stands for."""

import io
from datetime import UTC, datetime

import numpy as np
import pandas as pd

START = int(datetime(2024, 3, 4, tzinfo=UTC).timestamp())
NODES = ["r1", "r2", "r3", "r4"]
BINS = 120  # of five minutes, each with five scrapes
RESET = 40  # r1 restarts in this bin
GAP = range(60, 62)  # r3 is not scraped between the second minute of the first and the fourth of the last
SURGE = 100  # from r2 to r4
LONG_BINS = 11_500  # of 15 s
QUERIES = ["--egress", "sent_total", "--ingress", "received_total", "--node", "router"]
AUTUMN = int(datetime(2023, 10, 27, 22, tzinfo=UTC).timestamp())  # midnight in Berlin, a day before its clocks go back


def at(bin_):
    return datetime.fromtimestamp(START + 300 * bin_, UTC).replace(tzinfo=None).isoformat()


def period(first=0, stop=BINS):
    return ["--bin", "5m", "--from", at(first), "--to", at(stop)]


def _by_minute():
    counts = np.random.default_rng(0).poisson(200, (5 * BINS, 4, 4)) * (1 - np.eye(4, dtype=int))
    counts[5 * SURGE : 5 * SURGE + 5, 1, 3] += 600
    return {"out": counts.sum(axis=2), "in": counts.sum(axis=1)}


def true_totals():
    """By bin and meter, with NaN where the samples cannot tell."""
    sums = {side: minutes.reshape(BINS, 5, 4).sum(axis=1) for side, minutes in _by_minute().items()}
    table = pd.DataFrame({f"{side}:{node}": sums[side][:, n] for side in sums for n, node in enumerate(NODES)})
    table = table.astype(float)
    table.loc[RESET, ["out:r1", "in:r1"]] = np.nan
    table.loc[GAP, ["out:r3", "in:r3"]] = np.nan
    return table.sort_index(axis=1)


def totals_in(done):
    assert done.status == 0, done.err
    table = pd.read_csv(io.StringIO(done.out)).pivot(index="time", columns="meter", values="value")
    return table.astype(float).reset_index(drop=True).rename_axis(columns=None)


def samples():
    made = {}
    for name, minutes in zip(["sent_total", "received_total"], _by_minute().values(), strict=True):
        for number, node in enumerate(NODES):
            counter = 10**6 + np.append(0, minutes[:, number].cumsum())
            if node == "r1":
                counter[5 * RESET + 3 :] -= counter[5 * RESET + 3] - 7
            scraped = [m for m in range(len(counter)) if node != "r3" or not 5 * GAP[0] + 1 < m < 5 * GAP[-1] + 3]
            made[f'{name}{{router="{node}",job="snmp"}}'] = [(START + 60 * m, counter[m]) for m in scraped]
    minutes = range(5 * BINS + 1)
    # Scraped every 45 s, at moments that are on no bin's edge, with 10 a second.
    made['offbeat_total{router="r1"}'] = [(START - 38 + 45 * n, 450 * n) for n in range(200)]
    made['port_total{router="r1",port="a"}'] = [(START + 60 * m, 60 * m) for m in minutes]
    made['port_total{router="r1",port="b"}'] = [(START + 60 * m, 120 * m) for m in minutes if not 50 < m < 300]
    made['load{router="r1"}'] = [(START + 60 * m, 10 + m % 5 % 2) for m in minutes]
    made['broken_total{router="r1"}'] = [(START + 60 * m, {10: "NaN", 22: 0}.get(m, 10**9 + m)) for m in range(41)]
    made['long_total{router="r1"}'] = [(START + 15 * n, 30 * n) for n in range(-4, LONG_BINS + 1)]
    made['autumn_total{router="r1"}'] = [(AUTUMN + 300 * n, 300 * n) for n in range(73 * 12 + 1)]
    return made
