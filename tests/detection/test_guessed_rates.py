"""Mean rates from totals are the gravity model's guesses, and a pair's own counts must not be held to them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from levels import assert_level

import jaxnet
from jaxnet import Observations, Rates
from jaxnet.detection.assessment import assess

RATES = np.array([[0, 9, 1, 1], [1, 0, 1, 9], [9, 1, 0, 1], [1, 1, 9, 0.0]])
EVERY_PAIR = np.argwhere(RATES).tolist()


def window(counts, pairs=()):
    if not pairs:
        return Observations(counts.sum(2), counts.sum(1))
    source, destination = np.transpose(pairs)
    return Observations(counts.sum(2), counts.sum(1), pairs=pairs, pair_counts=counts[:, source, destination])


def draw(seed, bins, rates=RATES):
    return np.random.default_rng(seed).poisson(rates, (bins, 4, 4)).astype(float)


def as_stored(rates):
    """What a file keeps of them."""
    return Rates(rates.rates, rates.nodes, history=rates.history)


def has_note(result):
    return any("are guesses" in note for note in result.notes)


def test_the_level_holds_when_the_window_observes_pairs_that_the_history_did_not():
    alarms = 0
    for seed in range(160):
        baseline = Rates.from_history(window(draw([seed, 0], 500), [(1, 3)] * (seed % 2)))
        clean = window(draw([seed, 1], 50), EVERY_PAIR if seed % 3 else [(0, 1)])
        alarms += assess(clean, as_stored(baseline), 0.2, seed, explain=False).p_value <= 0.2
    assert_level(alarms, 160, 0.2, least=0.1)


@pytest.mark.parametrize("test", ["score", "chi2"])
def test_the_verdict_is_that_of_the_totals_even_after_a_history_with_gaps(test):
    history = window(draw(0, 500))
    history.egress[:7, 0] = history.ingress[:3, 2] = np.nan
    baseline, counts = Rates.from_history(history), draw(1, 50)
    with_pair, without = (jaxnet.detect(window(counts, pairs), baseline, test=test) for pairs in ([(0, 1)], []))
    assert with_pair.p_value == without.p_value > 0.05
    assert has_note(with_pair) and not has_note(without)


def test_the_estimate_still_uses_the_pair():
    counts = draw(1, 50)
    result = jaxnet.detect(window(counts, [(0, 1)]), Rates.from_history(window(draw(0, 500))), method="mre")
    assert result.estimate.rates[0, 1] == pytest.approx(counts[:, 0, 1].mean())


@pytest.mark.parametrize("kept", [lambda rates: rates, as_stored], ids=["in memory", "stored"])
@pytest.mark.parametrize(("pairs", "unit"), [([(0, 1)], 1.0), (EVERY_PAIR, 1.0), (EVERY_PAIR, 1.001)])
def test_a_measured_pair_is_still_tested(kept, pairs, unit):
    rerouted = RATES.copy()
    rerouted[[0, 2, 0, 2], [1, 3, 3, 1]] += [-4, -1, 4, 1]
    baseline = kept(Rates.from_history(window(unit * draw(0, 500), pairs)))
    found = assess(window(draw(1, 50, rerouted), [(0, 1)]), baseline, 0.05, 0)
    assert found.p_value == 0.001 and not has_note(found)


def test_a_rates_file_from_totals_passes_its_own_clean_records(cli):
    counts = draw(0, 200)
    day, source, destination = np.nonzero(counts)
    times = pd.date_range("2024-01-01", periods=200)[day]
    rows = {"time": times, "source": source, "destination": destination, "count": counts[counts > 0]}
    Path("counts.csv").write_text(pd.DataFrame(rows).to_csv(index=False))
    assert "--observe 1" in cli("learn", "counts.csv", "--observe", 0, "--out", "rates.csv").err
    run = cli("detect", "counts.csv", "--baseline", "rates.csv", "--fail-on-anomaly")
    assert run.status == 0 and "12 observed pair(s) are guesses" in " ".join(run.out.split())
    assert "guesses" not in cli("learn", "counts.csv", "--out", "rates.csv").err


def test_only_the_links_that_the_history_read_are_tested():
    def with_links(counts, links):
        flows = np.transpose([sum(counts[:, i, j] for i, j in link) for link in links])
        return Observations(counts.sum(2), counts.sum(1), flows, links)

    read, new = [(0, 1), (2, 3)], [(2, 0), (3, 2)]
    baseline, counts = Rates.from_history(with_links(draw(0, 500), [read])), draw(1, 50)
    both, one = (assess(with_links(counts, links), baseline, 0.05, 0) for links in ([new, read], [read]))
    assert min(both.p_value, one.p_value) > 0.05
    assert "1 link meter(s) are guesses" in both.notes[0] and not one.notes
    rerouted = RATES.copy()
    rerouted[[0, 3, 0, 3], [1, 2, 2, 1]] += [-4, -4, 4, 4]
    assert assess(with_links(draw(1, 50, rerouted), [new, read]), baseline, 0.05, 0).p_value == 0.001
