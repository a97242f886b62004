import numpy as np
import pytest
from helpers import counts_csv, daily, surge_history

import jaxnet
from jaxnet import InputError
from jaxnet.detection import assessment

TOTALS = np.full((4, 2), 100.0)


def window(pair_reading):
    return jaxnet.Observations(TOTALS, TOTALS, pairs=[(0, 1)], pair_counts=[[100], [np.nan], [pair_reading], [90]])


def test_only_a_gross_excess_is_refused_at_construction():
    window(149)
    with pytest.raises(InputError, match="add up to 151 in bin 2.*totals must include the observed pairs$"):
        window(151)


def test_an_excess_is_held_against_the_meter_error():
    window(100.00001).check_parts(0.0)
    with pytest.raises(InputError, match="add up to 101 in bin 2.*egress of node 0 is only 100.*--meter-error"):
        window(101).check_parts(0.0)
    # Six standard errors of the difference are 6 * 0.01 * hypot(100, 109) = 8.9.
    window(108.5).check_parts(0.01)
    with pytest.raises(InputError, match="too wide for a meter_error"):
        window(109.5).check_parts(0.01)


def test_a_slice_answers_for_its_own_bins():
    whole = window(101).including(["new"])
    whole[:2].check_parts(0.0)
    with pytest.raises(InputError, match="in bin 1"):
        whole[1:].check_parts(0.0)


@pytest.mark.parametrize("value", [-0.1, 1, np.nan, "0.01", None, True])
def test_a_bad_meter_error_is_refused(value):
    with pytest.raises(InputError, match="meter_error"):
        jaxnet.Monitor(meter_error=value)


def test_a_monitor_on_rates_uses_the_meter_error(monkeypatch):
    passed, assess, rates = [], assessment.assess, np.full((2, 2), 100.0)

    def spy(*arguments, meter_error):
        passed.append(meter_error)
        return assess(*arguments, meter_error=meter_error)

    monkeypatch.setattr(assessment, "assess", spy)
    with pytest.raises(InputError, match="--meter-error"):
        jaxnet.Monitor(rates).update(window(101))
    jaxnet.Monitor(rates, meter_error=0.01).update(window(101)[2:])
    assert passed == [0.01, 0.01]


def test_a_learning_monitor_says_once_that_it_does_not_use_it(cli, tmp_path):
    verdicts = jaxnet.Monitor(meter_error=0.01).update(daily(surge_history()[:3]))
    assert ["not used" in " ".join(verdict.notes) for verdict in verdicts] == [True, False, False]
    (tmp_path / "counts.csv").write_text(counts_csv(surge_history()[:3]))
    assert "not used" in cli("monitor", "counts.csv", "--meter-error", 0.01, "--state", "state.npz").err
    assert cli("monitor", "counts.csv", "--state", "state.npz").status == 0
    assert jaxnet.Monitor.load("state.npz").meter_error == 0.01
    assert cli("monitor", "counts.csv", "--meter-error", 5).status == 2
