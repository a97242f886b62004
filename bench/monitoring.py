"""The monitor at alpha = 0.05, from totals alone, with its defaults. The comparison needs the `bench` extra."""

import pickle
import warnings

import datasets
import numpy as np
from harness import main, say, timed

import jaxnet
from jaxnet.core.arrays import Floats
from jaxnet.monitoring.forecast.network import WindowColumns
from jaxnet.monitoring.judge.p_values import family_p_values
from jaxnet.monitoring.judge.scoring import Scorer
from jaxnet.studies.seasonal import seasonal_counts

EVENTS = {
    "bike": ["2014-05-26", "2014-07-04", "2014-09-01", "2014-11-27", "2014-12-11", "2014-12-25"],
    "taxi": ["2013-08-02", "2013-08-11", "2013-12-25", "2014-01-03", "2014-01-21", "2014-02-13"],
}
RUNS, FIRST_SURGE = 30, 60


def flagged(verdicts: list[jaxnet.Verdict], alpha: float = 0.05) -> float:
    return float(np.mean([verdict.p_value <= alpha for verdict in verdicts if verdict.p_value is not None]))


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
        f"{len(verdicts)} days in {seconds:.1f} s; flagged {flagged(verdicts):.1%}; "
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


def look_ahead(scorer: Scorer, window: jaxnet.Observations, day: int) -> tuple[Floats, float]:
    """A day's residuals (the volume's, then the window's egress and ingress) and its p-value. Nothing is learned."""
    model = scorer.model
    columns = WindowColumns(model.network, window)
    comparison = model.compare(columns.readings(day), model.season.slots(window.time(day))).comparison
    # A node that the model does not know yet is at position -1, and gets the 0.
    meters = np.append(comparison.meters.z(), 0.0)[columns.meter_positions()]
    p_value = np.nanmin(family_p_values(model, scorer.score(comparison).by_family))
    return np.concatenate([comparison.volume.z(), meters]), float(p_value)


def rivals() -> None:
    """Taxi surges found at an equal share of flagged days, all on the monitor's own seasonal residuals."""
    from pyod.models.ecod import ECOD
    from pyod.models.iforest import IForest
    from pyod.models.pca import PCA

    traffic = datasets.taxi()
    totals = traffic.totals()
    on_day = {
        day: window for window, surges in (with_surges(traffic, 800, 100, run) for run in range(RUNS)) for day in surges
    }
    monitor = jaxnet.Monitor()
    clean, surged, own = {}, {}, {}
    for day, _ in enumerate(monitor.stream(totals[:-1]), 1):
        learned = monitor.learned
        if learned is None:
            continue
        scorer = Scorer(learned.model)
        clean[day], clean_p_value = look_ahead(scorer, totals, day)
        surged[day], surged_p_value = look_ahead(scorer, on_day.get(day, totals), day)
        own[day] = [-clean_p_value, -surged_p_value]
    days = list(range(FIRST_SURGE, len(totals)))
    scores = {
        "jaxnet": np.array([own[day] for day in days]),
        "z-scores": np.array([[np.abs(x[day]).max() for x in (clean, surged)] for day in days]),
    }
    share = float(np.mean(scores["jaxnet"][:, 0] >= -0.05))
    models = {"PCA": lambda: PCA(n_components=0.99), "ECOD": ECOD, "isolation forest": lambda: IForest(random_state=0)}
    for name, make in models.items():
        rows = []
        for first in range(0, len(days), 14):  # refitted every two weeks, on all earlier days
            past, coming = np.array([z for day, z in clean.items() if day < days[first]]), days[first : first + 14]
            varies = past.std(axis=0) > 0
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model = make().fit(past[:, varies])
                raw = np.column_stack(
                    [model.decision_function(np.array([x[day][varies] for day in coming])) for x in (clean, surged)]
                )
            rows.append((raw - np.median(model.decision_scores_)) / model.decision_scores_.std())
        scores[name] = np.vstack(rows)
    found = {name: np.mean(score[:, 1] > np.quantile(score[:, 0], 1 - share)) for name, score in scores.items()}
    say(f"each flagging {share:.1%} of days: " + ", ".join(f"{name} {value:.1%}" for name, value in found.items()))
    say(f"jaxnet over the best other: {found.pop('jaxnet') / max(found.values()):.2f}")


def short_bins() -> None:
    """Bike share by the hour, and Abilene's five-minute link loads and totals."""
    for name, traffic in (("Abilene", datasets.abilene()), ("bike, hourly", datasets.bike("1h"))):
        say(f"{name}: flagged {flagged(jaxnet.Monitor().update(traffic.totals())):.1%}")


def simulated_totals(seed: int, days: int, nodes: int = 10) -> jaxnet.Observations:
    counts = seasonal_counts(seed, days, nodes, level=(2, 20, 200)[seed % 3], persistence=0.5 * (seed % 2))
    return jaxnet.Observations(counts.sum(2), counts.sum(1), start="2024-01-01", bin="1d")


def simulated() -> None:
    """Seasonal, over-dispersed traffic with no anomaly; half the networks are correlated in time."""
    verdicts = [verdict for seed in range(12) for verdict in jaxnet.Monitor().update(simulated_totals(seed, 730))]
    say(f"monitor, 12 networks for two years: {flagged(verdicts):.1%} at 0.05, {flagged(verdicts, 0.01):.2%} at 0.01")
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


def growth() -> None:
    """Time and state for a year of daily bins on 70 nodes, year after year."""
    totals, monitor = simulated_totals(1, 4 * 365, 70), jaxnet.Monitor()
    for year in range(4):
        seconds = timed(monitor.update, totals[365 * year : 365 * (year + 1)])[1]
        say(f"year {year + 1}: {seconds:.1f} s, state {len(pickle.dumps(monitor.learned)) / 1e3:.0f} kB")


if __name__ == "__main__":
    main(__doc__, bike, taxi, rivals, short_bins, simulated, growth)
