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
from jaxnet.runtime.executors import chunk_length


class PaperTest(NamedTuple):
    psi: float | None  # None if the fit failed
    p_value: float | None  # None unless the fit converged


def paper_test(problem: Problem, fit: Estimate) -> PaperTest:
    statistic = psi(problem, fit)
    if statistic is None or not fit.converged:
        return PaperTest(statistic, None)
    return PaperTest(statistic, chi2_p_value(statistic, problem.size))


def psi(problem: Problem, fit: Estimate) -> float | None:
    """2 Σ (T / n) [(εΛ0 + Ntot) ln(Λ / Λ0) - (ε + n)(Λ - Λ0)], where the M-step gives εΛ0 + Ntot = (ε + n) Λ.

    A baseline of exactly 0 counts as 1 / 2T inside the logarithm, or any new pair would make ψ infinite.
    """
    if fit.failed:
        return None
    fitted = listed(fit, "rates")
    exposure, baseline = problem.gather(fitted.cells, problem.known_bins), problem.baseline.at(fitted.cells)
    weight = exposure + (listed(fit, "epsilon").at(fitted.cells) if holds(fit, "epsilon") else 0.0)
    moved = (fitted.values != baseline) & (exposure > 0) & np.isfinite(weight)
    rates, baseline, exposure, weight = fitted.values[moved], baseline[moved], exposure[moved], weight[moved]
    reference = np.where(baseline > 0, baseline, 0.5 / problem.n_bins)
    divergence = xlogy(rates, rates / reference) - (rates - baseline)
    return float(2 * problem.n_bins * np.sum(weight * divergence / exposure))


def chi2_p_value(statistic: float, nodes: int) -> float:
    return max(float(chdtrc(nodes * (nodes - 1), max(statistic, 0.0))), SMALLEST_P_VALUE)


def bootstrap_p_value(noise: Noise, statistic: float, options: Options, draws: int, seed: int) -> float:
    """The share of clean windows whose refit gives as large a ψ. A failed refit counts as larger."""
    problem, sampler, larger = noise.problem, Sampler(noise, seed), 1
    length = chunk_length(problem.size, problem.n_bins, options.device)
    for first in range(0, draws, length):
        windows = [sampler.window() for _ in range(min(length, draws - first))]
        for window, fit in zip(windows, fit_problems(windows, [seed] * len(windows), options), strict=True):
            drawn = psi(window, fit)
            larger += drawn is None or drawn >= statistic - 1e-6 * abs(statistic)
    return larger / (draws + 1)
