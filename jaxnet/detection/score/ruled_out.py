"""Readings that no traffic on the baseline's pairs could give. They alone make a p-value 0."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.window.excess import ROUNDING
from jaxnet.core.window.problem import Problem
from jaxnet.detection.noise import Noise
from jaxnet.detection.score.p_value import Scores
from jaxnet.kernels.constants import RIDGE, RIDGE_PASSES, SUMMING, TRACE

_INEXACT = "If the meters are inexact, say by how much with --meter-error (meter_error= in Python), such as 0.01."


class RuledOut(NamedTuple):
    residual: Floats  # the part outside the covariance's range
    notes: list[str]  # empty if that part is only rounding

    def to_explain(self, residual: Floats) -> Floats:
        """The residual that suspects should account for, which leaves out mere rounding."""
        return residual if self.notes else residual - self.residual


def find(scores: Scores) -> RuledOut:
    variance = scores.variance
    residual = scores.noise.residual
    outside = residual * (variance > 0)
    for _ in range(RIDGE_PASSES):
        outside = RIDGE * variance * scores.solve(outside)
    impossible = np.where(variance > 0, outside, residual)
    return RuledOut(impossible, _explain(scores.noise, impossible, variance))


def _explain(noise: Noise, impossible: Floats, variance: Floats) -> list[str]:
    problem = noise.problem
    events = np.abs(impossible) * problem.known_bins / problem.largest_weights
    notes = _silent_meter_notes(noise, events, variance)
    if noise.meter_error:
        return notes
    are_whole = not (problem.readings != np.rint(problem.readings)).any(where=problem.known)
    # What is ruled out spreads over the meters of its own part of the network in proportion to their loads. So
    # measuring it against each meter's rounding leaves busy parts elsewhere without a say.
    meter_rounding = (RIDGE if are_whole else ROUNDING) * problem.means
    inconsistent = events[np.abs(impossible) > meter_rounding].sum() > TRACE
    notes += _imbalance_notes(problem, rounding=SUMMING if are_whole or inconsistent else ROUNDING)
    if inconsistent and not notes and not problem.history:
        notes.append(
            "No traffic on the baseline's pairs can give these readings: some flows on a pair whose "
            f"baseline is 0, or a meter is wrong. {_INEXACT}"
        )
    return notes


def _silent_meter_notes(noise: Noise, events: Floats, variance: Floats) -> list[str]:
    """On traffic in meters that the baseline gives none."""
    problem = noise.problem
    unexpected = np.flatnonzero((variance == 0) & (events > 0))
    if not events[unexpected].sum() > TRACE:
        return []
    worst = problem.meter_name(unexpected[events[unexpected].argmax()])
    note = (
        f"{len(unexpected)} meter(s) carry traffic where the baseline is 0, which it rules out; "
        f"the largest is {worst}. A baseline from `jaxnet learn` allows for stray flows."
    )
    # An inexact total, less its observed pairs, leaves a remainder that looks the same.
    may_be_remainders = len(problem.direct) > 0 and (unexpected < problem.n_totals).all()
    if may_be_remainders and not noise.meter_error:
        note += f" {_INEXACT}"
    return [note]


def _imbalance_notes(problem: Problem, rounding: float) -> list[str]:
    """On total egress and ingress that differ by more than the share `rounding` of all the traffic."""
    size = problem.size
    complete = problem.known[:, : 2 * size].all(axis=1)
    egress = problem.readings[:, :size].sum(axis=1)
    ingress = problem.readings[:, size : 2 * size].sum(axis=1)
    surplus = np.abs(egress - ingress)[complete]
    traffic = float(problem.means[: 2 * size] @ problem.known_bins[: 2 * size])
    slack = max(TRACE, rounding * traffic)
    if not surplus.sum() > slack:
        return []
    return [
        f"Total egress and ingress differ in {np.count_nonzero(surplus > slack / len(surplus))} bin(s), by "
        f"{surplus.sum():,.6g} in all. Traffic among the known nodes always balances, so some comes "
        f"from or goes to a hidden node, or a meter is wrong. {_INEXACT}"
    ]
