"""Which trials the simulation study runs, and how they are split into jobs."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from jaxnet.studies.methods import ESTIMATORS_ONLY, WITH_P_VALUES
from jaxnet.studies.simulation import Case
from jaxnet.studies.simulation.on_device import paper_cases
from jaxnet.studies.simulation.paper import PAPER_BINS

# From the paper's section "Simulation Results": its two scenarios, its window, and the share in its ROC curves.
ANOMALIES = ("rates", "hidden")
BINS = PAPER_BINS
ROC_SHARE = 0.2
# The grids were chosen by judgement: more points against a longer study.
SHARES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)  # of the pairs that are observed
ROC_BINS = (5, 20, BINS)
SIZES = (0.03, 0.1, 0.3, 1.0)  # of the anomaly, for the power curves
PAPER_SIZE = 1.0

# `clean` trials measure false alarms; `calibration` trials, which are clean too, set thresholds; and `tuning` trials
# choose TA-Map's penalties. A group's position here goes into its seeds, so that no two groups share a trial.
GROUPS = ("clean", "calibration", *ANOMALIES, "tuning")
# Larger jobs batch better, and smaller ones lose less to an interruption. Chosen by judgement.
_JOB_TRIALS = 50
# Some run Python while the others wait for the device or a solver. On two cores this many were the quickest. More would
# queue for Python's lock on any machine, and that wait would count in the methods' timings.
THREADS = 3
# Names the way in which a seed becomes traffic. Stored jobs with another name judged other windows, and are not used.
_TRAFFIC = "inversion"


class Setting(NamedTuple):
    """What a run of trials have in common."""

    group: str
    observed: float
    bins: int
    size: float = PAPER_SIZE


class Job(NamedTuple):
    """Some methods on some trials of one setting: the unit of work that is sent out, and that is stored."""

    setting: Setting
    trials: range
    seed: int
    methods: tuple[str, ...]

    @property
    def file_name(self) -> str:
        group, observed, bins, size = self.setting
        trials = f"{self.trials.start}+{len(self.trials)}"
        return f"{group}-{observed:g}-{bins}-{size:g}-{trials}-seed{self.seed}-{_TRAFFIC}.csv"

    def cases(self, device: str) -> list[Case]:
        group, observed, bins, size = self.setting
        scenario = group if group in ANOMALIES else "clean"
        # The size is not in the seed, so a power curve scales the same anomalies.
        seed = [*group_seed(self.seed, group, observed), bins]
        seeds = [[*seed, trial] for trial in self.trials]
        return paper_cases(seeds, scenario, bins=bins, observed=observed, size=size, device=device)


def group_seed(seed: int, group: str, observed: float) -> list[int]:
    """The start of the seed of each trial in a group, at one share of observed pairs."""
    return [seed, GROUPS.index(group), round(100 * observed)]


def plan(trials_each: int, seed: int, detectors: tuple[str, ...]) -> Iterator[Job]:
    """Every job of a study with that many trials in each setting. `detectors` are the methods that need a threshold."""
    for setting, methods in _settings(detectors):
        for first in range(0, trials_each, _JOB_TRIALS):
            trials = range(first, min(first + _JOB_TRIALS, trials_each))
            yield Job(setting=setting, trials=trials, seed=seed, methods=methods)


def _settings(detectors: tuple[str, ...]) -> Iterator[tuple[Setting, tuple[str, ...]]]:
    """Each setting, with the methods that are run on it."""
    with_verdicts = (*WITH_P_VALUES, *detectors)
    windows = [(share, BINS) for share in SHARES]
    windows += [(ROC_SHARE, bins) for bins in ROC_BINS if bins != BINS]
    for group, (share, bins) in product(("clean", *ANOMALIES), windows):
        yield Setting(group, observed=share, bins=bins), (*with_verdicts, *ESTIMATORS_ONLY)
    for share, bins in windows:
        yield Setting("calibration", observed=share, bins=bins), detectors
    for group, size in product(ANOMALIES, SIZES):
        if size != PAPER_SIZE:
            yield Setting(group, observed=ROC_SHARE, bins=BINS, size=size), with_verdicts
