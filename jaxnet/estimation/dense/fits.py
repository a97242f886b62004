"""Estimates from the dense kernels."""

from collections.abc import Sequence
from functools import partial
from time import perf_counter

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.deferred import Deferred
from jaxnet.core.results import Estimate, StopReason, listed_estimate
from jaxnet.estimation.dense import stacking
from jaxnet.estimation.fit import Fit
from jaxnet.estimation.fitting import fit_notes, stop_reason
from jaxnet.estimation.options import Options
from jaxnet.estimation.trials import Trial
from jaxnet.kernels.dense import batches
from jaxnet.kernels.dense.fit import DenseFit


def fit_alike(trials: list[Trial], options: Options) -> list[Estimate]:
    """For trials of one `Shape`."""
    return [estimate for estimate, _ in fits_with_psi(trials, options)]


def fits_with_psi(trials: list[Trial], options: Options, least_bins: int = 1) -> list[tuple[Estimate, float | None]]:
    began = perf_counter()
    shape = stacking.Shape.of(trials[0].observations, least_bins)
    stack = partial(stacking.batch, shape=shape, options=options)
    estimator = stacking.estimator(options)
    fits = stacking.run(batches.fits, trials, stack, cells=shape.cells, device=options.device, estimator=estimator)
    seconds = (perf_counter() - began) / len(trials)
    found = estimates(trials, fits, options, seconds=seconds, with_parts_notes=True)
    return [(fit, None if fit.failed else psi) for fit, psi in zip(found, fits.psi.tolist(), strict=True)]


def estimates(
    trials: Sequence[Trial], fits: DenseFit, options: Options, *, seconds: float, with_parts_notes: bool
) -> list[Estimate]:
    """One program does every stage, so its whole time counts as the fit's."""
    rates, epsilon = np.asarray(fits.rates), np.asarray(fits.epsilon)
    flags = (fits.has_readings, fits.is_finite, fits.start_solved, fits.converged)
    reasons = [stop_reason(*each) for each in zip(*(flag.tolist() for flag in flags), strict=True)]
    results = []
    for slot, (trial, reason, iterations) in enumerate(zip(trials, reasons, fits.iterations.tolist(), strict=True)):
        assert trial.exact_rates is not None
        estimate = listed_estimate(
            rates=rates[slot].copy(),
            baseline=trial.exact_rates,
            nodes=list(trial.observations.nodes),
            method=options.method,
            stop_reason=reason,
            iterations=iterations,
            seconds={"start": 0.0, "fit": seconds},
            notes=Deferred(partial(_notes, trial, rates[slot], epsilon[slot], options, reason, with_parts_notes)),
            epsilon=None if options.method == "mre" else epsilon[slot].copy(),
        )
        results.append(estimate)
    return results


def _notes(
    trial: Trial, rates: Floats, epsilon: Floats, options: Options, reason: StopReason, with_parts_notes: bool
) -> list[str]:
    problem = trial.problem()
    cells = problem.cells_in_play()
    fit = Fit(cells, rates.flat[cells], epsilon.flat[cells], iterations=0, converged=True)
    return fit_notes(problem, fit, options, reason) + (trial.observations.parts_notes() if with_parts_notes else [])
