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


def fits_with_psi(trials: list[Trial], options: Options) -> list[tuple[Estimate, float | None]]:
    began = perf_counter()
    shape = stacking.Shape.of(trials[0].observations)

    def part(share: range, slots: int) -> batches.Batch:
        return stacking.batch([trials[index] for index in share], shape, slots, options)

    done = list(
        stacking.run(
            batches.fits,
            part,
            count=len(trials),
            cells=shape.cells,
            device=options.device,
            estimator=stacking.estimator(options),
        )
    )
    seconds = (perf_counter() - began) / len(trials)
    results: dict[int, tuple[Estimate, float | None]] = {}
    for share, fits in done:
        found = estimates([trials[index] for index in share], fits, options, seconds=seconds, with_parts_notes=True)
        for index, estimate, psi in zip(share, found, fits.psi.tolist(), strict=False):
            results[index] = estimate, None if estimate.failed else psi
    return [results[index] for index in range(len(trials))]


def estimates(
    trials: Sequence[Trial], fits: DenseFit, options: Options, *, seconds: float, with_parts_notes: bool
) -> list[Estimate]:
    """One program does every stage, so its whole time counts as the fit's."""
    rates, epsilon = np.asarray(fits.rates), np.asarray(fits.epsilon)
    flags = (fits.has_readings, fits.is_finite, fits.start_solved, fits.converged)
    reasons = [stop_reason(*each) for each in zip(*(flag.tolist() for flag in flags), strict=True)]
    results = []
    for slot, (trial, reason, iterations) in enumerate(zip(trials, reasons, fits.iterations.tolist(), strict=False)):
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
