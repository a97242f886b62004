"""Run the simulation study, keeping each finished job so that it can resume."""

from collections.abc import Container, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

import pandas as pd

from jaxnet.core.atomic import make_folder
from jaxnet.core.errors import InputError
from jaxnet.core.types import DeviceName, FilePath
from jaxnet.io.files.writing import write_frame
from jaxnet.runtime.executors import Executor, in_order
from jaxnet.runtime.progress import progress_bar
from jaxnet.runtime.threads import one_blas_thread
from jaxnet.studies.comparators import COMPARATORS, Detector
from jaxnet.studies.methods import ESTIMATORS_ONLY, WITH_P_VALUES, Evaluation, evaluate
from jaxnet.studies.monte_carlo.design import THREADS, Job, Setting, plan
from jaxnet.studies.monte_carlo.tables import summarise
from jaxnet.studies.monte_carlo.tuning import tuned_ta_map

_TUNED_TA_MAP = "ta-map-tuned"
_BUILT_IN_METHODS = {*WITH_P_VALUES, *ESTIMATORS_ONLY, *COMPARATORS, _TUNED_TA_MAP}
# The columns of a stored job. Studies that were begun earlier resume only while these names stay.
_COLUMNS = ["method", *Setting._fields, "trial", *Evaluation._fields]


def simulation_study(
    out: FilePath,
    trials: int = 200,
    seed: int = 0,
    *,
    detectors: Mapping[str, Detector] | None = None,
    device: DeviceName = "auto",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> dict[str, pd.DataFrame]:
    """Run the paper's simulation study, and write its tables and figures.

    jaxnet's default test, the paper's methods, the `COMPARATORS` and any detectors of your own all judge the same
    windows, like those of `paper_case`, at a level of 5%. The study varies the kind and the size of the anomaly, the
    share of pairs that are observed, and the window's length. With the default number of trials it takes minutes.

    Args:
        out: the folder for the tables, as CSV, and the figures, as PNG. Finished work is kept in its subfolder
            `parts`, so the same call resumes a study that was interrupted.
        trials: the number of windows in each setting, half of them anomalous. Comparators need at least 38 for their
            thresholds to hold the level.
        seed: seeds the simulated windows.
        detectors: further methods by name, each a function from a `Case` to an `Outcome`. Finished work is kept by
            that name, so rename a detector when you change it.
        device: where jaxnet's own methods run: `auto`, `cpu` or `gpu`.
        executor: spreads the work over processes or machines: a `concurrent.futures` executor, or a Dask client.
            By default all of it runs in this process.
        progress: whether to show a progress bar. By default it is shown on a terminal.

    Returns:
        The tables by name, which is also the name of each one's file.

            - `accuracy`: the share of right verdicts, for each share of observed pairs.
            - `accuracy_overall`: the same over all shares.
            - `false_alarms`: the share of clean windows that raised an alarm.
            - `power`: the share of anomalies that were found, for each size of anomaly.
            - `roc` and `roc_areas`: power against false alarms as the threshold varies, and the area under that curve.
            - `squared_error`: the error of the estimated rates.
            - `iterations`: the EM's number of steps from each start, and the share of fits that converged.
            - `timings`: the seconds that a window takes. They are rough, since several jobs run at once.

    Raises:
        InputError: if `trials` is less than 2, a detector has the name of a built-in method, or `out` cannot be
            written.
    """
    if trials < 2:
        raise InputError(f"trials is {trials}; give 2 or more")
    own_detectors = detectors or {}
    taken = _BUILT_IN_METHODS.intersection(own_detectors)
    if taken:
        raise InputError(f"the detector name {min(taken)!r} is taken; choose another")
    folder = Path(out)
    parts = folder / "parts"
    make_folder(parts)

    jobs = list(plan(trials_each=trials // 2, seed=seed, detectors=(*COMPARATORS, _TUNED_TA_MAP, *own_detectors)))
    unfinished = _unfinished(jobs, parts)
    built_in_jobs = _with_methods(unfinished, _BUILT_IN_METHODS)
    own_jobs = _with_methods(unfinished, own_detectors)
    # On matrices this small, BLAS's own threads would only spin.
    with progress_bar(progress) as bar, one_blas_thread():
        task = bar.add_task("Simulation study", total=len(built_in_jobs) + len(own_jobs))
        comparators = {**COMPARATORS, _TUNED_TA_MAP: tuned_ta_map(parts, trials, seed)}
        # A user's detector need not be safe on threads, so it stays on the caller's.
        for some_jobs, some_detectors, threads in (built_in_jobs, comparators, THREADS), (own_jobs, own_detectors, 1):
            work = partial(_run, detectors=some_detectors, device=device)
            with closing(in_order(work, some_jobs, executor, threads)) as finished:
                for job, rows in zip(some_jobs, finished, strict=True):
                    _store(job, rows, parts)
                    bar.advance(task)

    tables = summarise(_results(jobs, parts))
    for name, table in tables.items():
        write_frame(folder / f"{name}.csv", table)
    # Imported here, so that whoever only simulates does not wait for Matplotlib.
    from jaxnet.studies.monte_carlo.figures import write_figures

    write_figures(tables, folder)
    return tables


def _run(job: Job, detectors: Mapping[str, Detector], device: DeviceName) -> pd.DataFrame:
    cases = job.cases(device)
    found: dict[str, list[Evaluation]] = {}
    for method in job.methods:
        # Tuning may have chosen the paper's own penalties, whose programmes are then solved already.
        is_repeat = method == _TUNED_TA_MAP and detectors[method] is detectors["ta-map"] and "ta-map" in found
        found[method] = found["ta-map"] if is_repeat else evaluate(cases, method, detectors, device)
    rows = [
        (method, *job.setting, trial, *evaluation)
        for method, evaluations in found.items()
        for trial, evaluation in zip(job.trials, evaluations, strict=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _with_methods(jobs: list[Job], methods: Container[str]) -> list[Job]:
    """The jobs that have any of these methods, each with those alone."""
    narrowed = (job._replace(methods=tuple(method for method in job.methods if method in methods)) for job in jobs)
    return [job for job in narrowed if job.methods]


def _unfinished(jobs: list[Job], parts: Path) -> list[Job]:
    """The jobs that have methods still to run, each with those methods alone."""
    unfinished = []
    for job in jobs:
        finished = set(_stored(job, parts)["method"])
        missing = tuple(method for method in job.methods if method not in finished)
        if missing:
            unfinished.append(job._replace(methods=missing))
    return unfinished


def _results(jobs: list[Job], parts: Path) -> pd.DataFrame:
    """A row for each trial and method. The folder may also hold rows of other runs' detectors, which are left out."""
    results = []
    for job in jobs:
        rows = _stored(job, parts)
        results.append(rows[rows["method"].isin(job.methods)])
    return pd.concat(results, ignore_index=True)


def _store(job: Job, rows: pd.DataFrame, parts: Path) -> None:
    earlier = _stored(job, parts)
    write_frame(parts / job.file_name, pd.concat([earlier, rows]) if len(earlier) else rows)


def _stored(job: Job, parts: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(parts / job.file_name)[_COLUMNS]
    except (OSError, ValueError, KeyError):  # absent or damaged: it is simply run again
        return pd.DataFrame(columns=_COLUMNS)
