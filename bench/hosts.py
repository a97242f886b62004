"""The monitor on computer traffic, with default flags and alpha = 0.05."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import datasets
import numpy as np
import pandas as pd
from harness import main, say, timed
from scipy.stats import mannwhitneyu
from situations import SITUATIONS

import jaxnet
from jaxnet.io.columns.names import canonical

# The rules of SpotLight (Eswaran and others, KDD 2018) for a positive hour, and ours for an attack's onset.
POSITIVE_RECORDS = 50
ONSET_RECORDS = 1000
QUIET_HOURS_BEFORE_ONSET = 3
FIRST_SCORED = pd.Timestamp("1998-06-08")
# The constants for bursts were mostly chosen on the hours before this; see docs/performance.md.
FIRST_HELD_OUT = pd.Timestamp("1998-06-22")
SEEDS = range(100, 110)


class Labels(NamedTuple):
    """By hour, empty ones too."""

    hours: pd.DataFrame  # `records`, `attacks`, and the `largest` node total
    onsets: dict[pd.Timestamp, set[str]]  # the ends of the hour's largest attack pair


def darpa_labels() -> Labels:
    def hourly(name: str) -> pd.DataFrame:
        table = pd.read_parquet(datasets.folder() / "darpa1998" / name)
        return table.assign(hour=pd.to_datetime(table["time"]).dt.floor("h"))

    traffic, attacks = hourly("connections.parquet"), hourly("attacks.parquet")
    every_hour = pd.date_range(traffic["hour"].min(), traffic["hour"].max(), freq="h")
    sides = [traffic.groupby(["hour", end], observed=True)["count"].sum() for end in ("source", "destination")]
    columns = {
        "records": traffic.groupby("hour")["count"].sum(),
        "attacks": attacks.groupby("hour")["count"].sum(),
        "largest": pd.concat(sides).groupby(level=0).max(),
    }
    by_name = attacks.groupby(["hour", "attack"], observed=True)["count"].sum().unstack()
    is_large = by_name.reindex(every_hour) >= ONSET_RECORDS
    was_large = is_large.rolling(QUIET_HOURS_BEFORE_ONSET, min_periods=1).max().shift(fill_value=0) > 0
    pairs = attacks.groupby(["hour", "source", "destination"], observed=True)["count"].sum()
    onsets = {
        hour: set(map(canonical, pairs[hour].idxmax())) for hour in every_hour[(is_large & ~was_large).any(axis=1)]
    }
    return Labels(pd.DataFrame(columns).reindex(every_hour).fillna(0), onsets)


def roc_area(scores: pd.Series, is_positive: pd.Series) -> float:
    positive, negative = scores[is_positive], scores[~is_positive]
    return float(mannwhitneyu(positive, negative).statistic / (len(positive) * len(negative)))


def score(verdicts: pd.DataFrame, labels: Labels, first: pd.Timestamp, last: pd.Timestamp | None = None) -> str:
    """`verdicts` has the command's JSON fields by time. An hour with no verdict ranks lowest."""
    hours = labels.hours.loc[first:last]
    p_values = verdicts["p_value"].reindex(hours.index).astype(float).fillna(1.0)
    clean = p_values[(hours["records"] > 0) & (hours["attacks"] == 0)]
    onsets = [hour for hour in labels.onsets if hour in hours.index]
    found = [hour for hour in onsets if p_values[hour] <= 0.05]
    firsts = {hour: verdicts["suspects"][hour][0] for hour in found}
    named = [hour for hour, first in firsts.items() if {first["source"], first["destination"]} & labels.onsets[hour]]
    is_positive = hours["attacks"] >= POSITIVE_RECORDS
    shares = ", ".join(f"{(clean <= alpha).mean():.1%}" for alpha in (0.05, 0.01, 0.001))
    return (
        f"{len(clean)} clean hours, flagged at 0.05, 0.01 and 0.001: {shares}; "
        f"{len(found)} of {len(onsets)} onsets, {len(named)} named; ROC area {roc_area(-p_values, is_positive):.3f} "
        f"(largest node total {roc_area(hours['largest'], is_positive):.3f})"
    )


def command(*words: object) -> tuple[str, float]:
    """Its output, and its time in a fresh process."""
    call = [sys.executable, "-m", "jaxnet", *map(str, words)]
    done, seconds = timed(subprocess.run, call, capture_output=True, text=True, check=True)
    return done.stdout, seconds


def median_command(*words: object) -> tuple[str, float]:
    return sorted((command(*words) for _ in range(3)), key=lambda run: run[1])[1]


def as_table(output: str) -> pd.DataFrame:
    verdicts = pd.DataFrame(map(json.loads, output.splitlines()))
    return verdicts.set_index(pd.to_datetime(verdicts["time"]))


def darpa() -> None:
    """Five weeks of DARPA 1998 in hourly bins, scored from the second week on."""
    labels = darpa_labels()
    data = datasets.folder() / "darpa1998/connections.parquet"
    with tempfile.TemporaryDirectory() as folder:
        _, counting = median_command("counts", data, "--bin", "1h", "--out", Path(folder, "counts.csv"))
    for name, flags in {"records": [], "totals": ["--observe", 0]}.items():
        output, seconds = median_command("monitor", data, "--bin", "1h", "--json", *flags)
        say(f"from {name}: {seconds:.1f} s, {seconds / counting:.1f} times `jaxnet counts`")
        say(f"  all: {score(as_table(output), labels, FIRST_SCORED)}")
        say(f"  from 22 June: {score(as_table(output), labels, FIRST_HELD_OUT)}")


def sizes() -> None:
    """The cost of more nodes: DARPA's, most of them quiet, and then two weeks of hours on nodes that are all busy."""
    data = datasets.folder() / "darpa1998/connections.parquet"
    with tempfile.TemporaryDirectory() as folder:
        for nodes in (500, 5_000, 25_000):
            state = Path(folder, f"{nodes}.npz")
            _, seconds = command("monitor", data, "--bin", "1h", "--max-nodes", nodes, "--state", state)
            say(f"DARPA, at most {nodes:,} nodes: {seconds:.1f} s, state {state.stat().st_size / 1e6:.1f} MB")
        for nodes in (500, 5_000, 25_000):
            monitor = jaxnet.Monitor()
            _, seconds = timed(monitor.update, busy_network(nodes, hours=14 * 24))
            monitor.save(state)
            say(f"{nodes:,} busy nodes, three pairs each: {seconds:.1f} s, state {state.stat().st_size / 1e6:.1f} MB")


def busy_network(nodes: int, hours: int) -> jaxnet.Observations:
    rng = np.random.default_rng(0)
    source = np.repeat(np.arange(nodes), 3)
    pairs = np.unique(np.column_stack([source, (source + rng.integers(1, nodes, len(source))) % nodes]), axis=0)
    counts = rng.poisson(rng.gamma(2, 5, len(pairs)), (hours, len(pairs)))
    egress, ingress = (np.array([np.bincount(ends, row, nodes) for row in counts]) for ends in pairs.T)
    window = jaxnet.Observations(egress, ingress, None, None, pairs, counts, None, "2024-01-01", "1h", exhaustive=True)
    window.all_observed = True
    return window


def situations() -> None:
    """Each simulated situation on 10 seeds: how many give its right result."""
    for situation in SITUATIONS:
        for name, records in {"records": True, "totals": False}.items():
            faults = {seed: situation(np.random.default_rng(seed), records) for seed in SEEDS}
            wrong = "".join(f"; seed {seed}: {found[0]}" for seed, found in faults.items() if found)
            say(f"{situation.__name__}, from {name}: {sum(not found for found in faults.values())} right{wrong}")


if __name__ == "__main__":
    main(__doc__, darpa, sizes, situations)
