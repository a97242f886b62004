"""The monitor at alpha = 0.05, from totals alone, with its defaults."""

import pickle

import datasets
import numpy as np
from harness import main, say, timed
from rivals import Errors, rival_scores, weekday_errors
from situations import bursty_traffic

import jaxnet
from jaxnet.core.arrays import Floats
from jaxnet.monitoring.forecast.comparing import compare
from jaxnet.monitoring.forecast.network.columns import WindowColumns
from jaxnet.monitoring.judge.one_bin import judge_bin
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.studies.seasonal import seasonal_counts

EVENTS = {
    "bike": ["2014-05-26", "2014-07-04", "2014-09-01", "2014-11-27", "2014-12-11", "2014-12-25"],
    "taxi": ["2013-08-02", "2013-08-11", "2013-12-25", "2014-01-03", "2014-01-21", "2014-02-13"],
}
RUNS, FIRST_SURGE = 30, 60


def flagged(verdicts: list[jaxnet.Verdict], alpha: float = 0.05) -> float:
    return float(np.mean([verdict.p_value <= alpha for verdict in verdicts if verdict.p_value is not None]))


def levels(verdicts: list[jaxnet.Verdict]) -> str:
    return ", ".join(f"{flagged(verdicts, alpha):.2%} at {alpha}" for alpha in (0.05, 0.01, 0.001))


def with_surges(
    traffic: datasets.Traffic, size: int, least: int, run: int
) -> tuple[jaxnet.Observations, dict[int, tuple[str, str]]]:
    """A surge every 30th day, each run on other days, between nodes that average `least` a day each way."""
    rng, counts, surges = np.random.default_rng(run), traffic.counts.copy(), {}
    active = np.flatnonzero(np.minimum(counts.sum(1).mean(0), counts.sum(2).mean(0)) >= least)
    for day in range(FIRST_SURGE + run, len(counts), 30):
        i, j = rng.choice(active, 2, replace=False)
        counts[day, i, j] += size
        surges[day] = traffic.nodes[i], traffic.nodes[j]
    return traffic.totals(counts), surges


def daily(name: str, traffic: datasets.Traffic, size: int, least: int) -> None:
    verdicts, seconds = timed(jaxnet.Monitor().update, traffic.totals())
    days = {verdict.time.date().isoformat() for verdict in verdicts if verdict.anomalous}
    say(
        f"{len(verdicts)} days in {seconds:.1f} s; flagged {levels(verdicts)}; "
        f"known events missed: {sorted(set(EVENTS[name]) - days) or 'none'}"
    )
    say(f"with 5% of readings unknown: {flagged(jaxnet.Monitor().update(traffic.totals(unknown=0.05))):.1%}")
    found, right = [], []
    for run in range(RUNS):
        totals, surges = with_surges(traffic, size, least, run)
        run_verdicts = jaxnet.Monitor().update(totals)
        found += [bool(run_verdicts[day].anomalous) for day in surges]
        right += [
            (first.source, first.destination) == pair
            for day, pair in surges.items()
            for first in run_verdicts[day].suspects[:1]
        ]
    say(f"{len(found)} surges of {size}: flagged {np.mean(found):.1%}; of those, right pair first {np.mean(right):.1%}")


def bike() -> None:
    """Bay Area bike share, daily."""
    daily("bike", datasets.bike(), 20, 1)


def taxi() -> None:
    """Manhattan yellow taxis, daily."""
    daily("taxi", datasets.taxi(), 800, 100)


def rivals() -> None:
    """Taxi surges found at an equal share of flagged days. Every method judges a surge without learning from it."""
    traffic = datasets.taxi()
    totals = traffic.totals()
    for size in (800, 400):
        runs = (with_surges(traffic, size, 100, run) for run in range(RUNS))
        on_day = {day: window for window, surges in runs for day in surges}
        surged = np.array([on_day.get(day, totals).totals[day] for day in range(len(totals))])
        own, own_errors = own_scores(totals, on_day)
        scores = {"jaxnet": own}
        for forecast, errors in {
            "weekday medians": weekday_errors(totals.totals, surged),
            "jaxnet's": own_errors,
        }.items():
            for name, score in rival_scores(errors, FIRST_SURGE).items():
                scores[f"{name} on {forecast} forecast"] = score
        share = float(np.mean(own[:, 0] >= -0.05))
        found = {name: np.mean(score[:, 1] > np.quantile(score[:, 0], 1 - share)) for name, score in scores.items()}
        say(f"surges of {size}, each method flagging {share:.1%} of days:")
        for name, value in found.items():
            say(f"  {name}: {value:.1%}")
        say(f"  jaxnet over the best other: {found.pop('jaxnet') / max(found.values()):.2f}")


def own_scores(totals: jaxnet.Observations, on_day: dict[int, jaxnet.Observations]) -> tuple[Floats, Errors]:
    """Minus the monitor's p-value for each day as it was and with its surge, and its forecast's errors on both."""
    monitor = jaxnet.Monitor()
    scores = np.zeros((len(totals), 2))
    errors = Errors(np.zeros((2, *totals.totals.shape)), np.ones(totals.totals.shape))
    for day, _ in enumerate(monitor.stream(totals[:-1]), 1):
        learned = monitor.learned
        if learned is None:
            continue
        model = learned.model
        scorer = Scorer(model, on_device=False)
        for version, window in enumerate((totals, on_day.get(day, totals))):
            columns = WindowColumns(model.roster, window)
            time = window.time(day)
            comparison = compare(model, columns.readings(model.watched, day), model.season.timing(time)).comparison
            scores[day, version] = -judge_bin(scorer, comparison, time=time, alpha=0.0).verdict.p_value
            # A node that the model does not know is at position -1, and gets the filler.
            order = columns.meter_positions(model.watched)
            errors.z[version, day] = np.append(comparison.meters.residuals, 0.0)[order]
            errors.deviation[day] = np.append(comparison.meters.forecast.deviation, np.inf)[order]
    return scores[FIRST_SURGE:], errors


def short_bins() -> None:
    """Bike share by the hour, and Abilene's five-minute link loads and totals."""
    for name, traffic in (("Abilene", datasets.abilene()), ("bike, hourly", datasets.bike("1h"))):
        say(f"{name}: flagged {levels(jaxnet.Monitor().update(traffic.totals()))}")


def simulated_totals(seed: int, days: int, nodes: int = 10) -> jaxnet.Observations:
    counts = seasonal_counts(seed, days, nodes, level=(2, 20, 200)[seed % 3], persistence=0.5 * (seed % 2))
    return jaxnet.Observations(counts.sum(2), counts.sum(1), start="2024-01-01", bin="1d")


def simulated() -> None:
    """Seasonal, over-dispersed traffic with no anomaly; half the networks are correlated in time."""
    verdicts = [verdict for seed in range(200, 272) for verdict in jaxnet.Monitor().update(simulated_totals(seed, 730))]
    say(f"monitor, 72 networks for two years: {levels(verdicts)}")
    p_values: dict[int, list[float]] = {1: [], 7: [], 28: []}
    for seed in range(100, 160):
        totals = simulated_totals(seed, 120 + 84)
        baseline = jaxnet.learn(totals[:120])
        for length, found in p_values.items():
            found += [
                baseline.learned_noise.assess(totals[start : start + length], 0.05, "auto").p_value
                for start in (120, 148 + seed % 7 * (length < 28), 176)
            ]
    say(
        "detect against 120 days, 180 windows each: "
        + ", ".join(f"T = {length} {np.mean(np.array(found) <= 0.05):.1%}" for length, found in p_values.items())
    )


def bursty() -> None:
    """Hosts with heavy-tailed bursts and first contacts, and no anomaly: 8 networks for 1,000 hours."""
    for name, observe in (("records", 1.0), ("totals", 0.0)):
        runs = (jaxnet.Monitor().update(bursty_traffic(seed, 1000, observe)) for seed in range(100, 108))
        verdicts = [verdict for run in runs for verdict in run if verdict.p_value is not None]
        say(f"from {name}, {len(verdicts):,} bins: {levels(verdicts)}")


def growth() -> None:
    """Time and state for a year of daily bins on 70 nodes, year after year."""
    totals, monitor = simulated_totals(1, 4 * 365, 70), jaxnet.Monitor()
    for year in range(4):
        seconds = timed(monitor.update, totals[365 * year : 365 * (year + 1)])[1]
        say(f"year {year + 1}: {seconds:.1f} s, state {len(pickle.dumps(monitor.learned)) / 1e3:.0f} kB")


if __name__ == "__main__":
    main(__doc__, bike, taxi, rivals, short_bins, simulated, bursty, growth)
