"""The monitor on the interface counters of Cisco's router fabric: every fault, and the quiet bins that are flagged."""

import os
import tempfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from harness import main, say

import jaxnet
from jaxnet.core.results import Verdict
from jaxnet.report import wording

BIN = timedelta(seconds=15)
# A fault is found if a bin that ends this soon after it is flagged.
WITHIN = timedelta(seconds=60)


class Fault(NamedTuple):
    time: pd.Timestamp
    event: str
    device: str


class Run(NamedTuple):
    name: str
    verdicts: list[Verdict]
    faults: list[Fault]

    def after(self, fault: Fault) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if fault.time < end_of(verdict) <= fault.time + WITHIN]

    @property
    def quiet(self) -> list[Verdict]:
        """The judged bins before the first fault. The data do not say when a fault ends."""
        first = min(fault.time for fault in self.faults)
        return [verdict for verdict in self.verdicts if verdict.anomalous is not None and end_of(verdict) <= first]


def end_of(verdict: Verdict) -> pd.Timestamp:
    return pd.Timestamp(verdict.time, tz="UTC") + BIN


def runs(folder: Path) -> Iterator[Run]:
    """Each is saved as CSV and read as `jaxnet monitor` reads it."""
    events = pd.read_csv(folder / "events.csv", parse_dates=["time"])
    for name, counters in pd.read_parquet(folder / "counters.parquet").groupby("run", observed=True):
        with tempfile.TemporaryDirectory() as scratch:
            counters.to_csv(Path(scratch) / "run.csv", index=False)
            observations = jaxnet.read(
                Path(scratch) / "run.csv",
                BIN,
                node="device,interface",
                egress="bytes_sent",
                ingress="bytes_received",
                cumulative=True,
            )
        faults = [Fault(row.time, row.event, row.device) for row in events[events.run == name].itertuples()]
        yield Run(name, jaxnet.Monitor().update(observations), faults)


def _outcome(run: Run, fault: Fault) -> str:
    verdicts = run.after(fault)
    alarm = next((verdict for verdict in verdicts if verdict.anomalous), None)
    if alarm is None:
        return "not found" if any(verdict.anomalous is not None for verdict in verdicts) else "still learning"
    delay = (end_of(alarm) - fault.time).total_seconds()
    named = "; ".join(map(wording.change, alarm.suspects))
    return f"after {delay:.0f} s, p = {alarm.p_value:.1g}: {named}"


def faults() -> None:
    """The first alarm after each fault, and the share of quiet bins flagged at alpha = 0.05."""
    quiet = []
    for run in runs(Path(os.environ["JAXNET_DATA"]) / "cisco_fabric"):
        flagged = sum(bool(verdict.anomalous) for verdict in run.quiet)
        say(f"{run.name}: {flagged} of {len(run.quiet)} quiet bins flagged")
        for fault in run.faults:
            at = (fault.time - end_of(run.verdicts[0])) // BIN + 1
            say(f"  {fault.event} on {fault.device}, in bin {at}: {_outcome(run, fault)}")
        quiet += run.quiet
    flagged = sum(bool(verdict.anomalous) for verdict in quiet)
    opened = sum(event.event == "opened" for verdict in quiet for event in verdict.events)
    say(f"Quiet bins: {flagged} of {len(quiet)} flagged ({flagged / len(quiet):.1%}); {opened} incidents opened")


if __name__ == "__main__":
    main(__doc__, faults)
