"""Python programs written against release e4b5c69: their calls, and what they read from the results."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from format_1_traffic import FOLDER, NODES, observations
from matplotlib.figure import Figure
from scipy import sparse
from small_network import RATES, window

import jaxnet
from jaxnet.studies import COMPARATORS, Case, Outcome, paper_case

# What `detect` and `detect_many` took as **settings, with the defaults. `estimate_many` took the last five so.
SETTINGS = {
    "method": "mre-hp",
    "backend": "jax",
    "tol": 1e-4,
    "max_iter": 500,
    "epsilon": None,
    "solver": "newton",
    "start": "auto",
    "compress": True,
    "device": "auto",
}
SUSPECT_COLUMNS = ["kind", "source", "destination", "change", "expected", "estimated", "low", "high", "p_value"]

FITS = {
    "estimate": lambda **settings: jaxnet.estimate(window(surge=True), RATES, **settings),
    "estimate_many": lambda **settings: jaxnet.estimate_many([window(surge=True)], RATES, **settings)[0],
    "detect": lambda **settings: jaxnet.detect(window(surge=True), RATES, **settings).estimate,
    "detect_many": lambda **settings: jaxnet.detect_many([window(surge=True)], RATES, **settings)[0].estimate,
}


@pytest.fixture(scope="module")
def detection():
    return jaxnet.detect(window(surge=True), RATES)


@pytest.fixture(scope="module")
def verdicts():
    """A verdict for each day up to the surge on web -> mail."""
    return jaxnet.Monitor().update(observations("totals")[:62])


@pytest.fixture(scope="module")
def advice():
    return jaxnet.advise(jaxnet.Rates(RATES, NODES), 2)


def leading_columns(frame, count):
    return list(frame.columns[:count])


def test_the_package_has_a_version_and_its_error_is_a_value_error():
    assert isinstance(jaxnet.__version__, str)
    assert issubclass(jaxnet.InputError, ValueError)


def test_observations_by_position_and_their_attributes():
    egress = [[5, 4, 3], [6, np.nan, 2]]
    ingress = [[3, 4, 5], [2, 3, 4]]
    routes = [[(0, 1), ("c", "a", 0.5)]]
    found = jaxnet.Observations(
        egress, ingress, [[2], [3]], routes, [(1, 2)], [[1], [0]], list("abc"), "2024-03-01", "1h", meters=["trunk"]
    )
    assert (len(found), found.n_bins, found.n_nodes) == (2, 2, 3)
    assert (found.nodes, found.meters, found.notes) == (["a", "b", "c"], ["trunk"], [])
    assert (found.start, found.bin) == (datetime(2024, 3, 1), timedelta(hours=1))
    assert (found.exhaustive, found.pooled) == (False, None)
    np.testing.assert_array_equal(found.egress, egress)
    np.testing.assert_array_equal(found.ingress, ingress)
    np.testing.assert_array_equal(found.totals, np.hstack([egress, ingress, found.flows]))
    assert found.flows.tolist() == [[2], [3]]
    assert found.routes.toarray().tolist() == [[0, 1, 0, 0, 0, 0, 0.5, 0, 0]]
    assert (found.pairs.tolist(), found.cells.tolist()) == ([[1, 2]], [5])
    assert found.pair_counts.toarray().tolist() == [[1], [0]]
    assert found.time(1) == found[1:].start == datetime(2024, 3, 1, 1)
    assert "trunk" in found.meter_name(6)

    wider = found.including(["a", "d"])
    assert wider.nodes == ["a", "b", "c", "d"]
    assert np.isnan(wider.egress[:, 3]).all()


def test_observations_from_sparse_and_masked_tables():
    routes = sparse.csr_array(([1.0], ([0], [1])), (1, 9))
    flows = np.ma.masked_equal([[2], [-1]], -1)
    found = jaxnet.Observations(flows=flows, routes=routes, pairs=[(1, 2)], pair_counts=sparse.csr_array([[1], [0]]))
    assert (found.nodes, found.start, found.bin) == ([0, 1, 2], None, None)
    np.testing.assert_array_equal(found.flows, [[2], [np.nan]])
    assert np.isnan(found.egress).all()


def test_records_list_every_pair_even_those_with_no_traffic():
    records = pd.DataFrame({"time": "2024-03-01", "source": ["a", "b", "c"], "destination": ["b", "c", "a"]})
    read = jaxnet.read(records, "1d")
    counts = dict(zip(map(tuple, read.pairs.tolist()), read.pair_counts.toarray()[0].tolist(), strict=True))
    assert read.exhaustive
    assert counts == {(0, 1): 1, (0, 2): 0, (1, 0): 0, (1, 2): 1, (2, 0): 1, (2, 1): 0}


def test_rates_are_matched_by_name_and_scaled_to_the_bin():
    rates = jaxnet.Rates(RATES[::-1, ::-1] / 24, NODES[::-1], "1h")
    assert (rates.nodes, rates.bin) == (NODES[::-1], timedelta(hours=1))
    assert isinstance(rates.rates, np.ndarray)
    np.testing.assert_allclose(rates.rates, RATES[::-1, ::-1] / 24)
    np.testing.assert_allclose(rates.rates_for(window(surge=False)), RATES)


@pytest.mark.parametrize(
    "baseline",
    [RATES.tolist(), sparse.csr_matrix(RATES), jaxnet.Rates(RATES, NODES)],
    ids=["lists", "sparse", "Rates"],
)
def test_each_form_of_rates_is_a_baseline(baseline, detection):
    found = jaxnet.detect(window(surge=True), baseline)
    assert found.p_value == detection.p_value
    np.testing.assert_allclose(found.estimate.rates, detection.estimate.rates)


@pytest.mark.parametrize("call", FITS)
def test_the_settings_keep_their_defaults(call):
    np.testing.assert_array_equal(FITS[call](**SETTINGS).rates, FITS[call]().rates)


@pytest.mark.parametrize("call", FITS)
def test_the_settings_reach_the_fit(call):
    settings = {"method": "map", "backend": "reference", "device": "cpu", "compress": False}
    stopped = FITS[call](**settings, epsilon=1.0, tol=0.0, max_iter=3)
    assert (stopped.method, stopped.iterations, stopped.converged) == ("map", 3, False)
    assert stopped.status != "converged"
    held = FITS[call](**settings, epsilon=np.full((4, 4), 1e9))
    np.testing.assert_allclose(held.rates, RATES, rtol=1e-3)


@pytest.mark.parametrize("call", FITS)
@pytest.mark.parametrize("name", ["method", "backend", "solver", "start", "device"])
def test_an_unknown_choice_is_an_input_error(call, name):
    with pytest.raises(jaxnet.InputError, match=name):
        FITS[call](**{name: "unheard-of"})


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "mre", "start": "cvxpy"},
        {"method": "mre", "start": "structured"},
        {"method": "mlem", "backend": "reference"},
        {"method": "rand-hp", "backend": "reference", "max_iter": 20},
        pytest.param({"method": "mre-hp", "solver": "lbfgs"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_each_choice_fits_the_totals(settings):
    fit = FITS["estimate"](**settings)
    assert fit.method == settings["method"]
    assert fit.rates.sum() == pytest.approx(window(surge=True).egress.sum(axis=1).mean(), rel=0.1)
    assert (fit.epsilon is None) == (fit.method == "mre")


@pytest.mark.slow
def test_the_joint_estimator_gives_standard_errors():
    fit = FITS["estimate"](method="joint")
    assert fit.epsilon is None
    assert fit.standard_errors.shape == (4, 4)
    assert leading_columns(fit.to_frame(), 5) == ["source", "destination", "baseline", "rate", "standard_error"]


@pytest.mark.parametrize("test", ["score", "chi2", pytest.param("bootstrap", marks=pytest.mark.slow)])
def test_each_test_by_position(test):
    found = jaxnet.detect(window(surge=True), RATES, 0.1, test, 3, draws=19)
    assert (found.alpha, found.test) == (0.1, test)
    assert found.p_value == (found.paper_p_value if test == "chi2" else 1 / 20)


def test_a_batch_takes_a_baseline_and_a_seed_for_each_window_and_an_executor():
    windows = [window(surge=False), window(surge=True)]
    baselines = [RATES, jaxnet.Rates(RATES, NODES)]
    batch = {"executor": None, "progress": False, "start": "cvxpy"}
    found = jaxnet.detect_many(windows, baselines, 0.01, "score", [1, 2], draws=999, method="mre", **batch)
    assert [result.anomalous for result in found] == [False, True]
    with ThreadPoolExecutor(1) as executor:
        fits = jaxnet.estimate_many(
            windows, baselines, "mre", "jax", 1e-4, 500, [1, 2], **batch | {"executor": executor}
        )
    assert isinstance(found, list)
    assert isinstance(fits, list)
    np.testing.assert_allclose([fit.rates for fit in fits], [result.estimate.rates for result in found])


def test_a_detection(detection):
    assert isinstance(detection, jaxnet.Detection)
    assert detection.anomalous is True
    assert (detection.p_value, detection.alpha, detection.test) == (0.001, 0.05, "score")
    assert detection.divergence == pytest.approx(detection.psi / 4)
    assert detection.paper_anomalous is (detection.paper_p_value <= 0.05)
    assert isinstance(detection.suspects, list)
    assert {type(note) for note in detection.notes} == {str}
    assert set(detection.seconds) >= {*detection.estimate.seconds, "test"}
    assert leading_columns(detection.to_frame(), 9) == SUSPECT_COLUMNS


def test_a_timeline(detection):
    times, observed, expected, low, high = detection.timeline
    assert detection.timeline._fields == ("times", "observed", "expected", "low", "high")
    assert times == [datetime(2024, 1, day) for day in (1, 2, 3, 4)]
    np.testing.assert_allclose(observed, window(surge=True).egress.sum(axis=1))
    np.testing.assert_allclose(expected, RATES.sum())
    assert ((low < expected) & (expected < high)).all()


def test_a_suspect(detection):
    suspect = detection.suspects[0]
    assert isinstance(suspect, jaxnet.Suspect)
    assert (suspect.kind, suspect.source, suspect.destination, suspect.change) == ("pair", "web", "mail", "rose")
    assert type(suspect.kind) is type(suspect.change) is str
    assert suspect.expected == pytest.approx(80)
    low, high = suspect.interval
    assert 150 < low < suspect.estimated < high < 210
    assert suspect.p_value < 1e-6
    assert (suspect.alternatives, suspect.settled_by) == ((), None)
    assert jaxnet.Suspect(*dataclasses.astuple(suspect)) == suspect


def test_an_estimate(detection):
    fit = detection.estimate
    assert isinstance(fit, jaxnet.Estimate)
    assert (fit.method, fit.status, fit.nodes, fit.standard_errors) == ("mre-hp", "converged", NODES, None)
    assert type(fit.status) is type(fit.method) is str
    assert fit.converged is True
    assert isinstance(fit.iterations, int)
    assert set(fit.seconds) >= {"start", "fit"}
    for matrix in (fit.rates, fit.epsilon, fit.baseline):
        assert isinstance(matrix, np.ndarray)
        assert (matrix.shape, matrix.dtype) == ((4, 4), np.float64)
    np.testing.assert_array_equal(fit.baseline, RATES)
    assert np.unravel_index(np.argmax(fit.rates - RATES), RATES.shape) == (3, 2)
    assert leading_columns(fit.to_frame(), 4) == ["source", "destination", "baseline", "rate"]
    assert fit.to_frame().set_index(["source", "destination"])["rate"]["web", "mail"] == fit.rates[3, 2]


def test_an_estimate_works_as_a_dataclass(detection):
    fit = detection.estimate
    np.testing.assert_array_equal(dataclasses.asdict(fit)["rates"], fit.rates)
    doubled = dataclasses.replace(fit, rates=2 * fit.rates)
    np.testing.assert_allclose(doubled.to_frame()["rate"], 2 * fit.to_frame()["rate"])


def test_rates_edited_in_place_count_as_edited():
    rates = jaxnet.Rates(RATES, NODES)
    rates.rates[3, 2] = 180
    assert rates.rates_for(window(surge=True))[3, 2] == 180


def test_an_estimate_edited_in_place_shows_the_edit():
    fit = FITS["estimate"](method="mre")
    fit.rates[3, 2] = 7
    assert fit.to_frame().set_index(["source", "destination"])["rate"]["web", "mail"] == 7


def test_a_window_with_no_readings_has_no_verdict():
    unknown = np.full((4, 4), np.nan)
    found = jaxnet.detect(jaxnet.Observations(unknown, unknown), RATES, method="mre")
    assert (found.anomalous, found.p_value, found.suspects) == (None, None, [])


def test_verdicts(verdicts):
    assert isinstance(verdicts, list)
    assert [verdict.index for verdict in verdicts] == list(range(62))
    assert [verdict.anomalous is None for verdict in verdicts] == [True] * 28 + [False] * 34
    assert verdicts[0].p_value is None
    surge = verdicts[-1]
    assert isinstance(surge, jaxnet.Verdict)
    assert surge.anomalous is True
    assert surge.time == datetime(2024, 3, 2)
    assert (surge.suspects[0].source, surge.suspects[0].destination) == ("web", "mail")
    low, high = surge.band
    assert low < surge.expected < high < surge.observed
    assert isinstance(surge.notes, list)
    assert leading_columns(surge.to_frame(), 9) == SUSPECT_COLUMNS


def test_a_monitor_streams_and_shows_what_it_has_learned():
    monitor = jaxnet.Monitor(None, 0.01, season="none", ignore=["2024-01-02"])
    assert (monitor.baseline, monitor.alpha, monitor.season, monitor.ignore) == (None, 0.01, "none", ["2024-01-02"])
    assert (monitor.nodes, monitor.learned) == ([], None)
    history = observations("totals")[:32]
    assert next(monitor.stream(history)).index == 0
    assert len(monitor.update(history)) == 31
    assert sorted(monitor.nodes) == NODES
    assert isinstance(monitor.learned, jaxnet.Baseline)


def test_a_monitor_follows_attributes_that_are_set():
    monitor = jaxnet.Monitor()
    monitor.baseline = RATES
    assert monitor.baseline is RATES
    monitor.ignore = ["2024-01-01"]
    monitor.alpha = 0.01
    assert [verdict.anomalous for verdict in monitor.update(window(surge=True)[:3])] == [None, True, False]


def test_a_learned_baseline(tmp_path):
    history = observations("totals")
    baseline = jaxnet.learn(history[:56], "weekly", ignore=[("2024-01-03", "2024-01-05")])
    assert (sorted(baseline.nodes), baseline.bin, baseline.season) == (NODES, timedelta(days=1), "weekly")
    assert isinstance(baseline.rates, np.ndarray)
    monday = baseline.rates_for(history[56:57])
    assert monday.shape == (4, 4)
    assert monday.sum() == pytest.approx(RATES.sum(), rel=0.1)
    baseline.save(str(tmp_path / "baseline.npz"))
    for copy in (jaxnet.Baseline.load(str(tmp_path / "baseline.npz")), pickle.loads(pickle.dumps(baseline))):
        np.testing.assert_array_equal(copy.rates, baseline.rates)
    assert jaxnet.read(FOLDER / "daily.csv", baseline=baseline).bin == baseline.bin


def test_advice(advice):
    assert isinstance(advice, jaxnet.Advice)
    assert (advice.pairs, advice.bins, advice.nodes) == ([("web", "mail"), ("mail", "web")], 100, NODES)
    np.testing.assert_array_equal(advice.baseline, RATES)
    assert np.isnan(advice.detectable.diagonal()).all()
    assert np.nansum(advice.detectable_after) < np.nansum(advice.detectable)
    columns = ["source", "destination", "baseline", "detectable", "detectable_after"]
    assert leading_columns(advice.to_frame(), 5) == columns
    by_position = jaxnet.advise(RATES, 2, 100, window(surge=False), 0.05)
    np.testing.assert_allclose(by_position.detectable, advice.detectable)


@pytest.mark.parametrize("kind", ["detection", "estimate", "verdict", "advice"])
def test_results_print_display_plot_and_pickle(kind, detection, verdicts, advice):
    result = {"detection": detection, "estimate": detection.estimate, "verdict": verdicts[-1], "advice": advice}[kind]
    assert "web" in str(result)
    assert "web" in result._repr_html_()
    assert isinstance(result.plot(), Figure)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).to_frame(), result.to_frame())


@pytest.mark.slow
def test_reports(tmp_path, detection, verdicts):
    jaxnet.write_report(detection, tmp_path / "window.html", notes=["A note of mine."])
    assert "A note of mine." in (tmp_path / "window.html").read_text(encoding="utf-8")
    jaxnet.write_report(verdicts, str(tmp_path / "run.html"), baseline=jaxnet.Rates(RATES, NODES))
    assert "mail" in (tmp_path / "run.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("scenario", ["clean", "rates", "hidden", "vanish"])
def test_a_case_of_the_paper(scenario):
    case = paper_case(0, scenario, 30, 0.25, 5, 1.0)
    window, baseline, rates, hidden, pair_means = case
    assert isinstance(case, Case)
    assert (window.n_bins, window.n_nodes, len(window.pairs)) == (30, 5, 5)
    assert baseline.shape == rates.shape == pair_means.shape == (5, 5)
    assert hidden.shape == (2, 5)
    assert case.anomalous is (scenario != "clean")


@pytest.mark.parametrize("name", ["oracle", "ta-map", "tomogravity", "pca", "l1"])
def test_a_comparator_scores_a_case(name):
    clean = COMPARATORS[name](paper_case(0, "clean", nodes=5))
    changed = COMPARATORS[name](paper_case(0, "rates", nodes=5, size=50))
    assert isinstance(changed, Outcome)
    assert changed.score > clean.score
