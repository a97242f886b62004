"""Readings that no traffic on the baseline's pairs could give. They alone make a p-value 0."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.window.observations import ROUNDING
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import RIDGE
from jaxnet.detection.score.p_value import Scores

# Less than this much of an event is rounding.
_TRACE = 0.25
# The share of a sum of exact readings that 64-bit arithmetic may lose.
_SUMMING = 1e-15
_INEXACT = "If the meters are inexact, say by how much with --meter-error (meter_error= in Python), such as 0.01."


class RuledOut(NamedTuple):
    residual: Floats  # the part outside the covariance's range
    notes: list[str]  # empty if that part is only rounding

    def to_explain(self, residual: Floats) -> Floats:
        """The residual that suspects should account for, which leaves out mere rounding."""
        return residual if self.notes else residual - self.residual


def find(scores: Scores) -> RuledOut:
    variance, residual = scores.variance, scores.noise.residual
    part = residual * (variance > 0)
    # Each pass shrinks the part inside the range by the ridge.
    for _ in range(2):
        part = RIDGE * variance * scores.solve(part)
    impossible = np.where(variance > 0, part, residual)
    return RuledOut(impossible, _explain(scores.noise, impossible, variance))


def _explain(noise: Noise, impossible: Floats, variance: Floats) -> list[str]:
    problem, notes = noise.problem, []
    events = np.abs(impossible) * problem.known_bins / problem.largest_weights
    unexpected = np.flatnonzero((variance == 0) & (events > 0))
    if events[unexpected].sum() > _TRACE:
        worst = problem.meter_name(unexpected[events[unexpected].argmax()])
        notes.append(
            f"{len(unexpected)} meter(s) carry traffic where the baseline is 0, which it rules out; "
            f"the largest is {worst}. A baseline from `jaxnet learn` allows for stray flows."
        )
        if len(problem.direct) and not noise.meter_error and (unexpected < problem.n_totals).all():
            notes[-1] += f" {_INEXACT}"
    if noise.meter_error:
        return notes
    size, readings = problem.size, problem.readings
    whole = not (readings != np.rint(readings)).any(where=problem.known)
    # What is ruled out spreads over the meters of its own part of the network in proportion to their loads. So
    # measuring it against each meter's rounding leaves busy parts elsewhere without a say.
    inconsistent = events[np.abs(impossible) > (RIDGE if whole else ROUNDING) * problem.means].sum() > _TRACE
    complete = problem.known[:, : 2 * size].all(axis=1)
    surplus = np.abs(readings[:, :size].sum(axis=1) - readings[:, size : 2 * size].sum(axis=1))[complete]
    rounding = _SUMMING if whole or inconsistent else ROUNDING
    slack = max(_TRACE, rounding * float(problem.means[: 2 * size] @ problem.known_bins[: 2 * size]))
    if surplus.sum() > slack:
        notes.append(
            f"Total egress and ingress differ in {np.count_nonzero(surplus > slack / len(surplus))} bin(s), by "
            f"{surplus.sum():,.6g} in all. Traffic among the known nodes always balances, so some comes "
            f"from or goes to a hidden node, or a meter is wrong. {_INEXACT}"
        )
    if inconsistent and not notes and not problem.history:
        notes.append(
            "No traffic on the baseline's pairs can give these readings: some flows on a pair whose "
            f"baseline is 0, or a meter is wrong. {_INEXACT}"
        )
    return notes
