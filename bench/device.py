"""Whole calls on batches: their speed beside the first release's, and how much of them runs on the device."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
from harness import in_fresh_process, main, say, timed
from threadpoolctl import threadpool_limits

import jaxnet
from jaxnet.studies import paper_case

FIRST_RELEASE = "e4b5c69"
ROOT = Path(__file__).parents[1]
TRIALS = 400
MANY_TRIALS = 10_000


class Trials:
    """P nodes, T = 100, 20% observed, half anomalous, each with its own baseline and routes."""

    def __init__(self, count: int = TRIALS, nodes: int = 10) -> None:
        cases = [paper_case(seed, ("clean", "rates")[seed % 2], 100, 0.2, nodes) for seed in range(count)]
        windows = [case.observations for case in cases]
        self.baselines = [case.baseline for case in cases]
        self.arrays = [(w.egress, w.ingress, w.flows, w.routes, w.pairs, w.pair_counts.toarray()) for w in windows]

    def windows(self) -> list[jaxnet.Observations]:
        return [jaxnet.Observations(*arrays) for arrays in self.arrays]

    def first_suspects(self) -> list[list[jaxnet.Suspect]]:
        return [result.suspects[:1] for result in jaxnet.detect_many(self.windows(), self.baselines)]

    def fits(self, **settings: bool) -> list[np.ndarray]:
        return [fit.rates for fit in jaxnet.estimate_many(self.windows(), self.baselines, **settings)]

    def reference_fits(self, accelerate: bool) -> list[np.ndarray]:
        trials = zip(self.windows(), self.baselines, strict=True)
        return [jaxnet.estimate(*trial, backend="reference", accelerate=accelerate).rates for trial in trials]


def once_compiled(work: Callable[[], object], runs: int = 5) -> float:
    work()
    return median(timed(work)[1] for _ in range(runs))


def device_share(work: Callable[[], object]) -> str:
    """Python's own threads are the host. A CPU runs compiled programs on other threads, and a GPU off the processor."""
    ended = []
    run = threading.Thread.run

    def counted(thread: threading.Thread) -> None:
        run(thread)
        ended.append(time.thread_time())

    with patch.object(threading.Thread, "run", counted), threadpool_limits(1):
        whole, host = -time.process_time(), -time.thread_time()
        for _ in range(5):
            work()
        whole += time.process_time()
        host += time.thread_time() + sum(ended)
    return f"device share {1 - host / whole:.0%}, so no GPU could gain more than {whole / host:.1f} times"


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder that holds it, out of this clone's history."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, "jaxnet"], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def python(source: Path, *words: object, **environment: str) -> tuple[str, float]:
    """A fresh Python's output and time, with the jaxnet of that folder."""
    environment = os.environ | environment | {"PYTHONPATH": os.pathsep.join(map(str, (source, ROOT / "bench")))}
    call = [sys.executable, *map(str, words)]
    done, seconds = timed(subprocess.run, call, cwd=source, env=environment, capture_output=True, text=True, check=True)
    return done.stdout, seconds


def verdicts() -> None:
    """`detect_many` on 400 trials, from arrays to each result's first suspect."""
    trials = Trials()
    first = timed(trials.first_suspects)[1]
    seconds = once_compiled(trials.first_suspects)
    with first_release() as folder:
        code = "from device import *; print(once_compiled(Trials().first_suspects, 3))"
        before = json.loads(python(folder, "-c", code)[0])
    say(f"{seconds:.2f} s, and {first - seconds:.0f} s to compile; {FIRST_RELEASE} {before:.1f} s")
    say(f"  ratio {before / seconds:.1f}; {device_share(trials.first_suspects)}")
    windows = trials.windows()
    shared = once_compiled(lambda: jaxnet.detect_many(windows[:1] * TRIALS, trials.baselines[0]))
    own = once_compiled(lambda: jaxnet.detect_many(windows[:1] * TRIALS, trials.baselines[0], seed=range(TRIALS)))
    say(f"  one clean window 400 times: {shared:.2f} s with shared draws, {own:.2f} s with a seed each")


def fits() -> None:
    """`estimate_many` on 400 trials, from arrays to rates, beside the reference."""
    trials = Trials()
    first = timed(trials.fits)[1]
    seconds = once_compiled(trials.fits)
    (plain, plain_seconds), (fast, fast_seconds) = (timed(trials.reference_fits, flag) for flag in (False, True))
    agree = np.mean([np.abs(a - b).max() <= 0.02 for a, b in zip(trials.fits(), fast, strict=True)])
    say(f"{seconds:.2f} s, and {first - seconds:.0f} s to compile; {device_share(trials.fits)}")
    say(f"  reference: plain {plain_seconds:.1f} s, accelerated {fast_seconds:.1f} s; {agree:.1%} agree to 0.02")
    say(f"  ratio {plain_seconds / seconds:.0f} to the plain; {plain_seconds / fast_seconds:.1f} of it acceleration")
    if hasattr(os, "sched_setaffinity"):
        say(f"  and {in_fresh_process(_fits_on_one_core)[0] / seconds:.1f} of it the other cores")
    windows = trials.windows()

    def given_windows() -> object:
        return jaxnet.estimate_many(windows, trials.baselines)

    say(f"  given Observations: {once_compiled(given_windows):.2f} s; {device_share(given_windows)}")


def _fits_on_one_core() -> float:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    return once_compiled(Trials().fits)


def forms() -> None:
    """The dense form beside the listed one, on 64 verdicts."""
    from jaxnet.estimation.dense import stacking

    for nodes in (10, 20, 32, 48):
        trials = Trials(64, nodes)
        times = []
        for most in (nodes, 0):
            with patch.object(stacking, "MOST_NODES", most):
                times += [once_compiled(work, 1) for work in (trials.fits, trials.first_suspects)]
        say(f"P = {nodes}: listed over dense, fits {times[2] / times[0]:.1f}, verdicts {times[3] / times[1]:.1f}")


def one_program() -> None:
    """10,000 clean trials of simulate, fit and test, under one `jit` of one `vmap`."""
    for count in (MANY_TRIALS // 10, MANY_TRIALS):
        line, peak = in_fresh_process(_one_program, count)
        say(f"{count:,} trials: {line}; peak {peak:.0f} MB")


def _one_program(count: int) -> str:
    import jax

    from jaxnet import functional

    jax.config.update("jax_enable_x64", True)
    case = paper_case(0, observed=0.2)
    routes, pairs = case.observations.routes, case.observations.pairs
    observed = np.zeros((10, 10), bool)
    observed[tuple(pairs.T)] = True

    def window(key: jax.Array) -> functional.Window:
        return functional.simulate(key, case.baseline, 100, routes.toarray().reshape(-1, 10, 10), observed)

    def trial(seed: jax.Array) -> tuple[functional.Fit, jax.Array]:
        key = jax.random.key(seed)
        seen = window(key)
        return functional.fit(seen, case.baseline), functional.score_test(key, seen, case.baseline)

    # Blocks bound the windows that are held at once.
    program = jax.jit(lambda seeds: jax.lax.map(trial, seeds, batch_size=500))
    seeds = np.arange(count)
    compiled, compiling = timed(lambda: program.lower(seeds).compile())
    (fit, p_values), seconds = timed(lambda: jax.device_get(compiled(seeds)))
    module = jax.export.export(program, platforms=["cuda"])(seeds).mlir_module()

    sample = [window(jax.random.key(seed)) for seed in range(32)]
    windows = [
        jaxnet.Observations(*each[:3], routes, pairs, np.asarray(each.pair_counts)[:, observed]) for each in sample
    ]
    ordinary = jaxnet.detect_many(windows, case.baseline, seed=range(32))
    same = sum(
        result.p_value == p_value and np.allclose(result.estimate.rates, rates, atol=1e-4)
        for result, p_value, rates in zip(ordinary, p_values, fit.rates, strict=False)
    )
    return (
        f"{seconds:.1f} s, and {compiling:.0f} s to compile; {np.mean(p_values <= 0.05):.2%} flagged; "
        f"{np.mean(fit.converged):.2%} converged; {module.count('callback')} callbacks for CUDA; "
        f"{same} of 32 as `detect_many` has them"
    )


def command() -> None:
    """`jaxnet detect` on the demo's files, run again, beside importing JAX, cvxpy and pyarrow."""
    with tempfile.TemporaryDirectory() as folder:
        python(ROOT, "-m", "jaxnet", "demo", "--out", folder, JAXNET_CACHE="off")
        words = ["-m", "jaxnet", "detect", f"{folder}/totals.csv", "--baseline", f"{folder}/baseline.csv"]
        # An installed package has its bytecode, which a clone may lack.
        settings = {"JAXNET_CACHE": folder, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        python(ROOT, *words, **settings | {"JAXNET_CACHE": "off"})
        first, *again = (python(ROOT, *words, **settings)[1] for _ in range(6))
        imports = median(python(ROOT, "-c", "import jax, cvxpy, pyarrow", **settings)[1] for _ in range(5))
    later = median(again)
    say(f"first {first:.1f} s, again {later:.2f} s, imports {imports:.2f} s: ratio {later / imports:.2f}")


def study() -> None:
    """`jaxnet study simulation --trials 200`, with nothing compiled beforehand, beside the first release's."""
    times = []
    with first_release() as before:
        for source in (ROOT, before):
            with tempfile.TemporaryDirectory() as out:
                words = ["-m", "jaxnet", "study", "simulation", "--trials", 200, "--out", out]
                accuracy, seconds = python(source, *words, JAXNET_CACHE="off")
            say(accuracy)
            times.append(seconds)
    say(f"{times[0]:.0f} s, and {times[1]:.0f} s for {FIRST_RELEASE}: ratio {times[0] / times[1]:.2f}")


if __name__ == "__main__":
    main(__doc__, verdicts, fits, forms, one_program, command, study)
