"""The small random networks of the paper's section "Simulation Results"."""

import numpy as np

from jaxnet.core.arrays import Bools, Floats
from jaxnet.core.errors import InputError, check_choice
from jaxnet.studies.simulation.cases import Case, RandomSeed, simulate

SCENARIOS = ("clean", "rates", "hidden", "vanish")

PAPER_NODES = 10
# The studies pad shorter windows to this length, since programs of their own would not repay compiling.
PAPER_BINS = 100
# All four are from that section. Rates are drawn from gamma distributions of these shapes, with scale 1.
_LINKED_SHARE = 0.65  # the chance that a pair has traffic in the baseline
_RATE_SHAPE = 1.75  # for the baseline's pairs and the hidden node's
_ANOMALOUS_SHARE = 0.2  # the chance that an anomaly touches a pair
_RISE_SHAPE = 0.75


def paper_baseline(rng: np.random.Generator, nodes: int = 10) -> Floats:
    return rng.gamma(_RATE_SHAPE, 1.0, (nodes, nodes)) * _random_pairs(rng, nodes, _LINKED_SHARE)


def paper_case(
    seed: RandomSeed,
    scenario: str = "clean",
    bins: int = 100,
    observed: float = 0.0,
    nodes: int = 10,
    size: float = 1.0,
) -> Case:
    """Simulate one window of traffic on a random network, as the paper's simulation study does.

    About 65% of the pairs have traffic, at rates drawn from Gamma(1.75, 1), and each bin's counts are Poisson. The
    meters read what each node sends and receives. Two more meters each read the sum of a few random pairs.

    Args:
        seed: a whole number, or a list of them. The same arguments always give the same case.
        scenario: what has changed from the baseline. `clean` is nothing. `rates` adds Gamma(0.75, 1) traffic to about
            a fifth of the pairs. `hidden` links a node that no meter names to about a fifth of the others, in each
            direction. `vanish`, which is not one of the paper's two, removes the traffic of about a fifth of the pairs.
        bins: the length of the window.
        observed: the share of pairs, from 0 to 1, whose own counts are seen beside the totals.
        nodes: the number of known nodes.
        size: multiplies the anomaly, so that 1 is the paper's and 0 is none. For `vanish` it is the share of each
            affected pair's traffic that is lost, and more than 1 counts as 1.

    Returns:
        The readings and the baseline, which `jaxnet.detect` takes, with the true rates.

    Raises:
        InputError: if `scenario` is none of those four, or the network has no pair that it could change.
    """
    check_choice("scenario", scenario, SCENARIOS)
    rng = np.random.default_rng(seed)
    baseline, rates, hidden = paper_rates(rng, scenario, nodes, size)
    return simulate(rng, baseline, rates, bins, observed=observed, hidden=hidden)


def paper_rates(rng: np.random.Generator, scenario: str, nodes: int, size: float) -> tuple[Floats, Floats, Floats]:
    """A `Case`'s baseline, its true rates, and those of its hidden node."""
    baseline = paper_baseline(rng, nodes)
    rates = baseline.copy()
    hidden = np.zeros((2, nodes))
    if scenario != "clean" and size > 0:
        _check_room_for(scenario, baseline)
        # By chance an anomaly may touch nothing. It is then drawn again.
        while not hidden.any() and (rates == baseline).all():
            if scenario == "rates":
                rates += size * rng.gamma(_RISE_SHAPE, 1.0, rates.shape) * _random_pairs(rng, nodes, _ANOMALOUS_SHARE)
            elif scenario == "hidden":
                hidden_rates = size * rng.gamma(_RATE_SHAPE, 1.0, hidden.shape)
                hidden = hidden_rates * (rng.random(hidden.shape) < _ANOMALOUS_SHARE)
            else:
                rates *= 1 - min(size, 1.0) * _random_pairs(rng, nodes, _ANOMALOUS_SHARE)
    return baseline, rates, hidden


def _check_room_for(scenario: str, baseline: Floats) -> None:
    if scenario == "vanish" and not baseline.any():
        raise InputError("this seed's baseline has no traffic that could vanish; give another seed, or more nodes")
    if len(baseline) < 2:
        raise InputError(f"nodes is {len(baseline)}; give 2 or more")


def _random_pairs(rng: np.random.Generator, nodes: int, share: float) -> Bools:
    return (rng.random((nodes, nodes)) < share) & ~np.eye(nodes, dtype=bool)
