"""The demonstration's network and its example files."""

from pathlib import Path

import numpy as np

from jaxnet.core.window.observations import Observations
from jaxnet.io.binning.observing import as_totals
from jaxnet.io.files import writing
from jaxnet.studies.seasonal import seasonal_counts
from jaxnet.studies.simulation import Case, paper_baseline, simulate

NODES = ["web", "api", "auth", "db", "cache", "queue", "mail", "files", "build", "backup"]
STORY = (
    "Simulated: 10 nodes for 200 hours, seen only through what each sent and received. "
    "Planted: 3 more flows an hour on build -> db, and 2 an hour from files to a hidden node."
)


def case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    baseline, hidden = paper_baseline(rng), np.zeros((2, len(NODES)))
    rates = baseline.copy()
    rates[NODES.index("build"), NODES.index("db")] += 3.0
    hidden[0, NODES.index("files")] = 2.0
    return simulate(rng, baseline, rates, 200, meters=0, hidden=hidden, nodes=NODES, start="2024-03-04", bin="1h")


def write_examples(folder: Path, window: Case, seed: int) -> list[Path]:
    """The window's totals and baseline, and half a year of daily totals with a surge on 2024-06-12.

    Returns the files that were there already. Those are never replaced: they may be the user's own.
    """
    counts = seasonal_counts(seed, 182)
    counts[163, NODES.index("web"), NODES.index("backup")] += 250
    history = Observations(counts.sum(axis=2), counts.sum(axis=1), nodes=NODES, start="2024-01-01", bin="1d")
    writers = {
        folder / "totals.csv": lambda path: writing.write_totals(path, *as_totals(window.observations, {})),
        folder / "baseline.csv": lambda path: writing.write_rates(
            path, window.baseline, NODES, window.observations.bin
        ),
        folder / "history.csv": lambda path: writing.write_totals(path, *as_totals(history, {})),
    }
    kept = [path for path in writers if path.exists()]
    for path, write in writers.items():
        if path not in kept:
            write(path)
    return kept
