"""Whole verdicts for a chunk of small trials, from one program. Words and names wait until they are read."""

from collections.abc import Hashable, Sequence
from functools import partial
from math import isnan
from time import perf_counter

import numpy as np
from scipy.special import ndtri

from jaxnet.core.deferred import Deferred
from jaxnet.core.results import Detection, Estimate, Timeline
from jaxnet.detection import diagnostics, psi
from jaxnet.detection.assessment import ChosenTest, p_value_notes
from jaxnet.detection.conclusion import conclude
from jaxnet.detection.dense import naming
from jaxnet.detection.dense.p_values import bootstrap_p_value
from jaxnet.detection.noise import Noise
from jaxnet.detection.notes import verdict_notes
from jaxnet.detection.score import ruled_out
from jaxnet.detection.score.small import SmallScores
from jaxnet.estimation.dense import stacking
from jaxnet.estimation.dense.fits import estimates
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.kernels.dense import batches
from jaxnet.kernels.dense.suspects.significance import explanations
from jaxnet.runtime.devices import find_devices


def detect_alike(trials: list[Trial], options: Options, test: ChosenTest) -> list[Detection]:
    """For trials of one `Shape`."""
    began = perf_counter()
    shape = stacking.Shape.of(trials[0].observations)
    draws = test.draws if test.name == "score" else 0

    def stack(some: list[Trial], slots: int) -> batches.Testing:
        batch = stacking.batch(some, slots, shape=shape, options=options)
        least_square = np.full(slots, ndtri(test.alpha / (2 * explanations(shape.nodes))) ** 2)
        return batches.Testing(batch, least_square, *_sharing(batch, len(some)))

    cells = max(shape.cells, batches.STATISTICS * draws)
    estimator = stacking.estimator(options)
    verdicts = stacking.run(
        batches.verdicts, trials, stack, cells=cells, device=options.device, estimator=estimator, draws=draws
    )
    return _detections(trials, verdicts, options, test, seconds=(perf_counter() - began) / len(trials))


def _sharing(batch: batches.Batch, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each slot's group, and each group's first slot. A group's trials would draw the very same clean windows."""
    windows = batch.windows
    group, leaders = np.zeros((2, len(batch.seeds)), np.int32)
    numbers: dict[Hashable, int] = {}
    keys = [(int(batch.seeds[slot]), batch.priors.baseline[slot].tobytes()) for slot in range(count)]
    may_share = len(set(keys)) < count
    for slot, key in enumerate(keys):
        meters = []
        if may_share:
            assert windows.pair_counts is not None
            gaps = (np.packbits(np.isnan(table[slot])) for table in (windows.totals, windows.pair_counts))
            meters = [windows.routes[slot], windows.observed[slot], windows.n_bins[slot], *gaps]
        whole_key = (key, *(array.tobytes() for array in meters))
        if whole_key not in numbers:
            leaders[len(numbers)] = slot
        group[slot] = numbers.setdefault(whole_key, len(numbers))
    return group, leaders


def _detections(
    trials: Sequence[Trial], verdicts: batches.Verdicts, options: Options, test: ChosenTest, seconds: float
) -> list[Detection]:
    fits = estimates(trials, verdicts.fits, options, seconds=seconds, with_parts_notes=False)
    columns = (verdicts.fits.psi.tolist(), verdicts.p_value.tolist(), verdicts.is_ruled_out.tolist())
    results = []
    for slot, (trial, fit, statistic, ranked, is_ruled_out) in enumerate(zip(trials, fits, *columns, strict=True)):
        began = perf_counter()
        window = trial.observations
        paper = psi.paper_test_of(None if fit.failed else statistic, fit)
        p_value = paper.p_value
        if test.name == "score":
            p_value = None if isnan(ranked) else ranked
        elif test.name == "bootstrap" and fit.converged:
            p_value = bootstrap_p_value(trial, statistic, options, test.draws)
        has_suspects = p_value is not None if test.name == "score" else verdicts.fits.has_readings[slot]
        is_alarm = bool(test.rejects(p_value))
        suspects = Deferred(partial(naming.suspects, verdicts.findings, slot, window, is_alarm))
        detection = conclude(
            fit,
            test,
            paper,
            p_value=p_value,
            n_bins=window.n_bins,
            suspects=suspects if has_suspects else [],
            notes=Deferred(partial(_notes, trial, fit, test, p_value, is_ruled_out)),
            timeline=Deferred(partial(_timeline, trial)),
            began=began,
        )
        results.append(detection)
    return results


def _notes(trial: Trial, fit: Estimate, test: ChosenTest, p_value: float | None, is_ruled_out: bool) -> list[str]:
    problem = trial.problem()
    found = p_value_notes(test, p_value) if problem.has_readings else []
    if is_ruled_out and test.name == "score":
        found = ruled_out.find(SmallScores(Noise(problem), find_devices("auto")[0])).notes
    return verdict_notes(trial, problem, fit, test, found, has_verdict=p_value is not None)


def _timeline(trial: Trial) -> Timeline:
    return diagnostics.poisson_timeline(trial.observations, trial.problem())
