import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxnet
from jaxnet import InputError, Observations
from jaxnet.core.baselines.convert import as_baseline

NAMES = ["a", "b", "c"]
RATES = np.array([[0, 5, 1], [20, 0, 7], [2, 40, 0.0]])
COUNTS = np.random.default_rng(0).poisson(RATES, (6, 3, 3)).astype(float)
SENT, RECEIVED = COUNTS.sum(2), COUNTS.sum(1)
DAYS = pd.date_range("2024-01-01", periods=6)
EGRESS, INGRESS = (pd.DataFrame(side, DAYS, NAMES) for side in (SENT, RECEIVED))
BASELINE = pd.DataFrame(RATES, NAMES, NAMES)
KINDS = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.from_pandas(frame.reset_index()),
    "arrow": lambda frame: pa.table(dict(frame.reset_index().items())),
}


def matched(baseline, observations):
    rates = as_baseline(baseline)
    rates.cover(observations)
    return rates.rates_for(observations)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_rows_columns_and_the_baseline_are_aligned_by_name(kind):
    window = Observations(kind(EGRESS), kind(INGRESS[["c", "a", "b"]].iloc[::-1]))
    assert window.nodes == NAMES
    np.testing.assert_array_equal(window.ingress, RECEIVED)
    np.testing.assert_array_equal(matched(kind(BASELINE.loc[["b", "c", "a"], ["c", "a", "b"]]), window), RATES)


def test_nodes_set_the_order_and_integers_match_their_text():
    window = Observations(EGRESS.set_axis([7, 8, 9], axis=1), INGRESS.set_axis(list("789"), axis=1), nodes=[9, "7", 8])
    np.testing.assert_array_equal(window.totals, np.hstack([SENT[:, [2, 0, 1]], RECEIVED[:, [2, 0, 1]]]))


@pytest.mark.filterwarnings("ignore:.*matched by position")
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("nodes", [NAMES, [2, 0, 1], [1, 2, 3]])
def test_frames_that_nobody_labelled_go_by_position(frame, nodes):
    window = Observations(frame(SENT), frame(RECEIVED), nodes=nodes)
    np.testing.assert_array_equal(window.totals, np.hstack([SENT, RECEIVED]))
    np.testing.assert_array_equal(matched(frame(RATES), window), RATES)


def test_default_labels_beside_names_go_by_position_and_beside_their_permutation_by_name():
    window = Observations(pd.DataFrame(SENT), INGRESS)
    assert window.nodes == NAMES and (window.egress == SENT).all()
    window = Observations(pd.DataFrame(SENT)[[2, 0, 1]], pd.DataFrame(RECEIVED))
    assert window.nodes == [2, 0, 1] and (window.ingress == RECEIVED[:, [2, 0, 1]]).all()
    np.testing.assert_array_equal(matched(pd.DataFrame(RATES), window), RATES[[2, 0, 1]][:, [2, 0, 1]])


def test_missing_values_are_unknown_readings():
    egress = EGRESS.astype("Int64")
    egress.iloc[1, 2] = pd.NA
    assert np.argwhere(np.isnan(Observations(egress, INGRESS).egress)).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"ingress": INGRESS.rename(columns={"c": "C"})},
            "'C' is in the columns of ingress.*'c' is in the columns of e",
        ),
        ({"ingress": INGRESS[["a", "b", "b"]]}, "'b' is listed twice in the columns of ingress"),
        ({"nodes": ["a", "b", "z"]}, "'c' is in the columns of egress but not in nodes"),
        ({"ingress": INGRESS.shift(freq="1D")}, "2024-01-07.* in the rows of ingress"),
        ({"ingress": INGRESS.iloc[[0, 0, 1, 2, 3, 4]]}, "2024-01-01.* twice in the rows of ingress"),
        ({"pair_counts": pd.DataFrame({("a", "z"): np.zeros(6)})}, "unknown node 'z'"),
        (
            {"pair_counts": pd.DataFrame(0.0, DAYS, ["a->b", "b->a"]), "pairs": [(0, 2), (1, 0)]},
            "'a->b' is in the columns of pair_c",
        ),
        (
            {"flows": pd.DataFrame(0.0, DAYS, ["x", "z"]), "routes": [[(0, 1)], [(1, 0)]], "meters": ["y", "z"]},
            "'x' is in the columns",
        ),
        ({"egress": EGRESS.assign(a="many")}, "egress must be a table of numbers"),
    ],
)
def test_a_label_that_does_not_match_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Observations(**{"egress": EGRESS, "ingress": INGRESS, **arguments})


def test_labels_with_none_in_common_go_by_position_and_are_named_in_a_warning():
    with pytest.warns(UserWarning, match="'in_a', 'in_b', 'in_c' are in the columns of ingress.*by position"):
        window = Observations(EGRESS, INGRESS.add_prefix("in_"))
    np.testing.assert_array_equal(window.ingress, RECEIVED)


def test_flows_follow_meters_or_a_labelled_routing_matrix():
    flows = pd.DataFrame({"y": COUNTS[:, 2, 1] / 2, "x": COUNTS[:, 0, 1]}, DAYS)
    routes = pd.DataFrame({"c->b": [0, 0.5], "a->b": [1, 0], "a->a": [1, 0]}, ["x", "y"])
    listed = Observations(EGRESS, INGRESS, flows, [[(0, 1)], [(2, 1, 0.5)]], meters=["x", "y"])
    for window in (listed, Observations(EGRESS, INGRESS, flows, routes)):
        np.testing.assert_array_equal(window.flows, flows[window.meters])
        np.testing.assert_array_equal(window.routes @ COUNTS.reshape(6, 9).T, window.flows.T)
    assert Observations(flows=flows, routes=routes).nodes == ["c", "b", "a"]


@pytest.mark.parametrize("labels", [[("c", "b"), ("a", "b")], ["c->b", "a -> b"], [(2, 1), (0, 1)]])
def test_pair_counts_follow_their_pairs(labels):
    counts = pd.DataFrame(dict(zip(labels, [COUNTS[:, 2, 1], COUNTS[:, 0, 1]], strict=True)), DAYS)
    window = Observations(EGRESS, INGRESS, pairs=[(0, 1), (2, 1)], pair_counts=counts)
    np.testing.assert_array_equal(window.pair_counts.toarray(), COUNTS[:, [0, 2], 1])


def test_labelled_pair_counts_need_no_pairs():
    counts = pd.DataFrame({("c", "b"): COUNTS[:, 2, 1]})
    assert Observations(EGRESS, INGRESS, pair_counts=counts).pairs.tolist() == [[2, 1]]


def test_a_labelled_baseline_serves_observations_with_no_names():
    window = Observations(SENT, RECEIVED)
    np.testing.assert_array_equal(matched(BASELINE[["c", "a", "b"]], window), RATES)
    np.testing.assert_array_equal(matched(pd.DataFrame(RATES).loc[[2, 0, 1], [1, 2, 0]], window), RATES)
    np.testing.assert_array_equal(matched(pd.DataFrame(RATES, columns=[10, 20, 30]), window), RATES)
    with pytest.raises(InputError, match=r"shape \(2, 2\); 3 nodes"):
        matched(BASELINE.iloc[:2, :2], window)


def test_a_baseline_may_be_a_list_of_pairs():
    rows = pd.DataFrame({"source": ["c", "a"], "destination": ["a", "c"], "rate": [2, 1], "bin": "1h", "history": 48})
    window = Observations(EGRESS, INGRESS, bin="1d")
    np.testing.assert_array_equal(matched(rows, window), [[0, 0, 24], [0, 0, 0], [48, 0, 0]])
    assert as_baseline(rows).problem_for(window).history == 2
    assert jaxnet.Rates(rows, NAMES).rates[2, 0] == 2


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        (BASELINE.rename(index={"c": "z"}, columns={"c": "z"}), "'z' is in the baseline but not.*'c' is in the obs"),
        (BASELINE.iloc[:2, :2], "'c' is in the observations but not in the baseline"),
        (BASELINE.rename(index={"c": "z"}), "'c' is in the baseline's columns but not in the baseline's rows"),
        (BASELINE.iloc[[0, 1, 1]], "'b' is listed twice in the baseline's rows"),
        (pd.DataFrame({"source": ["a", "a"], "destination": "b", "rate": 1}), "'a' -> 'b' twice"),
        (pd.DataFrame({"source": ["a"], "destination": "z", "rate": 1}), "'z' is in the baseline"),
    ],
)
def test_a_baseline_label_that_does_not_match_is_named(baseline, message):
    with pytest.raises(InputError, match=message):
        jaxnet.Monitor(baseline).update(Observations(EGRESS, INGRESS))


def test_records_may_bring_a_node_that_a_baseline_frame_lacks():
    records = pd.DataFrame({"time": DAYS[:2], "source": ["a", "new"], "destination": "b"})
    window = jaxnet.read(records, "1d", baseline=BASELINE)
    assert window.nodes == [*NAMES, "new"]
    np.testing.assert_array_equal(matched(BASELINE, window), np.pad(RATES, (0, 1)))


@pytest.mark.parametrize("window", [Observations(EGRESS, INGRESS), Observations(SENT, RECEIVED)])
def test_a_monitor_takes_a_frame_and_keeps_its_labels_across_a_save(window, tmp_path):
    jaxnet.Monitor(BASELINE[["c", "a", "b"]]).save(tmp_path / "state")
    assert jaxnet.Monitor.load(tmp_path / "state").update(window[:2]) == jaxnet.Monitor(RATES).update(window[:2])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", [int, str])
@pytest.mark.parametrize("name", [int, str])
def test_sorted_ids_are_matched_by_name(label, name, tmp_path):
    ids, nodes = [label(node) for node in (2, 0, 1)], [name(node) for node in (2, 0, 1)]
    baseline = pd.DataFrame(RATES, ids, ids).sort_index().sort_index(axis=1)
    window = Observations(SENT, RECEIVED, nodes=nodes)
    np.testing.assert_array_equal(matched(baseline, window), RATES)
    np.testing.assert_array_equal(jaxnet.Rates(baseline, nodes).rates, RATES)
    jaxnet.Monitor(baseline).save(tmp_path / "state")
    np.testing.assert_array_equal(matched(jaxnet.Monitor.load(tmp_path / "state").baseline, window), RATES)
    sides = [pd.DataFrame(side, columns=ids).sort_index(axis=1) for side in (SENT, RECEIVED)]
    np.testing.assert_array_equal(Observations(*sides, nodes=nodes).totals, window.totals)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("nodes", [NAMES, [1, 2, 3]])
def test_ids_in_order_go_by_position_beside_other_names(nodes):
    baseline = pd.DataFrame(RATES, [0, 1, 2], [0, 1, 2])
    np.testing.assert_array_equal(matched(baseline, Observations(SENT, RECEIVED, nodes=nodes)), RATES)
    np.testing.assert_array_equal(jaxnet.Rates(baseline, nodes).rates, RATES)


def test_default_labels_that_could_be_the_nodes_names_get_a_warning():
    nodes = [2, 0, 1]
    for call in (
        lambda: matched(pd.DataFrame(RATES), Observations(SENT, RECEIVED, nodes=nodes)),
        lambda: jaxnet.Rates(pd.DataFrame(RATES), nodes),
        lambda: Observations(pd.DataFrame(SENT), RECEIVED, nodes=nodes),
    ):
        with pytest.warns(UserWarning, match="default labels.*matched by position"):
            call()
