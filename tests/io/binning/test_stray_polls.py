"""False readings are unknown, and real surges stay surges."""

import numpy as np
import pytest
from helpers import rows
from reading_cases import Command

from jaxnet.io.binning.polls.rises import rises

HOUR = 3_600_000_000
WRAP = 2**32


def traffic(values) -> np.ndarray:
    found = rises(np.array(values, np.uint64), np.full(len(values), np.nan), np.full(len(values) - 1, HOUR))
    return np.where(found.doubts == 0, found.amounts, np.nan)


def steady(false: dict[int, int], start: int = 10**12) -> list[int]:
    return [false.get(at, start + 1000 * at) for at in range(14)]


@pytest.mark.parametrize(
    ("values", "unknown"),
    [
        (steady({5: 7, 6: 7}), [4, 5, 6]),
        (steady({5: 7, 6: 3, 7: 9}), [4, 5, 6, 7]),
        (steady({5: 7, 6: 7}, start=4_200_000_000), [4, 5, 6]),
        (steady({1: 7}, start=4_200_000_000), [0, 1]),
        (steady({5: 2 * 10**12, 6: 2 * 10**12}), [4, 5, 6]),
        (steady({5: 10**7, 6: 10**7 + 1}, start=0), [4, 5, 6]),
        (steady({0: 5}), [0]),
        (steady({0: 0, 1: 0}), [0, 1]),
        (steady(dict.fromkeys(range(4), 5)), [0, 1, 2, 3]),
        (steady({13: 2**63}), [12]),
        (steady({12: 2 * 10**12, 13: 2 * 10**12}), [11, 12]),
        (steady({at: 3 * 10**9 + 1000 * at for at in range(6)}, start=10**13), [5]),
        (steady({at: 1000 * at + 5 for at in range(6)}, start=WRAP + 5), [5]),
    ],
)
def test_false_readings_are_unknown(values, unknown) -> None:
    expected = np.full(13, 1000.0)
    expected[unknown] = np.nan
    np.testing.assert_array_equal(traffic(values), expected)


def test_a_false_start_of_an_idle_counter_and_a_switch_of_a_busy_one() -> None:
    np.testing.assert_array_equal(traffic([0] + [5 * 10**11] * 4), [np.nan, 0, 0, 0])
    values = 10**11 + 10**9 * np.arange(14)
    values[:10] %= WRAP
    np.testing.assert_array_equal(traffic(values), [1e9] * 9 + [np.nan] + [1e9] * 3)


@pytest.mark.parametrize("start", [0, 10**12])
@pytest.mark.parametrize("length", [1, 5])
@pytest.mark.parametrize("at", [3, 10, 19])
@pytest.mark.parametrize(("usual", "surge"), [(1000, 10**4), (1000, 10**6), (10**8, 10**11), (0, 10**11)])
def test_a_surge_stays_one(usual, surge, at, length, start) -> None:
    amounts = np.full(20, usual)
    amounts[at : at + length] = surge
    np.testing.assert_array_equal(traffic(np.cumsum([start, *amounts])), amounts)


@pytest.mark.parametrize("false", [7, 2 * 10**12])
def test_later_polls_do_not_change_the_verdict_on_strays(false) -> None:
    values = steady(dict.fromkeys([6, 7, 8], false))
    for cut in range(5, 14):
        np.testing.assert_array_equal(traffic(values[:cut]), traffic(values)[: cut - 1])


@pytest.mark.parametrize(("low", "high"), [(2e8, 2e9), (1e7, 1e8)])
def test_a_restart_with_no_uptime_is_never_above_the_meters_range(low, high) -> None:
    random = np.random.default_rng(1)
    for _ in range(100):
        amounts = random.integers(low, high, 24)
        values = np.cumsum(amounts) + random.integers(WRAP)
        values[20:] -= values[20] - int(amounts[20] * random.random())
        assert not traffic(values % WRAP)[19] > 1.1 * high


def test_a_poll_of_minus_one_is_a_missed_poll(convert: Command) -> None:
    table = "time,meter,value\n" + "".join(f"2024-01-01 {at}:00,m,{n}\n" for at, n in enumerate(steady({5: -1})))
    found = [row[2] for row in rows(convert(table, "--cumulative", command="totals").out)]
    assert found == [1000] * 4 + [None] * 2 + [1000] * 7
    assert "reads -1" in convert(table, command="totals").err
