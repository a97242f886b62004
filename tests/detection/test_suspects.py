"""Naming what changed."""

import numpy as np
import pytest
from helpers import within_binomial
from threadpoolctl import threadpool_limits

from jaxnet import Observations, detect
from jaxnet.detection.assessment import assess
from jaxnet.studies.simulation import CtuSize, ctu_case, paper_baseline, paper_case, simulate


def raised(seed, rises, bins=100, **more):
    rng = np.random.default_rng(seed)
    baseline = paper_baseline(rng)
    rates = baseline.copy()
    for pair, rise in rises.items():
        rates[pair] += rise
    return simulate(rng, baseline, rates, bins, **more)


def suspects(case):
    return assess(case.observations, case.baseline, 0.05, 0).suspects


def test_one_raised_pair_is_named_first_with_an_interval_that_covers():
    firsts = [found[0] for seed in range(100) if (found := suspects(raised(seed, {(2, 7): 1.5})))]
    assert within_binomial(sum((s.kind, s.source, s.destination) == ("pair", 2, 7) for s in firsts), 100, 0.97, 1.0)
    assert within_binomial(
        sum(s.interval[0] <= s.expected + 1.5 <= s.interval[1] for s in firsts), len(firsts), 0.9, 0.97
    )


def test_equal_rises_are_listed_with_their_alternative():
    first, second = suspects(raised(0, {(1, 2): 4.0, (3, 4): 4.0}, meters=0))[:2]
    explanations = {
        frozenset({(first.source, first.destination), (second.source, second.destination)}),
        frozenset(first.alternatives[-1]),
    }
    assert explanations == {frozenset({(1, 2), (3, 4)}), frozenset({(1, 4), (3, 2)})}
    assert first.settled_by == (first.source, first.destination)


def test_a_hidden_relay_is_not_taken_for_a_pair():
    hidden = np.zeros((2, 10))
    hidden[0, 1], hidden[1, 6] = 3.0, 4.0
    assert {(s.kind, s.source, s.destination) for s in suspects(raised(0, {}, hidden=hidden))} == {
        ("hidden", 1, None),
        ("hidden", None, 6),
    }


def test_nodes_volume_and_vanished_pairs_are_named():
    rng = np.random.default_rng(5)
    baseline = 5 * paper_baseline(rng)
    i, j = divmod(int(baseline.argmax()), 10)
    silenced, lost = baseline * (np.arange(10) != 3)[:, None], baseline * (baseline < baseline.max())
    found = [suspects(simulate(rng, baseline, rates, 100))[0] for rates in (1.2 * baseline, silenced, lost)]
    assert [(s.kind, s.source, s.destination, s.change) for s in found] == [
        ("volume", None, None, "rose"),
        ("node", 3, None, "vanished"),
        ("pair", i, j, "vanished"),
    ]


def test_a_new_pair_is_named_in_a_large_sparse_network():
    rng, baseline = np.random.default_rng(0), ctu_case(0, CtuSize(20, 400, 1200, 0, 0), False).baseline
    i, j = np.flatnonzero(baseline.sum(1) > 1)[-1], np.flatnonzero(baseline.sum(0) > 1)[-5]
    rates = baseline.copy()
    rates[i, j] += 15
    first = suspects(simulate(rng, baseline, rates, 20, meters=10))[0]
    assert (first.source, first.destination) == (i, j)


def scaled_up(seed, factors, size=5):
    """Every pair is observed, on a baseline of 4. Gives the suspects, and the mean count of each pair."""
    rng = np.random.default_rng(seed)
    baseline = np.pad(4.0 * (1 - np.eye(5)), (0, size - 5))
    rates = baseline.copy()
    for where, factor in factors:
        rates[where] *= factor
    counts = rng.poisson(rates, (50, size, size))
    pairs = np.argwhere(baseline)
    window = Observations(counts.sum(2), counts.sum(1), pairs=pairs, pair_counts=counts[:, baseline > 0])
    return assess(window, baseline, 0.05, 0).suspects, counts.mean(0)


@pytest.mark.parametrize(
    ("factors", "size"),
    [
        pytest.param([(0, 3), ((0, 1), 1 / 3)], 5, id="a node but for one pair"),
        pytest.param([(0, 3), ((0, 1), 3)], 5, id="a node and one pair still more"),
        pytest.param([(0, 3), ((0, 1), 0)], 5, id="a node with one pair gone"),
        pytest.param([(0, 3), (np.s_[:, 2], 2)], 5, id="a sender and a receiver"),
        pytest.param([(np.s_[:], 2), (3, 2), ((0, 1), 3)], 5, id="the volume, a node and a pair"),
        pytest.param([(0, 3), ((0, 1), 3)], 120, id="a large network"),
    ],
)
def test_suspects_that_share_traffic_agree_with_the_meters(factors, size):
    found, means = scaled_up(0, factors, size)
    assert any(suspect.kind != "pair" for suspect in found)
    for suspect in found:
        read = means[tuple(slice(None) if end is None else end for end in (suspect.source, suspect.destination))].sum()
        assert suspect.estimated == pytest.approx(read, abs=0.01)
        margin = 1.96 * np.sqrt(max(read, suspect.expected) / 50)
        assert suspect.interval[1] == pytest.approx(read + margin, abs=0.02)
        assert suspect.change == ("rose" if read > suspect.expected else "fell" if read else "vanished")


def test_a_pair_that_stayed_as_it_was_is_no_suspect_beside_its_node():
    lists = [scaled_up(seed, [(0, 3), ((0, 1), 1 / 3)])[0] for seed in range(20)]
    named = sum(any((suspect.source, suspect.destination) == (0, 1) for suspect in found) for found in lists)
    assert within_binomial(named, 20, 0.0, 0.05)


def test_the_search_never_chooses_explanations_that_the_meters_cannot_tell_apart():
    """Several new pairs are ruled out here, so some overlaps are 1e9 times the others and rounding is large."""
    case = paper_case(393, "rates", observed=0.2)
    with threadpool_limits(1):
        suspects = detect(case.observations, case.baseline).suspects
    assert suspects
    assert all(suspect.interval[1] - suspect.interval[0] < 5 for suspect in suspects)
