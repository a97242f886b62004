"""A monitor that is killed again and again, and one that runs for a year. Both need Linux."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from harness import main, say

import jaxnet.cli.watching.run  # so that a forked run starts at once, and is killed at its work
from jaxnet.cli.main import run

START = pd.Timestamp("2024-01-01")
WIDTH = pd.Timedelta("5min")
HOSTS = 5
KILLS = 200
BINS_A_RUN = 12
STEADY_BINS = 100_000
SAMPLED_EVERY = 20_000


def counts_rows(rng: np.random.Generator, bin_: int) -> list[str]:
    """Every 70 bins bring an attack or an outage, in turn."""
    rates = 5.0 * (1 - np.eye(HOSTS))
    turn, place = divmod(bin_, 70)
    if turn and place < 8:
        rates[turn % HOSTS, (turn + 1) % HOSTS] += 100
        rates *= turn % 2
    counts = rng.poisson(rates)
    when = (START + bin_ * WIDTH).isoformat()
    return [f"{when},h{i},h{j},{counts[i, j]}\n" for i, j in np.argwhere(counts)]


def _monitor(folder: Path, name: str) -> None:
    os.chdir(folder)
    os.dup2(os.open(f"{name}.out", os.O_WRONLY | os.O_APPEND | os.O_CREAT), sys.stdout.fileno())
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    flags = f"--bin 5m --incidents 1/week --json --events --state {name}.npz".split()
    sys.argv = ["jaxnet", "monitor", "log.csv", *flags, "--on-incident", f"cat >> {name}.sent"]
    run()


def _run_for(seconds: float | None, folder: Path, name: str) -> bool:
    """Whether it had to be killed."""
    process = multiprocessing.get_context("fork").Process(target=_monitor, args=(folder, name))
    process.start()
    process.join(seconds)
    process.kill()
    process.join()
    if process.exitcode not in (0, -9):
        sys.exit(f"the monitor ended with status {process.exitcode}")
    return process.exitcode != 0


def _said(path: Path) -> tuple[dict, set, int]:
    """The last verdict on each bin, the distinct events, and the number of lines."""
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    verdicts = {line["time"]: line for line in lines if "event" not in line}
    events = {(line["event"], line["incident"], line["time"]) for line in lines if "event" in line}
    return verdicts, events, len(lines)


def kills() -> None:
    """A log grows by a part of an hour before each run, and most runs get SIGKILL at a random moment."""
    rng = np.random.default_rng(0)
    rows = ["time,source,destination,count\n"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        killed = bins = 0
        longest = 0.2  # follows the length of a whole run
        while killed < KILLS:
            rows += [row for bin_ in range(bins, bins + BINS_A_RUN) for row in counts_rows(rng, bin_)]
            bins += BINS_A_RUN
            (folder / "log.csv").write_text("".join(rows[: len(rows) - rng.integers(20)]))
            was_killed = _run_for(rng.uniform(0, longest), folder, "cut")
            killed += was_killed
            longest *= 1.1 if was_killed else 0.8
        rows += [row for bin_ in range(bins, bins + 70 - bins % 70 + 40) for row in counts_rows(rng, bin_)]
        (folder / "log.csv").write_text("".join(rows))
        _run_for(None, folder, "cut")
        _run_for(None, folder, "whole")
        verdicts, events, lines = _said(folder / "whole.out")
        cut_verdicts, cut_events, cut_lines = _said(folder / "cut.out")
        sent = _said(folder / "cut.sent")[1]
    wrong = sum(cut_verdicts.get(when) != verdict for when, verdict in verdicts.items())
    say(f"{killed} kills in {bins // BINS_A_RUN} runs; {cut_lines - lines} lines were repeats")
    say(f"of one run's {len(verdicts):,} verdicts, {wrong} were lost or differ")
    say(f"of its {len(events)} events, {len(events - cut_events)} were not printed and {len(events - sent)} not sent")
    say(f"{len((cut_events | sent) - events)} events were not among them")


def _feed(stream: IO[str]) -> None:
    rng = np.random.default_rng(0)
    stream.write("time,source,destination,count\n")
    for bin_ in range(STEADY_BINS + 1):
        rows = counts_rows(rng, bin_)
        visitors = [f"{rows[0].partition(',')[0]},visitor-{bin_},h0,1\n"] if rows else []
        stream.write("".join(rows + visitors))
    stream.flush()


def _usage(process: subprocess.Popen) -> tuple[float, float]:
    """Its memory in MB, and its processor time."""
    figures = Path(f"/proc/{process.pid}/stat").read_text().split()
    user, system, pages = (int(figures[field]) for field in (13, 14, 23))
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6, (user + system) / os.sysconf("SC_CLK_TCK")


def steady() -> None:
    """A live feed of 100,000 bins with a state and a report. Each bin has an address that is never seen again."""
    with tempfile.TemporaryDirectory() as name:
        flags = "--bin 5m --incidents 1/week --json --state state.npz --report report.html"
        words = [sys.executable, "-m", jaxnet.__name__, "monitor", "-", *flags.split()]
        with subprocess.Popen(words, cwd=name, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            threading.Thread(target=_feed, args=(process.stdin,), daemon=True).start()
            used, fed = 0.0, time.process_time()
            for number, _ in zip(range(1, STEADY_BINS + 1), process.stdout, strict=False):
                if number % SAMPLED_EVERY == 0:
                    memory, seconds = _usage(process)
                    state = (Path(name) / "state.npz").stat().st_size / 1e3
                    each = 1e3 * (seconds - used) / SAMPLED_EVERY
                    # Making the rows is the same work all along, so this ratio does not follow the machine's speed.
                    ratio = (seconds - used) / (time.process_time() - fed)
                    say(f"after {number:,} bins: {memory:.0f} MB, a state of {state:.0f} kB")
                    say(f"  {each:.1f} ms for each bin, {ratio:.1f} times the making of its rows")
                    used, fed = seconds, time.process_time()
            process.stdin.close()


if __name__ == "__main__":
    main(__doc__, kills, steady)
