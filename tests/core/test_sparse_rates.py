import numpy as np
import pytest
from memory import peak_below
from scipy import sparse

from jaxnet import InputError, Observations, Rates

NAMES = ["a", "b", "c"]
RATES = np.array([[0, 5, 0], [20, 0, 7], [2, 40, 0.0]])
COUNTS = np.random.default_rng(0).poisson(RATES, (8, 3, 3)).astype(float)


def window(counts=COUNTS, **more):
    return Observations(counts.sum(2), counts.sum(1), start="2024-01-01", bin="1d", **more)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, np.asfortranarray, sparse.csc_matrix, sparse.dok_array])
def test_every_form_of_a_matrix_is_checked_and_loses_its_diagonal(form):
    listed = Rates(form(RATES + np.diag([1, np.nan, -1])), NAMES).usual_rates()
    assert (listed.cells.tolist(), listed.values.tolist()) == ([1, 3, 5, 6, 7], [5, 20, 7, 2, 40])
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(InputError, match=f"'b' -> 'c' is {bad}"):
            Rates(form(np.where(RATES == 7, bad, RATES)), NAMES)
    with pytest.raises(InputError, match=r"shape \(2, 3\)"):
        Rates(form(RATES[:2]), NAMES)


def test_rates_are_matched_by_name_and_scaled_with_their_history():
    rates = Rates(RATES, NAMES, "1h", history=48)
    data = window(nodes=["c", "new", "b"])
    listed = rates.problem_for(data).baseline
    assert (listed.cells.tolist(), listed.values.tolist()) == ([2, 6], [24 * 40, 24 * 7])
    assert (rates.problem_for(data).history, Rates(RATES, NAMES).problem_for(data).history) == (2, None)


def test_an_edit_to_the_array_counts():
    rates = Rates(RATES, NAMES)
    rates.rates[0, 2] = 3
    rates.rates *= 2
    assert rates.rates_for(window(nodes=NAMES))[0].tolist() == [0, 10, 6]


@pytest.mark.parametrize("history", [0, -1, np.nan, np.inf, "10", True])
def test_a_bad_history_is_refused(history):
    with pytest.raises(InputError, match="history is"):
        Rates(RATES, NAMES, history=history)


def test_cells_beyond_32_bits_cost_only_the_pairs():
    size, last = 60_000, 59_999
    with peak_below(60):
        matrix = sparse.coo_array(([3.0], np.array([[last], [last - 1]], np.int32)), (size, size))
        silent = np.zeros((1, size))
        data = Observations(silent, silent, [[6.0]], [[(last, last - 1, 2)]], nodes=range(size))
        cell = last * size + last - 1
        assert Rates(matrix, range(size)).problem_for(data).baseline.cells.tolist() == [cell]
        data.egress[0, last] = data.ingress[0, last - 1] = 3
        assert Rates.from_history(data).usual_rates().cells.tolist() == [cell]


def test_routes_survive_growing_past_32_bits():
    routes = sparse.csr_array(([1.0], np.array([[0], [39_999 * 40_000]], np.int32)), (1, 40_000**2))
    wider = Observations(flows=[[1.0]], routes=routes).including(range(60_000))
    assert wider.routes.indices.tolist() == [39_999 * 60_000]


def test_the_history_counts_only_the_bins_used():
    counts, shown = COUNTS.copy(), ~np.eye(3, dtype=bool)
    counts[5] = np.nan
    rates = Rates.from_history(
        window(counts, pairs=np.argwhere(shown), pair_counts=counts[:, shown]), ignore=["2024-01-01"]
    )
    np.testing.assert_allclose(rates.rates, np.nanmean(counts[1:], axis=0))
    assert (rates.history, rates.bin.days) == (6, 1)
    with pytest.raises(InputError, match="nothing to learn"):
        Rates.from_history(window(counts)[5:6])


def test_gravity_shares_out_only_what_the_observed_pairs_leave():
    counts = np.random.default_rng(1).poisson(3, (8, 5, 5)) * (1.0 - np.eye(5))
    counts[:, 0] = [0, 1e6, 0, 0, 0]
    rates = Rates.from_history(window(counts, pairs=[(0, 1), (2, 3)], pair_counts=counts[:, [0, 2], [1, 3]])).rates
    means = counts.mean(0)
    assert rates[0].tolist() == [0, 1e6, 0, 0, 0] and rates[2, 3] == means[2, 3]
    np.testing.assert_allclose([rates.sum(0), rates.sum(1)], [means.sum(0), means.sum(1)], atol=1e-6, rtol=0)


def test_too_many_gravity_pairs_are_refused_before_they_are_made():
    busy = np.ones((1, 20_000))
    with peak_below(20), pytest.raises(InputError, match="20,000 senders.*--max-nodes"):
        Rates.from_history(Observations(busy, busy))
