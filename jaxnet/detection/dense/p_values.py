"""The Monte Carlo p-values of one small trial, with its clean windows drawn on the device."""

import jax
import numpy as np

from jaxnet.estimation.dense import stacking
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.kernels.constants import TIED_PSI
from jaxnet.kernels.dense import batches, score
from jaxnet.runtime import programs


def score_p_value(trial: Trial, draws: int, device: jax.Device) -> float | None:
    """The same as the trial gets in a batch. None if the scores overflowed."""
    shape = stacking.Shape.of(trial.observations)
    stacked = stacking.windows([trial.observations], shape, 1), stacking.baselines([trial], shape, 1)
    window, baseline = jax.tree.map(lambda array: array[0], stacked)
    arguments = programs.put((window, baseline, stacking.device_seed(trial.seed)), device)
    p_value = float(jax.device_get(programs.call(score.test, *arguments, draws=draws)))
    return None if np.isnan(p_value) else p_value


def score_p_values(trials: list[Trial], draws: int, device: str) -> list[float | None]:
    """The same for trials of one `Shape`, with no fit and no suspects."""
    shape = stacking.Shape.of(trials[0].observations)

    def part(share: range, slots: int) -> batches.Batch:
        return stacking.batch([trials[index] for index in share], shape, slots, Options())

    found = np.empty(len(trials))
    for share, p_values in stacking.run(
        batches.p_values, part, count=len(trials), cells=shape.cells, device=device, draws=draws
    ):
        found[share] = p_values[: len(share)]
    return [None if np.isnan(p_value) else p_value for p_value in found.tolist()]


def bootstrap_p_value(trial: Trial, statistic: float, options: Options, draws: int) -> float:
    """The share of clean windows whose refit gives as large a ψ. A failed refit counts as larger."""
    shape = stacking.Shape.of(trial.observations)
    alone = stacking.batch([trial], shape, 1, options)

    def part(share: range, slots: int) -> batches.Refits:
        return batches.Refits(
            alone, draw=np.pad(share, (0, slots - len(share))).astype(int), n_draws=np.array(len(share))
        )

    threshold = statistic - TIED_PSI * abs(statistic)
    refitted = stacking.run(
        batches.refitted_psi,
        part,
        count=draws,
        cells=shape.cells,
        device=options.device,
        estimator=stacking.estimator(options),
    )
    smaller = sum(int((np.asarray(psi)[: len(share)] < threshold).sum()) for share, psi in refitted)
    return (draws + 1 - smaller) / (draws + 1)
