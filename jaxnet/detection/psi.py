"""The paper's statistic ψ (Algorithm 1), with its χ² threshold and with a parametric bootstrap."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from jaxnet.core.results import SMALLEST_P_VALUE, Estimate, holds, listed
from jaxnet.core.window.problem import Problem
from jaxnet.detection.noise import Noise
from jaxnet.detection.resampling import Sampler
from jaxnet.estimation.fitting import fit_problems
from jaxnet.estimation.options import Options
from jaxnet.kernels.constants import EVENTS_FOR_ZERO, TIED_PSI
from jaxnet.runtime.executors import chunk_length


class PaperTest(NamedTuple):
    psi: float | None  # None if the fit failed
    p_value: float | None  # None unless the fit converged


def paper_test(problem: Problem, fit: Estimate) -> PaperTest:
    return paper_test_of(psi(problem, fit), fit)


def paper_test_of(statistic: float | None, fit: Estimate) -> PaperTest:
    if statistic is None or not fit.converged:
        return PaperTest(statistic, None)
    return PaperTest(statistic, chi2_p_value(statistic, len(fit.nodes)))


def psi(problem: Problem, fit: Estimate) -> float | None:
    """2 Σ (T / n) [(εΛ0 + Ntot) ln(Λ / Λ0) - (ε + n)(Λ - Λ0)], where the M-step gives εΛ0 + Ntot = (ε + n) Λ.

    A baseline of exactly 0 counts as 1 / 2T inside the logarithm, or any new pair would make ψ infinite.
    """
    if fit.failed:
        return None
    fitted = listed(fit, "rates")
    exposure = problem.gather(fitted.cells, problem.known_bins)
    baseline = problem.baseline.at(fitted.cells)
    weight = exposure
    if holds(fit, "epsilon"):
        weight = exposure + listed(fit, "epsilon").at(fitted.cells)
    moved = (fitted.values != baseline) & (exposure > 0) & np.isfinite(weight)
    rates = fitted.values[moved]
    baseline = baseline[moved]
    reference = np.where(baseline > 0, baseline, EVENTS_FOR_ZERO / problem.n_bins)
    divergence = xlogy(rates, rates / reference) - (rates - baseline)
    return float(2 * problem.n_bins * np.sum(weight[moved] * divergence / exposure[moved]))


def chi2_p_value(statistic: float, nodes: int) -> float:
    """The paper's test, with one degree of freedom for each pair."""
    tail = chdtrc(nodes * (nodes - 1), max(statistic, 0.0))
    return max(float(tail), SMALLEST_P_VALUE)


def bootstrap_p_value(noise: Noise, statistic: float, options: Options, draws: int, seed: int) -> float:
    """The share of clean windows whose refit gives as large a ψ. A failed refit counts as larger."""
    problem = noise.problem
    sampler = Sampler(noise, seed)
    threshold = statistic - TIED_PSI * abs(statistic)
    as_large = 1  # the data itself
    length = chunk_length(problem.size, problem.n_bins, options.device)
    for first in range(0, draws, length):
        windows = [sampler.window() for _ in range(min(length, draws - first))]
        fits = fit_problems(windows, [seed] * len(windows), options)
        for window, fit in zip(windows, fits, strict=True):
            drawn = psi(window, fit)
            if drawn is None or drawn >= threshold:
                as_large += 1
    return as_large / (draws + 1)
