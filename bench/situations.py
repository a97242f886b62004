"""Simulated situations on eight hosts that a monitor must get right, each with a check of its right result.

A check returns what went wrong, and nothing if all is well. The tests run them too.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import binom

import jaxnet
from jaxnet.core.arrays import Floats

HOSTS = 8
START = pd.Timestamp("2024-01-01")
ALPHA = 0.05
Verdicts = list[jaxnet.Verdict]


def usual_rates(rng: np.random.Generator, bins: int, per_pair: float) -> Floats:
    rates = rng.gamma(4, per_pair / 4, (HOSTS, HOSTS))
    np.fill_diagonal(rates, 0.0)
    return np.repeat(rates[None], bins, axis=0)


def observed(counts: Floats, bin: str, records: bool) -> jaxnet.Observations:
    shown = ~np.eye(counts.shape[1], dtype=bool)
    pairs = {"pairs": np.argwhere(shown), "pair_counts": counts[:, shown]} if records else {}
    return jaxnet.Observations(counts.sum(2), counts.sum(1), start=START, bin=bin, exhaustive=True, **pairs)


def watch(counts: Floats, bin: str, records: bool, alpha: float = ALPHA) -> Verdicts:
    return jaxnet.Monitor(alpha=alpha).update(observed(counts, bin, records))


def names(verdict: jaxnet.Verdict, source: int, destination: int) -> bool:
    return [(first.source, first.destination) for first in verdict.suspects[:1]] == [(source, destination)]


def unnamed(verdicts: Verdicts, source: int, destination: int) -> list[str]:
    return [f"bin {one.index} does not name the pair" for one in verdicts if not names(one, source, destination)]


def unquiet(verdicts: Verdicts, alpha: float = ALPHA) -> list[str]:
    """More alarms than chance gives once in a thousand, or one that opens these bins with no doubt left."""
    alarms = [verdict.index for verdict in verdicts if verdict.anomalous]
    too_many = len(alarms) > binom.isf(0.001, len(verdicts), alpha)
    return [f"alarms in the clean bins {alarms}"] if too_many or verdicts[0].p_value < alpha / 50 else []


def flood(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 120, 200)
    usual = rates[0].sum()
    rates[60:62, 0, 1] *= 1000
    rates[[80, 95], 2, 3] *= 3
    verdicts = watch(rng.poisson(rates), "1d", records)
    faults = unnamed(verdicts[60:62], 0, 1) + unnamed([verdicts[80], verdicts[95]], 2, 3) + unquiet(verdicts[62:80])
    return faults + [
        f"bin {one.index} expects too much" for one in verdicts[62:] if abs(one.expected / usual - 1) > 0.1
    ]


def repeated_surges(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 200, 5)
    for bin_ in range(150, 200, 2):
        source, destination = rng.choice(HOSTS, 2, replace=False)
        rates[bin_, source, destination] += 200
    surges = watch(rng.poisson(rates), "5m", records)[150::2]
    return [f"bin {one.index} has p = {one.p_value:.1g}" for one in surges if one.p_value > 1e-6]


def backup(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 31 * 24, 20)
    runs = [24 * day + 6 for day in range(7, 31)]
    missed = runs.pop(20)
    rates[runs, 0, 1] += 1000
    verdicts = watch(rng.poisson(rates), "1h", records)
    faults = unnamed([verdicts[runs[0]], verdicts[missed]], 0, 1) + unquiet([verdicts[run] for run in runs[7:]])
    is_fall = any(suspect.estimated < suspect.expected / 2 for suspect in verdicts[missed].suspects[:1])
    return faults if is_fall else [*faults, "the missed run is no fall"]


def monthly(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 730, 200)
    firsts = np.flatnonzero(pd.date_range(START, periods=730).day == 1)
    rates[firsts, 0, 1] *= 5
    verdicts = watch(rng.poisson(rates), "1d", records)
    return unnamed([verdicts[firsts[1]]], 0, 1) + unquiet([verdicts[first] for first in firsts[6:]])


def constant(rng: np.random.Generator, records: bool) -> list[str]:
    counts = np.repeat(rng.integers(50, 200) * (1 - np.eye(HOSTS))[None], 80, axis=0)
    counts[70, 0, 1] *= 3
    verdicts = watch(counts, "1d", records)
    others = [verdict.index for verdict in verdicts if verdict.anomalous and verdict.index != 70]
    return unnamed([verdicts[70]], 0, 1) + [f"bin {index} is flagged" for index in others]


def long_attack(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 400, 5)
    rates[200:250, 1, 2] += 300
    verdicts = watch(rng.poisson(rates), "5m", records)
    return unnamed(verdicts[200:250], 1, 2) + unquiet(verdicts[250:270]) + unquiet(verdicts[250:])


def dead_host(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 400, 5)
    rates[200:230, 3, :] = 0
    rates[200:230, :, 3] = 0
    verdicts = watch(rng.poisson(rates), "5m", records, alpha=0.001)

    def is_told(verdict: jaxnet.Verdict) -> bool:
        return any(3 in (first.source, first.destination) and first.estimated == 0 for first in verdict.suspects[:1])

    faults = [
        f"bin {verdict.index} does not show the host dead" for verdict in verdicts[200:230] if not is_told(verdict)
    ]
    return faults + unquiet(verdicts[230:], 0.001)


def outage(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 400, 5)
    rates[200:300] = 0
    verdicts = watch(rng.poisson(rates), "5m", records)
    faults = [f"bin {verdict.index} is not flagged" for verdict in verdicts[200:300] if not verdict.anomalous]
    return faults + unquiet(verdicts[300:320]) + unquiet(verdicts[300:])


def slow_leak(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 660, 1.2)
    rates[600:, 4, 6] += 2
    verdicts = watch(rng.poisson(rates), "5m", records)[600:]
    is_found = any(names(verdict, 4, 6) and verdict.suspects[0].since for verdict in verdicts)
    return [] if is_found else ["no lasting change of the pair was named"]


def lost_fifth(rng: np.random.Generator, records: bool) -> list[str]:
    rates = usual_rates(rng, 330, 20)
    rates[300:, 3, :] *= 0.8
    rates[300:, :, 3] *= 0.8
    verdicts = watch(rng.poisson(rates), "5m", records)[315:]
    named = [3 in (first.source, first.destination) for verdict in verdicts for first in verdict.suspects[:1]]
    return [] if sum(named) >= len(verdicts) - 1 else ["the node is not named from 15 bins on"]


SITUATIONS: tuple[Callable[[np.random.Generator, bool], list[str]], ...] = (
    flood,
    repeated_surges,
    backup,
    monthly,
    constant,
    long_attack,
    dead_host,
    outage,
    slow_leak,
    lost_fifth,
)


def bursty_records(seed: int, hours: int, steady: int = 12, quiet: int = 300) -> pd.DataFrame:
    """Clean hourly counts: steady hosts with a daily cycle, and quiet ones whose sessions have Pareto sizes.

    The last half of the steady hosts serve the sessions, half of which come from an address never seen before.
    """
    rng = np.random.default_rng(seed)
    cycle = 1 + 0.6 * np.sin(2 * np.pi * np.arange(hours) / 24)
    rates = rng.gamma(2, 10, (steady, steady)) * (1 - np.eye(steady))
    counts = rng.poisson(cycle[:, None, None] * rates)
    hour, source, destination = np.nonzero(counts)
    usual = np.column_stack([hour, source, destination, counts[hour, source, destination]])

    session_hour = np.repeat(np.arange(hours), rng.poisson(4 * cycle))
    sessions = len(session_hour)
    is_first_contact = rng.random(sessions) < 0.5
    client = steady + np.where(is_first_contact, quiet + np.arange(sessions), rng.integers(quiet, size=sessions))
    server = rng.integers(steady // 2, steady, sessions)
    sizes = np.ceil(20 * rng.pareto(1.2, sessions))
    rows = np.vstack([usual, np.column_stack([session_hour, client, server, sizes])]).astype(int)
    table = pd.DataFrame(rows, columns=["time", "source", "destination", "count"])
    return table.assign(time=START + pd.to_timedelta(table["time"], unit="h"))


def bursty_traffic(seed: int, hours: int, observe: float) -> jaxnet.Observations:
    return jaxnet.read(bursty_records(seed, hours), "1h", count="count", max_nodes=10_000, observe=observe)
