import jax
import numpy as np
import pytest
from helpers import daily, surge_history

import jaxnet
from jaxnet.kernels import scores
from jaxnet.monitoring.stored.learned_model import model_entries


@pytest.fixture
def baseline():
    return jaxnet.learn(daily(surge_history()[:60], True))


def test_judging_changes_nothing_even_where_a_window_brings_new_nodes(baseline):
    before = {name: np.copy(value) for name, value in model_entries(baseline.model).items()}
    counts = np.pad(surge_history(), ((0, 0), (0, 1), (0, 1)))
    counts[75, 6, 0] = 500
    window = daily(counts, True, exhaustive=True)

    assert jaxnet.detect(window[70:71], baseline).anomalous
    assert jaxnet.Monitor(baseline).update(window[74:77])[1].anomalous

    np.testing.assert_equal(model_entries(baseline.model), before)


def test_a_learned_baseline_is_scored_on_the_device_that_was_asked_for(baseline, monkeypatch):
    defaults = []
    kernel = scores.bin_scores

    def watched(*arguments, **keywords):
        defaults.append(jax.config.jax_default_device)
        return kernel(*arguments, **keywords)

    monkeypatch.setattr(scores, "bin_scores", watched)
    jaxnet.detect(daily(surge_history())[70:71], baseline, device="cpu")
    assert defaults == [jax.devices("cpu")[0]]
