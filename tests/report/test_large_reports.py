from dataclasses import replace

import numpy as np
import pytest
from memory import peak_below

import jaxnet
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Timeline
from jaxnet.report import html
from jaxnet.report.pages.usual_traffic import rates_with_changes

SIZE = 30_000
NODES = [f"n{at}" for at in range(SIZE)]
SUSPECT = jaxnet.Suspect("pair", "n29999", "n7", 0.0, 40.0, 1e-20, (30.0, 50.0), "appeared")


@pytest.fixture(scope="module")
def fit():
    """Each node sends to the next. One pair has fallen, and one has appeared."""
    cells = np.arange(SIZE - 1) * (SIZE + 1) + 1
    baseline = PairValues(SIZE, cells, np.full(SIZE - 1, 2.0))
    rates = PairValues(SIZE, np.append(cells, 29_999 * SIZE + 7), np.r_[0.5, baseline.values[1:], 40.0])
    errors = PairValues(SIZE, cells[:1], np.array([0.25]), np.nan)
    return jaxnet.Estimate(rates, None, 3, True, "joint", "converged", baseline, NODES, errors, notes=["Take care."])


def test_an_estimate_is_shown_from_its_listed_pairs(fit):
    with peak_below(40):
        lines, frame, figure = str(fit).splitlines(), fit.to_frame(), fit.plot()
    assert [line.split() for line in lines[4:6]] == [["n29999", "->", "n7", "0", "40"], ["n0", "->", "n1", "2", "0.5"]]
    assert lines[6:] == ["", "Notes", "  1. Take care."]
    assert len(frame) == SIZE and frame.iloc[0].tolist() == ["n0", "n1", 2.0, 0.5, 0.25]
    assert frame["standard_error"].isna().sum() == SIZE - 1
    change = figure.axes[2].images[0].get_array()
    assert (change.shape, change.min(), change.max()) == ((30, 30), -1.5, 40)


def test_reports_cost_only_the_listed_pairs(fit, tmp_path, monkeypatch):
    # Drawing the figures does not depend on the network, and is slow while memory is traced.
    monkeypatch.setattr(html, "_data_url", lambda figure: "data:image/png")
    line = Timeline([None], *np.ones((4, 1)))
    result = jaxnet.Detection(True, 0.001, 0.05, "score", 1.0, 1.0, True, 0.01, fit, [SUSPECT], [], line)
    verdict = jaxnet.Verdict(None, True, 0.001, [SUSPECT], 2.0, 1.0, (0.0, 3.0))
    baseline = jaxnet.Rates(fit.sparse_rates, NODES)
    with peak_below(80):
        jaxnet.write_report(result, tmp_path / "window.html")
        jaxnet.write_report([verdict], tmp_path / "run.html", baseline=baseline)
        assert "< 1e-15" in str(result)
    for name, pictures in (("window.html", 3), ("run.html", 2)):
        assert (tmp_path / name).read_text().count("data:image/png") == pictures


def test_a_nodes_change_is_shared_among_its_pairs():
    rates = PairValues.from_matrix(np.array([[0, 1, 3], [2, 0, 0], [0, 0, 0.0]]))
    node = replace(SUSPECT, kind="node", source="a", destination=None, expected=4.0, estimated=12.0)
    changed = rates_with_changes(rates, ["a", "b", "c"], [node, replace(node, kind="hidden"), SUSPECT])
    assert changed.dense.tolist() == [[0, 3, 9], [2, 0, 0], [0, 0, 0]]
