"""`detect` whole on large networks, each in a fresh process, so that compilation is included."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import process_time, thread_time
from unittest.mock import patch

import datasets
import numpy as np
from harness import in_fresh_process, main, peak_megabytes, say, timed
from scipy.linalg import cholesky

import jaxnet
from jaxnet.core.baselines.convert import BaselineLike
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.results import Assessment
from jaxnet.core.window.problem import Problem
from jaxnet.detection import detect as detection
from jaxnet.detection.assessment import ChosenTest
from jaxnet.estimation.trials import Trial
from jaxnet.studies.simulation import CTU_SIZES, ctu_case, sparse_case

FIRST_RELEASE = "e4b5c69"


def network(name: str, nodes: int) -> tuple[jaxnet.Observations, BaselineLike]:
    if name.startswith("scenario 8"):
        return ctu_case(0, CTU_SIZES[8], "hidden" in name)[:2]
    return sparse_case(0, nodes, hubs="hubs" in name)


def compiled_share(window: jaxnet.Observations, baseline: BaselineLike) -> tuple[float, float]:
    """The seconds of a call, and the share of its processor time that is spent outside Python's own two threads.

    Those threads do all the NumPy work, as BLAS is held to one thread, and JAX's threads run the compiled programs.
    """
    assess = detection.assess_trial
    on_helper = []

    def measured(
        trial: Trial, problem: Problem, test: ChosenTest, device: str, psi_p_value: float | None = None
    ) -> Assessment:
        began = thread_time()
        result = assess(trial, problem, test, device, psi_p_value)
        on_helper.append(thread_time() - began)
        return result

    with patch.object(detection, "assess_trial", measured):
        process, thread = process_time(), thread_time()
        seconds = timed(jaxnet.detect, window, baseline)[1]
        return seconds, 1 - (thread_time() - thread + sum(on_helper)) / (process_time() - process)


def whole_detect(name: str, nodes: int) -> tuple[float, str]:
    window, baseline = network(name, nodes)
    result, seconds = timed(jaxnet.detect, window, baseline)
    peak, fit = peak_megabytes(), result.estimate
    again, share = compiled_share(window, baseline)
    return seconds, (
        f"{seconds:.1f} s, peak {peak:.0f} MB; once compiled {again:.1f} s, {share:.0%} of it in compiled programs; "
        f"p = {result.p_value:.3g}; the fit {fit.status} ({fit.iterations} iterations)"
    )


def sizes() -> None:
    """T = 20. The yardstick is a dense Cholesky factorisation of order 6,072, scenario 8's number of meters."""
    matrix = np.eye(6072) + 1e-3

    def yardstick() -> list[float]:
        return [timed(cholesky, matrix, check_finite=False)[1] for _ in range(3)]

    before = yardstick()
    runs = {
        name: in_fresh_process(whole_detect, name, 0)[0] for name in ("scenario 8, hidden nodes", "scenario 8, clean")
    }
    unit, quicker = float(np.median(before + yardstick())), min(seconds for seconds, _ in runs.values())
    say(f"a factorisation takes {unit:.2f} s")
    for name, (seconds, line) in runs.items():
        say(f"{name}: {seconds / unit:.1f} factorisations; {line}")
    for nodes in (10_000, 30_000):
        for name in ("three pairs each, to hubs", "three pairs each, at random"):
            seconds, line = in_fresh_process(whole_detect, name, nodes)[0]
            say(f"{nodes:,} nodes, {name}: {seconds / quicker:.1f} times the quicker of those; {line}")


def limit() -> None:
    """The largest network that jaxnet accepts."""
    say(in_fresh_process(whole_detect, "three pairs each, to hubs", MAX_NODES)[0][1])


def darpa() -> None:
    """The command line on 5,000 addresses of DARPA 1998, beside the first release, which is taken from git."""
    records, here = datasets.folder() / "darpa1998/connections.parquet", Path(__file__).parents[1]
    learn = ["learn", str(records), "--bin", "1h", "--max-nodes", "5000", "--to", "1998-06-29", "--out", "rates.csv"]
    detect = ["detect", str(records), "--baseline", "rates.csv", "--observe", "0", "--json"]
    detect += ["--from", "1998-06-29T08:00", "--to", "1998-06-30T04:00"]
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", FIRST_RELEASE, "jaxnet"], cwd=here, capture_output=True, check=True)
        subprocess.run(["tar", "-x"], cwd=release, input=archive.stdout, check=True)

        def run(code: str | Path, words: list[str]) -> tuple[subprocess.CompletedProcess[bytes], float]:
            command, environment = [sys.executable, "-m", "jaxnet", *words], os.environ | {"PYTHONPATH": str(code)}
            return timed(subprocess.run, command, cwd=folder, env=environment, capture_output=True, check=True)

        times = []
        for name, code in (("first release", release), ("this checkout", here)):
            learning, (done, seconds) = run(code, learn)[1], run(code, detect)
            result = json.loads(done.stdout)
            times.append(seconds)
            say(
                f"{name}: learn {learning:.1f} s, detect {seconds:.1f} s; p = {result['p_value']:.3g}, "
                f"converged {result['converged']} after {result['iterations']} iterations"
            )
    say(f"detect takes {times[1] / times[0]:.2f} of the first release's time")


if __name__ == "__main__":
    main(__doc__, sizes, limit, darpa)
