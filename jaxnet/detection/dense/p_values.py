"""The Monte Carlo p-values of small trials, with their clean windows drawn on the device."""

from functools import partial
from math import isnan

import numpy as np

from jaxnet.core.arrays import padded
from jaxnet.estimation.dense import stacking
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.kernels.constants import TIED_PSI
from jaxnet.kernels.dense import batches


def score_p_values(trials: list[Trial], draws: int, device: str, least_bins: int = 1) -> list[float | None]:
    """For trials of one `Shape`, with no fit and no suspects. None where the scores overflowed."""
    shape = stacking.Shape.of(trials[0].observations, least_bins)
    stack = partial(stacking.batch, shape=shape, options=Options())
    p_values = stacking.run(batches.p_values, trials, stack, cells=shape.cells, device=device, draws=draws)
    return [None if isnan(p_value) else p_value for p_value in p_values.tolist()]


def bootstrap_p_value(trial: Trial, statistic: float, options: Options, draws: int) -> float:
    """The share of clean windows whose refit gives as large a ψ. A failed refit counts as larger."""
    shape = stacking.Shape.of(trial.observations)
    alone = stacking.batch([trial], 1, shape=shape, options=options)

    def stack(numbers: list[int], slots: int) -> batches.Refits:
        return batches.Refits(alone, draw=padded(np.array(numbers, int), slots), n_draws=np.array(len(numbers)))

    estimator = stacking.estimator(options)
    refitted = stacking.run(
        batches.refitted_psi, range(draws), stack, cells=shape.cells, device=options.device, estimator=estimator
    )
    smaller = int((refitted < statistic - TIED_PSI * abs(statistic)).sum())
    return (draws + 1 - smaller) / (draws + 1)
