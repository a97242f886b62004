"""Release e4b5c69 took data frames as plain tables, by position.

In every case here the positions were right, so it gave the right answer. Frames with the same labels in
different orders are left out: it misread those, and matching them by name corrects a wrong result.
"""

import numpy as np
import pandas as pd
import pytest
from format_1_traffic import NODES
from small_network import RATES, window

import jaxnet

pytestmark = pytest.mark.filterwarnings("ignore:.*matched by position")

TOTALS = window(surge=True)
OTHER_NAMES = ["API server", "Database", "Mail server", "Web server"]


def first_suspect(observations, baseline):
    suspect = jaxnet.detect(observations, baseline, method="mre").suspects[0]
    return suspect.source, suspect.destination


@pytest.mark.parametrize(
    ("egress_labels", "ingress_labels"),
    [
        pytest.param({}, {}, id="default labels"),
        pytest.param({"columns": NODES}, {"columns": NODES}, id="the nodes"),
        pytest.param({"columns": OTHER_NAMES}, {"columns": OTHER_NAMES}, id="other names"),
        pytest.param(
            {"columns": [f"out:{node}" for node in NODES]},
            {"columns": [f"in:{node}" for node in NODES]},
            id="the meters of a totals file",
        ),
        pytest.param({"index": range(4)}, {"index": range(4, 8)}, id="rows cut from one table"),
    ],
)
def test_totals_as_frames(egress_labels, ingress_labels):
    egress = pd.DataFrame(TOTALS.egress, **egress_labels)
    ingress = pd.DataFrame(TOTALS.ingress, **ingress_labels)
    found = jaxnet.Observations(egress, ingress, nodes=NODES)
    assert found.nodes == NODES
    np.testing.assert_array_equal(found.totals, TOTALS.totals)


def test_flows_as_a_frame_take_the_names_in_meters():
    flows = pd.DataFrame({"octets": [1, 2, 3, 4]})
    found = jaxnet.Observations(TOTALS.egress, TOTALS.ingress, flows, [[(0, 1)]], meters=["trunk"])
    assert (found.meters, found.flows.tolist()) == (["trunk"], [[1], [2], [3], [4]])


def test_pair_counts_as_a_frame_follow_pairs():
    counts = pd.DataFrame({"tap": [1, 2, 3, 4]})
    found = jaxnet.Observations(TOTALS.egress, TOTALS.ingress, pairs=[(0, 1)], pair_counts=counts)
    assert (found.pairs.tolist(), found.pair_counts.toarray().tolist()) == ([[0, 1]], [[1], [2], [3], [4]])


@pytest.mark.parametrize("labels", [None, NODES, OTHER_NAMES], ids=["default labels", "the nodes", "other names"])
def test_a_baseline_as_a_frame(labels):
    frame = pd.DataFrame(RATES, index=labels, columns=labels)
    assert first_suspect(TOTALS, frame) == ("web", "mail")
    np.testing.assert_array_equal(jaxnet.Rates(frame, NODES).rates, RATES)
