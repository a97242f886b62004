import pickle

import numpy as np
import pytest
from helpers import daily, surge_history

import jaxnet
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.learned_model import model_entries, model_from


def test_a_model_is_stored_under_the_schemas_names_and_no_others():
    entries = model_entries(jaxnet.learn(daily(surge_history(), True)).model)
    assert set(entries) == set(schema.MODEL)
    np.testing.assert_equal(model_entries(model_from(entries)), entries)


@pytest.mark.parametrize("stop", [10, 50])
def test_a_saved_monitor_resumes_exactly(tmp_path, stop):
    history, monitor = daily(surge_history(), True), jaxnet.Monitor()
    verdicts = monitor.update(history[:stop])
    monitor.save(tmp_path / "state.npz")
    assert verdicts + jaxnet.Monitor.load(tmp_path / "state.npz").update(history) == jaxnet.Monitor().update(history)


@pytest.mark.parametrize("kind", ["learned", "named", "matrix"])
def test_a_monitor_holds_to_its_baseline_across_a_save(tmp_path, kind):
    history, rates = daily(surge_history()), surge_history()[:60].mean(0)
    monitor = jaxnet.Monitor(
        {"learned": jaxnet.learn(history[:60]), "named": jaxnet.Rates(rates, range(6), "1d"), "matrix": rates}[kind]
    )
    monitor.save(tmp_path / "state")
    verdicts = jaxnet.Monitor.load(tmp_path / "state").update(history[68:72])
    assert verdicts == monitor.update(history[68:72]) and verdicts[2].anomalous


def test_damaged_and_newer_files_are_refused_and_left_alone(tmp_path):
    path = tmp_path / "baseline.npz"
    jaxnet.learn(daily(surge_history()[:30])).save(path)
    good = path.read_bytes()
    with pytest.raises(jaxnet.InputError, match="holds a baseline"):
        jaxnet.Monitor.load(path)
    np.savez(tmp_path / "newer.npz", **{**np.load(path), "format_version": 99})
    with pytest.raises(jaxnet.InputError, match="newer jaxnet"):
        jaxnet.Baseline.load(tmp_path / "newer.npz")
    for damaged in (b"", good[: len(good) // 2], good[:5000] + b"\xff" * 500 + good[5500:], pickle.dumps([1])):
        path.write_bytes(damaged)
        with pytest.raises(jaxnet.InputError, match="damaged"):
            jaxnet.Baseline.load(path)
        assert path.read_bytes() == damaged
