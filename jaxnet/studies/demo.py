"""The demonstration's network and its example files."""

from collections.abc import Callable
from datetime import date
from pathlib import Path

import numpy as np

from jaxnet.core.window.observations import Observations
from jaxnet.io.binning.observing import as_totals
from jaxnet.io.files import writing
from jaxnet.studies.seasonal import seasonal_counts
from jaxnet.studies.simulation import Case, paper_baseline, simulate

NODES = ["web", "api", "auth", "db", "cache", "queue", "mail", "files", "build", "backup"]

# The sizes were chosen by judgement, so that the anomalies are plain to see from the totals alone.
_HOURS = 200
_RISE = 3.0
_HIDDEN_RATE = 2.0
_HISTORY_START = date(2024, 1, 1)  # a Monday, as `seasonal_counts` assumes
_HISTORY_DAYS = 182
_SURGE_DAY = date(2024, 6, 12)
_SURGE = 250

STORY = (
    f"Simulated: {len(NODES)} nodes for {_HOURS} hours, seen only through what each sent and received. "
    f"Planted: {_RISE:g} more flows an hour on build -> db, and {_HIDDEN_RATE:g} an hour from files to a hidden node."
)


def case(seed: int) -> Case:
    """The window that `STORY` describes."""
    rng = np.random.default_rng(seed)
    baseline = paper_baseline(rng, len(NODES))
    rates = baseline.copy()
    rates[NODES.index("build"), NODES.index("db")] += _RISE
    hidden = np.zeros((2, len(NODES)))
    hidden[0, NODES.index("files")] = _HIDDEN_RATE
    return simulate(
        rng, baseline, rates, bins=_HOURS, meters=0, hidden=hidden, nodes=NODES, start="2024-03-04", bin="1h"
    )


def write_examples(folder: Path, window: Case, seed: int) -> list[Path]:
    """Write the window's totals and baseline, and half a year of daily totals with one surge.

    Returns the files that were there already. Those are never replaced: they may be the user's own.
    """
    writers: dict[str, Callable[[Path], None]] = {
        "totals.csv": lambda path: _write_totals(path, window.observations),
        "baseline.csv": lambda path: writing.write_rates(path, window.baseline, NODES, window.observations.bin),
        "history.csv": lambda path: _write_totals(path, _history(seed)),
    }
    kept = []
    for name, write in writers.items():
        path = folder / name
        if path.exists():
            kept.append(path)
        else:
            write(path)
    return kept


def _history(seed: int) -> Observations:
    counts = seasonal_counts(seed, _HISTORY_DAYS, len(NODES))
    surge_day = (_SURGE_DAY - _HISTORY_START).days
    counts[surge_day, NODES.index("web"), NODES.index("backup")] += _SURGE
    return Observations(counts.sum(axis=2), counts.sum(axis=1), nodes=NODES, start=_HISTORY_START.isoformat(), bin="1d")


def _write_totals(path: Path, observations: Observations) -> None:
    writing.write_totals(path, *as_totals(observations, {}))
