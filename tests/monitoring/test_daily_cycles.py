import numpy as np
import pytest
from situations import names, observed, unquiet, usual_rates

import jaxnet

DAY = 24
FIRST_SATURDAY = 5 * DAY


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cycling_rates(rng, days):
    cycle = 1 + 0.7 * np.sin(2 * np.pi * (np.arange(days * DAY) / DAY - 0.3))
    return usual_rates(rng, days * DAY, 20) * cycle[:, None, None]


def watch(rng, rates):
    return jaxnet.Monitor().update(observed(rng.poisson(rates), "1h", records=True))


def test_a_flood_in_the_first_weekend_is_not_learned(rng):
    rates = cycling_rates(rng, 9)
    rates[FIRST_SATURDAY + 2, 3, 4] += 20_000
    verdicts = watch(rng, rates)
    assert unquiet(verdicts[FIRST_SATURDAY + DAY :]) == []
    assert verdicts[FIRST_SATURDAY + DAY + 2].expected == pytest.approx(rates[2].sum(), rel=0.2)


def test_a_job_that_runs_from_the_start_is_learned_and_missed(rng):
    rates = cycling_rates(rng, 12)
    runs = np.arange(11) * DAY + 2
    rates[runs, 3, 4] += 1000
    verdicts = watch(rng, rates)
    assert all(verdicts[run].p_value > 0.001 for run in runs[7:])
    assert names(verdicts[runs[-1] + DAY], 3, 4)


def test_an_accepted_rise_that_follows_no_cycle_is_forecast_as_such(rng):
    rates = cycling_rates(rng, 13)
    rates[8 * DAY :, 1, 2] += 400
    rates[11 * DAY :, 1, 2] -= 400
    verdicts = watch(rng, rates)
    assert unquiet(verdicts[9 * DAY : 11 * DAY]) == []
    for hour in (10 * DAY + 1, 10 * DAY + 13, 12 * DAY + 13):
        assert verdicts[hour].expected == pytest.approx(rates[hour].sum(), rel=0.12)


def test_a_dead_host_may_return_at_night():
    """On several networks, since one chance spell of a CUSUM flags many neighbouring bins."""
    dead = slice(8 * DAY + 12, 8 * DAY + 22)
    afterwards = []
    for rng in map(np.random.default_rng, range(4)):
        rates = cycling_rates(rng, 10)
        rates[dead, 5, :] = 0
        rates[dead, :, 5] = 0
        verdicts = watch(rng, rates)
        assert all(verdict.suspects[0].change == "vanished" for verdict in verdicts[dead])
        assert not verdicts[dead.stop].anomalous
        afterwards += verdicts[dead.stop :]
    assert unquiet(afterwards) == []
    assert not any(5 in (suspect.source, suspect.destination) for each in afterwards for suspect in each.suspects)
