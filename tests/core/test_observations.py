import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import jaxnet
from jaxnet.estimation.trials import Trial
from jaxnet.studies.simulation import paper_case

ONES = np.ones((4, 3))
NAMES = ["a", "b", "c"]


def changed(value):
    table = ONES.copy()
    table[2, 1] = value
    return table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"egress": changed(-1)}, "egress of node 'b' is -1 in bin 2"),
        ({"ingress": changed(np.inf)}, "ingress of node 'b' is inf in bin 2"),
        ({"egress": np.ones((4, 2))}, r"egress has shape \(4, 2\)"),
        ({"egress": np.ones(3)}, "one row for each bin"),
        ({"ingress": np.ones((5, 3))}, "numbers of rows"),
        ({"pairs": [("a", "z")], "pair_counts": np.zeros((4, 1))}, "unknown node 'z'"),
        ({"pairs": [(0, 3)], "pair_counts": np.zeros((4, 1))}, "unknown node 3"),
        ({"pairs": [(1, 1)], "pair_counts": np.zeros((4, 1))}, "'b' to itself"),
        ({"pairs": [(0, 1), (0, 1)], "pair_counts": np.zeros((4, 2))}, "twice"),
        ({"pairs": [(0, 1)], "pair_counts": [[0], [0], [0], [2]]}, "'a' -> 'b' add up to 2 in bin 3.*node 'a'"),
        ({"flows": np.ones((4, 1)), "routes": [[(0, 1, -1)]]}, "weight -1"),
        ({"flows": np.ones((4, 1))}, "go together"),
        ({"start": "2024-01-01", "bin": "1 month"}, "not a bin width"),
    ],
)
def test_bad_readings_are_named(arguments, message):
    with pytest.raises(jaxnet.InputError, match=message):
        jaxnet.Observations(**{"egress": ONES, "ingress": ONES, "nodes": NAMES, **arguments})


def test_a_bad_baseline_is_named():
    with pytest.raises(jaxnet.InputError, match="'a' -> 'b' is -1"):
        jaxnet.estimate(jaxnet.Observations(ONES, ONES, nodes=NAMES), -np.ones((3, 3)))


def test_routes_as_lists_and_as_a_matrix_are_the_same():
    listed = jaxnet.Observations(None, None, flows=np.ones((4, 1)), routes=[[(0, 1), (2, 0, 0.5)]])
    matrix = jaxnet.Observations(
        None, None, flows=np.ones((4, 1)), routes=sparse.csr_array([[0, 1, 0, 0, 0, 0, 0.5, 0, 0]])
    )
    assert listed.nodes == matrix.nodes == [0, 1, 2]
    assert (listed.routes != matrix.routes).nnz == 0


def test_an_unknown_pair_count_makes_only_its_own_totals_unknown():
    window = jaxnet.Observations(ONES, ONES, pairs=[(0, 1)], pair_counts=[[1], [np.nan], [0], [1]])
    problem = Trial(window, np.ones((3, 3)), 0).problem()
    assert np.argwhere(np.isnan(problem.readings)).tolist() == [[1, 0], [1, 4], [1, 6]]
    assert problem.readings[0].tolist() == [0, 1, 1, 1, 0, 1, 1]


def test_days_follow_the_local_clock_and_hours_keep_their_length():
    import pandas as pd

    start = pd.Timestamp("2024-11-03", tz="America/New_York")
    assert jaxnet.Observations(ONES, ONES, start=start, bin="1d").time(1).isoformat() == "2024-11-04T00:00:00-05:00"
    assert jaxnet.Observations(ONES, ONES, start=start, bin="1h")[2:].time(0).isoformat() == "2024-11-03T01:00:00-05:00"


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.3, 1.0]))
def test_every_form_of_the_operator_agrees(seed, observed):
    case = paper_case(seed, "rates", 3, observed, nodes=5)
    window, rng = case.observations, np.random.default_rng(seed)
    problem = Trial(window, case.baseline, 0).problem()
    cells = problem.cells_in_play()
    rates, values = rng.random(len(cells)), rng.random(problem.n_meters)
    totals = np.vstack([np.repeat(np.eye(5), 5, axis=1), np.tile(np.eye(5), 5), window.routes.toarray()])
    totals[:, window.cells] = 0
    dense = np.vstack([totals, np.eye(25)[problem.direct]])[:, cells]
    np.testing.assert_array_equal(problem.matrix(cells).toarray(), dense)
    np.testing.assert_allclose(problem.loads(cells, rates), dense @ rates)
    np.testing.assert_allclose(problem.gather(cells, values), dense.T @ values)
    np.testing.assert_allclose(dense @ case.pair_means.ravel()[cells], problem.means, atol=1e-12)
