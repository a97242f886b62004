"""Incidents: whether each situation gives one, and how many open under a budget."""

from collections.abc import Callable, Iterable

import datasets
import numpy as np
import pandas as pd
from harness import main, say
from hosts import FIRST_SCORED, darpa_labels
from situations import HOSTS, START, bursty_traffic, observed, usual_rates

import jaxnet
from jaxnet.core.arrays import Floats

BUDGET = "1/week"
SEEDS = range(200, 220)
WEEK = pd.Timedelta("7D")
FIVE_MINUTES = pd.Timedelta("5min")


def events_of(verdicts: Iterable[jaxnet.Verdict]) -> list[jaxnet.Event]:
    return [event for verdict in verdicts for event in verdict.events]


def long_attack(rates: Floats) -> range:
    rates[200:250, 1, 2] += 300
    return range(200, 250)


def dead_host(rates: Floats) -> range:
    rates[200:230, 3, :] = 0
    rates[200:230, :, 3] = 0
    return range(200, 230)


def outage(rates: Floats) -> range:
    rates[200:300] = 0
    return range(200, 300)


TROUBLES: tuple[Callable[[Floats], range], ...] = (long_attack, dead_host, outage)


def spans(events: list[jaxnet.Event], width: pd.Timedelta = FIVE_MINUTES) -> list[tuple[int, int | None]]:
    """Each incident's first bin, and the first after it if it has closed."""
    ends = {event.incident: (event.time - START) // width for event in events if event.event == "closed"}
    opened = [event for event in events if event.event == "opened"]
    return [((event.time - START) // width, ends.get(event.incident)) for event in opened]


def during(
    trouble: Callable[[Floats], range], seed: int, records: bool, **threshold: float | str
) -> tuple[range, list]:
    """The trouble's bins, and the incidents that share any with them or begin at their end."""
    rng = np.random.default_rng(seed)
    rates = usual_rates(rng, 330, 5)
    bins = trouble(rates)
    verdicts = jaxnet.Monitor(**threshold).update(observed(rng.poisson(rates), "5m", records))
    found = spans(events_of(verdicts))
    return bins, [(start, end) for start, end in found if start <= bins.stop and (end is None or end > bins.start)]


def situations() -> None:
    """Twenty seeds, from records and from totals: one incident, with the right first and last bin."""
    for threshold in ({"incidents": BUDGET}, {"alpha": 0.001}, {"alpha": 0.05}):
        for trouble in TROUBLES:
            runs = [during(trouble, seed, records, **threshold) for seed in SEEDS for records in (True, False)]
            wrong = [found for bins, found in runs if found != [(bins.start, bins.stop)]]
            say(f"{threshold}, {trouble.__name__}: {len(runs) - len(wrong)} of {len(runs)} right; the others {wrong}")


def swinging_counts(rng: np.random.Generator, bins: int, per_day: int, persistence: float) -> Floats:
    """A daily cycle, and swings of 10% in the network and in each node that keep this correlation from bin to bin."""
    swings = rng.normal(size=(bins, 1 + HOSTS))
    for bin_ in range(1, bins):
        swings[bin_] = persistence * swings[bin_ - 1] + np.sqrt(1 - persistence**2) * swings[bin_]
    factors = np.exp(0.1 * swings)
    volume = factors[:, 0] * (1 + 0.5 * np.sin(2 * np.pi * np.arange(bins) / per_day))
    return rng.poisson(usual_rates(rng, bins, 20) * volume[:, None, None] * factors[:, 1:, None] * factors[:, None, 1:])


def weekly_rate(observations: jaxnet.Observations) -> tuple[list[jaxnet.Verdict], list[jaxnet.Event], float]:
    """The verdicts, the `opened` events, and the weeks from the first verdict on."""
    verdicts = jaxnet.Monitor(incidents=BUDGET).update(observations)
    first = next(verdict.index for verdict in verdicts if verdict.anomalous is not None)
    opened = [event for event in events_of(verdicts) if event.event == "opened"]
    return verdicts, opened, (len(verdicts) - first) * observations.bin / WEEK


def budget() -> None:
    """Incidents a week on clean simulated traffic under a budget of 1/week, from the first verdict on."""
    hours = 26 * 168
    kinds: dict[str, Callable[[np.random.Generator], jaxnet.Observations]] = {
        "hourly, Poisson": lambda rng: observed(rng.poisson(usual_rates(rng, hours, 20)), "1h", records=True),
        "hourly, independent swings": lambda rng: observed(swinging_counts(rng, hours, 24, 0.0), "1h", records=True),
        "hourly, correlation 0.9": lambda rng: observed(swinging_counts(rng, hours, 24, 0.9), "1h", records=True),
        "the same from totals": lambda rng: observed(swinging_counts(rng, hours, 24, 0.9), "1h", records=False),
        "hourly, bursty": lambda rng: bursty_traffic(int(rng.integers(1000)), hours // 2, observe=1.0),
        "five minutes, correlation 0.95": lambda rng: observed(
            swinging_counts(rng, 8 * 2016, 288, 0.95), "5m", records=False
        ),
    }
    for name, make in kinds.items():
        runs = [weekly_rate(make(np.random.default_rng(seed)))[1:] for seed in SEEDS[:2]]
        count = sum(len(opened) for opened, _ in runs)
        weeks = sum(weeks for _, weeks in runs)
        say(f"{name}: {count} in {weeks:.0f} weeks, {count / weeks:.2f} a week")


def real() -> None:
    """The same budget on real traffic, which has anomalies and gaps of its own."""
    darpa = datasets.folder() / "darpa1998" / "connections.parquet"
    sets = {
        "Abilene": datasets.abilene().totals(),
        "hourly bike trips": datasets.bike("1h").totals(),
        "DARPA": jaxnet.read(darpa, "1h", max_nodes=30_000),
    }
    for name, observations in sets.items():
        verdicts, opened, weeks = weekly_rate(observations)
        silent = sum(event.kind == "no-data" for event in opened)
        large = sum(event.p_value <= 1e-6 for event in events_of(verdicts) if event.event == "closed")
        say(f"{name}: {len(opened) / weeks:.1f} a week; of {len(opened)}, {silent} are no-data and {large} reach 1e-6")
    by_hour = {pd.Timestamp(verdict.time): verdict for verdict in verdicts}
    onsets = [hour for hour in darpa_labels().onsets if hour >= FIRST_SCORED]
    found = sum(bool(by_hour[hour].parts) for hour in onsets)
    say(f"DARPA's onsets that are a part of an incident: {found} of {len(onsets)}")


if __name__ == "__main__":
    main(__doc__, situations, budget, real)
