"""Readings that no traffic on the baseline's pairs could give. They alone make a p-value 0."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.core.observations import ROUNDING
from jaxnet.detection.noise import Noise
from jaxnet.detection.precision import RIDGE
from jaxnet.detection.score.p_value import Scores

# Less than this much of an event is rounding.
_TRACE = 0.25
_INEXACT = "If the meters are inexact, say by how much with --meter-error (meter_error= in Python), such as 0.01."


class RuledOut(NamedTuple):
    residual: Floats  # the part outside the covariance's range
    notes: list[str]  # empty if that part is only rounding


def find(scores: Scores) -> RuledOut:
    variance, residual = scores.variance, scores.noise.residual
    part = residual * (variance > 0)
    # Each pass shrinks the part inside the range by the ridge.
    for _ in range(2):
        part = RIDGE * variance * scores.solve(part)
    impossible = np.where(variance > 0, part, residual)
    return RuledOut(impossible, _explain(scores.noise, impossible, variance))


def _explain(noise: Noise, impossible: Floats, variance: Floats) -> list[str]:
    problem = noise.problem
    size, readings = problem.size, problem.readings
    events, notes = np.abs(impossible) * problem.known_bins, []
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
    # What rounding can do to sums of readings of this size.
    whole = not (readings != np.rint(readings)).any(where=problem.known)
    slack = max(_TRACE, (RIDGE if whole else ROUNDING) * float(problem.means @ problem.known_bins))
    complete = problem.known[:, : 2 * size].all(axis=1)
    surplus = (readings[:, :size].sum(axis=1) - readings[:, size : 2 * size].sum(axis=1))[complete]
    if np.abs(surplus).sum() > slack:
        notes.append(
            f"Total egress and ingress differ in {np.count_nonzero(np.abs(surplus) > slack / len(surplus))} bin(s), by "
            f"{np.abs(surplus).sum():,.6g} in all. Traffic among the known nodes always balances, so some comes "
            f"from or goes to a hidden node, or a meter is wrong. {_INEXACT}"
        )
    if not notes and events.sum() > slack and not problem.history:
        notes.append(
            "No traffic on the baseline's pairs can give these readings: some flows on a pair whose "
            f"baseline is 0, or a meter is wrong. {_INEXACT}"
        )
    return notes
