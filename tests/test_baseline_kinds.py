"""Every public call takes every kind of baseline, and the kinds that hold the same rates give the same result."""

import inspect
import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import counts_csv
from scipy import sparse

import jaxnet

NAMES = ["n0", "n1", "n2", "n3"]
RATES = np.array([[0, 30, 8, 0], [12, 0, 25, 6], [5, 40, 0, 18], [22, 0, 9, 0.0]])
SURGE = ("pair", "n1", "n3")
ELSEWISE = [2, 0, 3, 1]


def draw(seed, bins):
    return np.random.default_rng(seed).poisson(RATES, (bins, 4, 4))


def totals(counts, start):
    return jaxnet.Observations(counts.sum(2), counts.sum(1), nodes=NAMES, start=start, bin="1d")


def shuffled_frame():
    return pd.DataFrame(RATES, NAMES, NAMES).iloc[ELSEWISE, ::-1]


def pair_rows():
    source, destination = np.nonzero(RATES)
    names = np.array(NAMES)
    return pd.DataFrame({"source": names[source], "destination": names[destination], "rate": RATES[RATES > 0]})


EXACT = {
    "array": RATES.copy,
    "integer array": lambda: RATES.astype(int),
    "JAX array": lambda: jnp.asarray(RATES),
    "nested lists": RATES.tolist,
    "nested tuples": lambda: tuple(map(tuple, RATES)),
    "list of rows": lambda: list(RATES),
    "sparse array": lambda: sparse.coo_array(RATES),
    "sparse matrix": lambda: sparse.csr_matrix(RATES),
    "unlabelled frame": lambda: pd.DataFrame(RATES),
    "labelled frame": shuffled_frame,
    "Polars frame": lambda: pl.from_pandas(shuffled_frame().reset_index()),
    "rows of pairs": pair_rows,
    "Rates": lambda: jaxnet.Rates(RATES[np.ix_(ELSEWISE, ELSEWISE)], [NAMES[at] for at in ELSEWISE]),
    "hourly Rates": lambda: jaxnet.Rates(RATES / 24, NAMES, "1h"),
}
COUNTS = draw(1, 6)
COUNTS[:, 1, 3] += 60
WINDOW = totals(COUNTS, "2024-03-01")


@pytest.fixture(scope="module")
def learned():
    history = draw(0, 60)
    seen = ~np.eye(4, dtype=bool)
    records = jaxnet.Observations(
        history.sum(2), history.sum(1), None, None, np.argwhere(seen), history[:, seen], NAMES, "2024-01-01", "1d"
    )
    return jaxnet.learn(records)


@pytest.fixture(params=[*EXACT, "learned"])
def baseline(request):
    return request.getfixturevalue("learned") if request.param == "learned" else EXACT[request.param]()


@pytest.fixture(scope="module")
def expected():
    return jaxnet.detect(WINDOW, RATES, start="structured")


def first_suspect(result):
    suspect = result.suspects[0]
    return suspect.kind, suspect.source, suspect.destination


def tolerance(baseline):
    """A learned baseline has the error of 60 bins of history: about four standard errors on the largest pair."""
    return 3.5 if isinstance(baseline, jaxnet.Baseline) else 1e-6


def test_estimate_alone_and_in_a_batch(baseline, expected):
    fits = [
        jaxnet.estimate(WINDOW, baseline, start="structured"),
        *jaxnet.estimate_many([WINDOW] * 4, baseline),
        *jaxnet.estimate_many([WINDOW] * 2, [baseline, RATES]),
    ]
    assert len(fits) == 7
    for fit in fits:
        assert fit.nodes == NAMES
        np.testing.assert_allclose(fit.baseline, RATES, atol=tolerance(baseline))
        np.testing.assert_allclose(fit.rates, expected.estimate.rates, atol=2 * tolerance(baseline))


def test_detect_alone_and_in_a_batch(baseline, expected):
    alone = jaxnet.detect(WINDOW, baseline, start="structured")
    # As many windows as the baseline has rows, so that its rows could pass for baselines.
    batch = jaxnet.detect_many([WINDOW] * 4, baseline) + jaxnet.detect_many([WINDOW], [baseline])
    assert alone.anomalous and first_suspect(alone) == SURGE
    assert [(result.p_value, first_suspect(result)) for result in batch] == [(alone.p_value, SURGE)] * 5
    if not isinstance(baseline, jaxnet.Baseline):
        assert alone.p_value == expected.p_value
        assert alone.suspects[0].estimated == pytest.approx(expected.suspects[0].estimated)


def test_tomogravity_only_shows_the_baseline(baseline):
    fit = jaxnet.estimate(WINDOW, baseline, "tomogravity")
    np.testing.assert_allclose(fit.rates, jaxnet.estimate(WINDOW, None, "tomogravity").rates)
    np.testing.assert_allclose(fit.baseline, RATES, atol=tolerance(baseline))


def test_advise_with_and_without_a_window(baseline):
    advice = jaxnet.advise(baseline, 2, observations=WINDOW)
    np.testing.assert_allclose(advice.baseline, RATES, atol=tolerance(baseline))
    assert len(advice.pairs) == 2 and set(np.ravel(advice.pairs)) <= set(NAMES)
    alone = jaxnet.advise(baseline, 2)
    assert len(alone.pairs) == 2 and len(alone.nodes) == 4


def test_monitor_saved_and_resumed_in_python(baseline, tmp_path):
    monitor = jaxnet.Monitor(baseline)
    verdicts = monitor.update(WINDOW[:2])
    monitor.save(tmp_path / "state.npz")
    resumed = jaxnet.Monitor.load(tmp_path / "state.npz").update(WINDOW)
    assert [verdict.p_value for verdict in resumed] == [verdict.p_value for verdict in monitor.update(WINDOW)]
    assert [first_suspect(verdict) for verdict in verdicts + resumed] == [SURGE] * 6


def test_read_keeps_every_node(baseline, tmp_path):
    (tmp_path / "counts.csv").write_text(counts_csv(COUNTS))
    window = jaxnet.read(tmp_path / "counts.csv", "1d", baseline=baseline)
    assert sorted(window.nodes) == NAMES
    assert window.egress.sum() == COUNTS.sum()


def test_the_report_draws_the_usual_traffic(baseline, tmp_path, monkeypatch):
    drawn = []
    # Rendering is slow, and the same for every kind.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: drawn.append(figure))
    verdicts = [jaxnet.Verdict(WINDOW.time(index), None, None) for index in range(2)]
    jaxnet.write_report(verdicts, tmp_path / "report.html", baseline=baseline)
    images = [image for figure in drawn for axes in figure.axes for image in axes.images]
    assert np.sort(images[0].get_array(), axis=None).data == pytest.approx(
        np.sort(RATES, axis=None), abs=tolerance(baseline)
    )


def test_a_baseline_can_be_sent_to_another_process(baseline):
    sent = pickle.loads(pickle.dumps(baseline))
    fits = jaxnet.estimate_many([WINDOW] * 2, [sent, baseline], "mre")
    np.testing.assert_array_equal(fits[0].rates, fits[1].rates)


def test_a_stack_or_a_generator_gives_a_baseline_to_each_window():
    stack = np.stack([RATES, 2 * RATES])
    for baselines in (stack, stack.tolist(), iter(stack)):
        fits = jaxnet.estimate_many([WINDOW] * 2, baselines, "mre")
        np.testing.assert_array_equal([fit.baseline for fit in fits], stack)


CALLS = {
    "estimate": lambda baseline, **more: jaxnet.estimate(WINDOW, baseline, **more),
    "estimate_many": lambda baseline, **more: jaxnet.estimate_many([WINDOW], baseline, **more),
    "detect": lambda baseline, **more: jaxnet.detect(WINDOW, baseline, **more),
    "detect_many": lambda baseline, **more: jaxnet.detect_many([WINDOW], baseline, **more),
}
every_call = pytest.mark.parametrize("name", CALLS)


@every_call
@pytest.mark.parametrize("wrong", [None, "rates.csv", 3.0, RATES[:3], RATES[:3, :3], -RATES, [[1, 2], [3]]], ids=repr)
def test_what_is_no_baseline_is_named(name, wrong):
    with pytest.raises(jaxnet.InputError, match="baseline"):
        CALLS[name](wrong)


@every_call
def test_a_misspelt_keyword_is_named_with_the_call(name):
    with pytest.raises(TypeError, match=rf"^{name}\(\) .*'metod'"):
        CALLS[name](RATES, metod="mre")


@every_call
@pytest.mark.parametrize("argument", ["seed", "tol", "max_iter", "method", "backend", "solver", "start", "device"])
@pytest.mark.parametrize("value", [None, "some", -1])
def test_a_bad_value_names_its_argument(name, argument, value):
    with pytest.raises(jaxnet.InputError, match=f"^{argument} is {value!r}"):
        CALLS[name](RATES, **{argument: value})


@pytest.mark.parametrize("argument", ["alpha", "test", "draws", "meter_error"])
@pytest.mark.parametrize("value", ["some", -1, [1]])
def test_a_bad_setting_of_the_test_names_its_argument(argument, value):
    with pytest.raises(jaxnet.InputError, match=f"^{argument} "):
        jaxnet.detect(WINDOW, RATES, **{argument: value})


@pytest.mark.parametrize("call", [jaxnet.estimate_many, jaxnet.detect, jaxnet.detect_many])
def test_the_keywords_of_estimate_are_spelled_out_with_the_same_defaults(call):
    own = inspect.signature(call).parameters
    for name, parameter in inspect.signature(jaxnet.estimate).parameters.items():
        if parameter.default is not parameter.empty:
            assert own[name].default == parameter.default
