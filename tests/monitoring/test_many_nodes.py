import numpy as np
import pandas as pd
import pytest
from levels import assert_level
from situations import START, bursty_records, bursty_traffic

import jaxnet

HOURS = 260
ATTACK_HOUR = 240


def attacked(observe):
    attack = {"time": START + pd.Timedelta(hours=ATTACK_HOUR), "source": 99_999, "destination": 7, "count": 400_000}
    records = pd.concat([bursty_records(3, HOURS), pd.DataFrame([attack])])
    return jaxnet.read(records, "1h", count="count", max_nodes=10_000, observe=observe)


@pytest.mark.parametrize("observe", [1.0, 0.0], ids=["records", "totals"])
def test_bursts_and_first_contacts_keep_the_level(observe):
    verdicts = jaxnet.Monitor().update(bursty_traffic(0, 480, observe))
    found = np.array([verdict.p_value for verdict in verdicts if verdict.p_value is not None])
    assert_level((found <= 0.1).sum(), len(found), 0.1, least=0.02)


@pytest.mark.parametrize("observe", [1.0, 0.0], ids=["records", "totals"])
def test_a_flood_from_a_new_address_is_named_and_sized(observe):
    verdicts = jaxnet.Monitor().update(attacked(observe))
    first = verdicts[ATTACK_HOUR].suspects[0]
    assert (first.kind, str(first.source), str(first.destination)) == ("pair", "99999", "7")
    assert first.estimated == pytest.approx(400_000, rel=0.01)
    assert verdicts[ATTACK_HOUR + 1].expected < 2 * verdicts[ATTACK_HOUR - 1].expected
    assert not any(suspect.kind == "hidden" for verdict in verdicts for suspect in verdict.suspects)


def test_a_large_state_resumes_exactly_and_has_series_for_few_nodes(tmp_path):
    traffic = attacked(1.0)
    whole = jaxnet.Monitor().update(traffic)
    monitor = jaxnet.Monitor()
    for stop in (50, 130, ATTACK_HOUR + 1):
        monitor.update(traffic[:stop])
        monitor.save(tmp_path / "state.npz")
        monitor = jaxnet.Monitor.load(tmp_path / "state.npz")
    rest = monitor.update(traffic)
    assert [verdict.p_value for verdict in rest] == [verdict.p_value for verdict in whole[ATTACK_HOUR + 1 :]]
    assert monitor.learned.model.watched.n_nodes < len(monitor.nodes) / 10


@pytest.mark.slow
def test_a_baseline_of_thirty_thousand_nodes_finds_a_flood():
    rng = np.random.default_rng(0)
    totals = rng.poisson(3, (2, 31, 30_000)).astype(float)
    totals[0, 30, 12_345] += 50_000
    totals[1, 30, 29_999] += 50_000
    traffic = jaxnet.Observations(*totals)
    (verdict,) = jaxnet.Monitor(jaxnet.learn(traffic[:30])).update(traffic[30:])
    assert (verdict.suspects[0].source, verdict.suspects[0].destination) == (12_345, 29_999)
