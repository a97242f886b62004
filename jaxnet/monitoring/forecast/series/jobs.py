"""Recurring jobs: rises that come back at one time of the day, the week or the month."""

from dataclasses import dataclass

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.monitoring.forecast.series.running import NEW, Growth
from jaxnet.monitoring.forecast.series.season import NO_PHASE, Cycle, Timing
from jaxnet.monitoring.tuning import TUNING

JOB = np.dtype(
    [
        ("series", int),
        ("cycle", int),
        ("phase", int),
        ("credit", float),  # earned when it runs, and lost when it does not; it is forgotten at 0
        ("confirmed", bool),
        ("reliability", float),  # a running share of the times that it ran when due
        ("size", float),  # what one run adds, over all the bins of its slot
        ("due_by", int),  # the latest second of its slot at which a run has been seen
        ("seen", float),  # what it has added so far in the present slot; NaN after an unknown reading
    ]
)


@dataclass
class Jobs:
    """A row for each job, and for each rise that may yet prove to be one. A rise has a row for every cycle."""

    rows: np.ndarray

    @classmethod
    def none(cls) -> "Jobs":
        return cls(np.zeros(0, JOB))

    def _due(self, timing: Timing) -> Ints:
        return np.flatnonzero(self.rows["phase"] == timing.phases[self.rows["cycle"]])

    def amounts(self, timing: Timing, rises: Floats) -> Floats:
        """What jobs add to each series' forecast, given by how much it has risen clearly above it, or else 0.

        That is the rise itself where a job of about that size is due, and the job's size where the rise is far larger,
        or where a reliable job has not come.
        """
        amounts = np.zeros(len(rises))
        jobs = self.rows[self._due(timing)]
        jobs = jobs[jobs["confirmed"] & ~np.isnan(jobs["seen"])]
        rise = np.nan_to_num(rises[jobs["series"]])
        total = jobs["seen"] + rise
        too_large = total > TUNING.job_tolerance * jobs["size"]
        is_owed = (jobs["reliability"] > TUNING.reliable_job) & (jobs["due_by"] == timing.second_of_slot)
        missing = is_owed & (total < jobs["size"] / TUNING.job_tolerance)
        np.maximum.at(amounts, jobs["series"], np.where(too_large | missing, jobs["size"] - jobs["seen"], rise))
        return amounts

    def series_in_use(self, n_series: int) -> Bools:
        return np.bincount(self.rows["series"], minlength=n_series) > 0

    def grow(self, growth: Growth) -> None:
        new_position = np.full(1 + max(growth.order.max(initial=0), self.rows["series"].max(initial=0)), NEW)
        kept = growth.order != NEW
        new_position[growth.order[kept]] = np.flatnonzero(kept)
        self.rows["series"] = new_position[self.rows["series"]]
        self.rows = self.rows[self.rows["series"] != NEW]

    def learn(self, timing: Timing, rises: Floats, alarming: Bools) -> None:
        """Take in a bin's rises, NaN where unknown. An `alarming` one starts a row for each cycle that has none."""
        self._start(timing, rises, alarming)
        due = self._due(timing)
        seen = self.rows["seen"][due] + rises[self.rows["series"][due]]
        # This also clears slots that a gap in the data left open.
        self.rows["seen"] = 0.0
        self.rows["seen"][due] = seen
        rising = due[rises[self.rows["series"][due]] > 0]
        self.rows["due_by"][rising] = np.maximum(self.rows["due_by"][rising], timing.second_of_slot)
        if timing.ends_slot and len(due):
            self._settle(due[~np.isnan(seen)])
            self.rows["seen"] = 0.0

    def _start(self, timing: Timing, rises: Floats, alarming: Bools) -> None:
        series = np.flatnonzero(alarming & (rises > 0))
        if not len(series):
            return
        due = self.rows[self._due(timing)]
        for cycle in np.flatnonzero(timing.phases != NO_PHASE):
            lacking = np.setdiff1d(series, due["series"][due["cycle"] == cycle])
            new = np.zeros(len(lacking), JOB)
            new["series"] = lacking
            new["cycle"] = cycle
            new["phase"] = timing.phases[cycle]
            new["reliability"] = 1.0
            self.rows = np.concatenate([self.rows, new])

    def _settle(self, due: Ints) -> None:
        """Credit the jobs that ran in the slot that has just ended, and debit the others."""
        jobs = self.rows[due]
        size = np.where(jobs["credit"] > 0, jobs["size"], jobs["seen"])
        came = jobs["seen"] >= size / TUNING.job_tolerance
        fits = came & (jobs["seen"] <= TUNING.job_tolerance * size)
        # A confirmed job follows a rise of another size by bounded steps. Any other row loses credit by it.
        ran = np.where(jobs["confirmed"], came, fits)
        bounded = np.minimum(jobs["seen"], TUNING.job_tolerance * size)
        jobs["size"] = size + ran * TUNING.job_gain * (bounded - size)
        jobs["reliability"] += TUNING.job_gain * (ran - jobs["reliability"])
        jobs["credit"] = np.minimum(jobs["credit"] + np.where(ran, 1.0, -TUNING.job_debit), TUNING.runs_to_confirm_job)
        jobs["confirmed"] |= jobs["credit"] >= TUNING.runs_to_confirm_job
        # A job that runs every day also runs every week and month, and those rows would outlive it.
        is_daily = jobs["confirmed"] & ran & (jobs["cycle"] <= Cycle.WORKING_DAY)
        implied = (jobs["cycle"] > Cycle.WORKING_DAY) & ~jobs["confirmed"]
        jobs["credit"][implied & np.isin(jobs["series"], jobs["series"][is_daily])] = 0.0
        self.rows[due] = jobs
        self.rows = self.rows[self.rows["credit"] > 0]
