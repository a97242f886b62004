from datetime import timedelta

import numpy as np
import pytest
from situations import START, names, observed, usual_rates

import jaxnet


def shifted(bins, since, amount):
    rng = np.random.default_rng(1)
    rates = usual_rates(rng, bins, 20)
    rates[since:, 1, 2] += amount
    return observed(rng.poisson(rates), "5m", records=True)


@pytest.mark.parametrize(("accept_after", "bins"), [("2h", 24), (timedelta(hours=3), 36), (10, 10)])
def test_a_change_becomes_normal_when_the_user_says(accept_after, bins):
    verdicts = jaxnet.Monitor(alpha=0.001, accept_after=accept_after).update(shifted(180, 100, 150))
    assert [verdict.index for verdict in verdicts if verdict.anomalous] == list(range(100, 100 + bins))
    assert "new normal" in verdicts[99 + bins].notes[0]


@pytest.mark.parametrize("wrong", ["soon", 0, -3, 1.5])
def test_a_wrong_period_names_the_argument(wrong):
    with pytest.raises(jaxnet.InputError, match="accept_after"):
        jaxnet.Monitor(accept_after=wrong)


def test_a_slight_change_is_dated_and_measured():
    last = jaxnet.Monitor().update(shifted(260, 200, 10))[-1]
    first = last.suspects[0]
    assert names(last, 1, 2)
    assert abs(first.since - (START + 200 * timedelta(minutes=5))) <= 6 * timedelta(minutes=5)
    assert first.estimated - first.expected == pytest.approx(10, abs=4)


def test_a_flood_on_a_silent_host_is_no_newcomer():
    rng = np.random.default_rng(2)
    rates = usual_rates(rng, 90, 200)
    rates[:, 7] = 0
    rates[60:64, 7, 1] = 200_000
    verdicts = jaxnet.Monitor().update(observed(rng.poisson(rates), "1d", records=False))
    assert all(names(verdict, 7, 1) for verdict in verdicts[60:64])
    assert verdicts[64].p_value > 0.001
    assert verdicts[64].expected == pytest.approx(rates[0].sum(), rel=0.1)
