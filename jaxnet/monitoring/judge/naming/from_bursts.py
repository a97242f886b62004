"""Name the meters that burst and, from totals alone, the pairs that they make."""

import numpy as np

from jaxnet.core.arrays import ratio
from jaxnet.core.kinds import NO_END
from jaxnet.core.results import Suspect
from jaxnet.kernels.constants import MAX_SUSPECTS
from jaxnet.monitoring.forecast.network.keys import EGRESS, INGRESS, node_and_side
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.judge.naming.changes import Change, Evidence
from jaxnet.monitoring.tuning import TUNING


def bursting_meters(evidence: Evidence) -> list[Change]:
    """Those whose bursts are significant, largest first."""
    if not evidence.calibration.by_family[Family.BURST] <= evidence.alpha:
        return []
    bursts = evidence.comparison.bursts
    p_values = evidence.calibration.p_values(Family.BURST, bursts.scores)
    excess = bursts.readings - bursts.expected
    is_significant = (p_values <= evidence.alpha) & (excess > 0)
    for total in np.flatnonzero(is_significant & (bursts.keys < 0)):
        # A burst of a sum is put down to the meters that carry most of it.
        carries = excess >= TUNING.carrying_share * excess[total]
        p_values[carries] = np.minimum(p_values[carries], p_values[total])
        is_significant |= carries
    meters = np.flatnonzero(is_significant & (bursts.keys >= 0))
    meters = meters[np.argsort(-excess[meters], kind="stable")][: 2 * MAX_SUSPECTS]
    return [Change.of_meter(bursts.keys[at], bursts.expected[at], bursts.readings[at], p_values[at]) for at in meters]


def suspects_from_bursts(evidence: Evidence) -> list[Suspect]:
    """A burst makes a pair with a meter on the other side that rose by about as much."""
    bursts = evidence.comparison.bursts
    nodes, sides = node_and_side(bursts.keys)
    excess = np.where(bursts.keys >= 0, bursts.readings - bursts.expected, 0.0)
    usual_volume = bursts.expected.max(initial=0.0)
    suspects = []
    for change in bursting_meters(evidence):
        sends = change.source != NO_END
        is_own_node = nodes == max(change.source, change.destination)
        is_own_side = sides == (EGRESS if sends else INGRESS)
        if not excess[is_own_node & is_own_side].any():
            continue  # it is the other end of a pair that is already named
        likeness = ratio(np.minimum(excess, change.excess), np.maximum(excess, change.excess))
        likeness[is_own_node | is_own_side] = 0.0
        other = int(likeness.argmax())
        if likeness[other] >= TUNING.matching_share:
            ends = (change.source, int(nodes[other])) if sends else (int(nodes[other]), change.destination)
            expected = float(ratio(change.expected * bursts.expected[other], usual_volume))
            change = Change(*ends, expected, expected + min(change.excess, float(excess[other])), change.p_value)
            excess[other] = 0.0
        excess[is_own_node & is_own_side] = 0.0
        suspects.append(change.as_suspect(evidence))
    return suspects[:MAX_SUSPECTS]
