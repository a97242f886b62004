"""Counters as real devices give them. A doubtful interval is unknown and counted, and never a spike."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import rows
from hypothesis import given
from hypothesis import strategies as st
from reading_cases import Command

import jaxnet
from jaxnet.io.binning import counters

CASES = Path(__file__).parents[2] / "cases"
NAN = np.nan
WRAP = 2**32
MINUTE = 60_000_000


def traffic(values: Sequence[int], minutes: Sequence[float] | None = None, bin_minutes: int = 5) -> np.ndarray:
    times = (np.array(5 * np.arange(len(values)) if minutes is None else minutes) * MINUTE).astype(np.int64)
    edges = np.arange(0, times[-1] + 1, bin_minutes * MINUTE)
    return counters.traffic(times, np.array(values, np.uint64), np.full(len(values), NAN), edges)


def values_of(out: str, meter: str) -> list[float | None]:
    return [value for _, name, value in rows(out) if name == meter]


@pytest.mark.parametrize(
    ("name", "meter", "expected", "counted"),
    [
        ("counter_zero_poll.csv", "out:r1", [1e6, 1e6, None, None, 1e6, 1e6], "2 beside a false reading"),
        ("snmp_discontinuity.csv", "out:A", [1e9, 1e9, None, 1e9, 1e9], "2 where a counter fell"),
        ("snmp_discontinuity.csv", "in:B", [1e6, 1e6, None, 1e6, 1e6], "2 where a counter fell"),
        ("uptime_text.csv", "m", [1000, None], "1 across a restart"),
    ],
)
def test_doubtful_intervals_are_unknown_and_counted(cli: Command, name, meter, expected, counted) -> None:
    result = cli("totals", CASES / name, "--bin", "1h", "--cumulative")
    assert values_of(result.out, meter) == expected
    assert counted in result.err


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([100, 200, 300, 0, 0, 600, 700], [100, 100, NAN, NAN, NAN, 100]),
        ([0, 10**12, 10**12 + 9, 10**12 + 18], [NAN, 9, 9]),
        ([900, 1000, 1100, 7, 1300, 1400], [100, 100, NAN, NAN, 100]),
        ([100, 200, 300, 9**9, 500, 600], [100, 100, NAN, NAN, 100]),
        ([100, 200, 300, 2**64 - 1], [100, 100, NAN]),
        ([900, 1000, 1100, 0, 100, 200], [100, 100, NAN, 100, 100]),  # cleared at the moment of a poll
        ([0, 0, 0, 10**9, 10**9 + 5], [0, 0, 1e9, 5]),  # an idle link's burst is real
        ([100, 200, 300, 10**9, 10**9 + 100], [100, 100, 1e9 - 300, 100]),
        ([WRAP // 4 * (step % 4) for step in range(9)], [WRAP / 4] * 8),
    ],
)
def test_false_readings_are_told_from_real_changes(values, expected) -> None:
    np.testing.assert_allclose(traffic(values), expected)


@given(st.integers(0, 2**32 - 1), st.sampled_from([1e4, 1e7, 3e8, 1e9, 2.5e9]), st.integers(6, 25), st.booleans())
def test_a_32_bit_counter_never_spikes_at_a_restart_or_a_false_zero(seed, rate, at, is_restart) -> None:
    random = np.random.default_rng(seed)
    amounts = (rate * random.uniform(0.95, 1.05, 30)).astype(np.int64)
    values = np.cumsum([seed, *amounts])
    if is_restart:
        values[at:] -= values[at] - int(rate * random.uniform(0.05, 0.9))
    else:
        values[at] = 0
    found = traffic(values % WRAP)
    assert np.nanmax(found) < 1.25 * rate
    away = np.abs(np.arange(30) - at) > 1
    np.testing.assert_allclose(found[away], amounts[away])


def test_a_gap_in_which_a_counter_may_have_gone_round_is_unknown() -> None:
    minutes = np.delete(np.arange(0, 121, 5), range(14, 20))
    np.testing.assert_allclose(traffic(minutes * 200_000_000 % WRAP, minutes, 60), [12e9, NAN])


@pytest.mark.parametrize(
    "uptimes",
    [
        ["93784", "97384", "1800"],
        ["1 day, 2:03:04.00", "1 day, 3:03:04.00", "0:30:00.00"],
        [
            "Timeticks: (9378400) 1 day, 2:03:04.00",
            "Timeticks: (9738400) 1 day, 3:03:04.00",
            "Timeticks: (9) 0:00:00.09",
        ],
        ["6d23h30m", "1w0d0h30m", "30m"],
        ["23:30:00", "1 day, 0:30:00", "2 minutes"],
        ["0:10:00", "1:10:00", "0:20:00", "0:30:00", "1:30:00", "2:30:00"],  # twice, and higher after the second
    ],
)
def test_uptime_in_any_writing_shows_a_restart(uptimes) -> None:
    times = pd.date_range("2024-03-04", periods=len(uptimes), freq="h")
    table = pd.DataFrame({"time": times, "meter": "out:a", "value": 1000 * np.arange(len(times)), "uptime": uptimes})
    found = jaxnet.read(table, "1h", cumulative=True).egress[:, 0]
    np.testing.assert_allclose(found, [1000, NAN, NAN, 1000, 1000][: len(found)])


@pytest.mark.parametrize(
    "minutes", [[*range(60), *range(60, 181, 7)], [*range(0, 60, 7), *range(60, 181)], np.arange(-2.5, 185, 5)]
)
def test_an_interval_that_changes_or_is_out_of_step_loses_nothing(minutes) -> None:
    found = traffic([int(10 * minute) + 100 for minute in minutes], minutes, 15)
    np.testing.assert_allclose(found, 150)


def test_each_meter_has_its_own_interval(cli: Command, convert: Command) -> None:
    assert [row[2] for row in rows(cli("totals", CASES / "mixed_polls.csv", "--bin", "1h").out)] == [3600] * 6
    minutes = [*range(60), *range(60, 120, 5), *range(120, 150, 5), *range(155, 240, 5)]
    lines = [f"2024-01-01 {minute // 60}:{minute % 60:02},m,{1 if minute < 60 else 5}\n" for minute in minutes]
    assert values_of(convert("time,meter,value\n" + "".join(lines), command="totals").out, "m") == [60, 60, None, 60]


def test_the_case_of_a_long_day(cli: Command) -> None:
    out = cli("totals", CASES / "snmp_dst.csv", "--bin", "1d", "--cumulative", "--tz", "Europe/Berlin").out
    assert values_of(out, "out:A") == [24_000, 25_000, 24_000]


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize("has_offsets", [True, False])
@pytest.mark.parametrize(("first", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_days_of_23_and_25_hours(first, hours, has_offsets, cumulative) -> None:
    times = pd.date_range(first, periods=4 * (48 + hours) + cumulative, freq="15min", tz="Europe/Berlin")
    values = 5 * np.arange(len(times)) if cumulative else 5
    table = pd.DataFrame({"time": times if has_offsets else times.tz_localize(None), "meter": "out:a", "value": values})
    found = jaxnet.read(table, "1d", tz="Europe/Berlin", cumulative=cumulative)
    assert found.egress[:, 0].tolist() == [480, 20 * hours, 480]


def test_the_wrong_choice_of_cumulative_is_pointed_out(cli: Command, convert: Command) -> None:
    assert "give --cumulative" in cli("totals", CASES / "counters_no_flag.csv", "--bin", "1h").err
    assert "--cumulative" not in cli("totals", CASES / "counters_no_flag.csv", "--bin", "1h", "--cumulative").err
    amounts = np.random.default_rng(0).poisson(1000, 24)
    table = "time,meter,value\n" + "".join(f"2024-01-01 {hour}:00,m,{n}\n" for hour, n in enumerate(amounts))
    assert "--cumulative" not in convert(table, command="totals").err
    assert "leave out --cumulative" in convert(table, "--cumulative", command="totals").err


def test_a_monitor_cut_into_runs_sees_the_same_traffic(cli: Command) -> None:
    random = np.random.default_rng(1)
    polls = []
    for device, offset in (("r1", 0), ("r2", 130)):
        sent, received = np.cumsum((1e9 * random.uniform(0.95, 1.05, (2, 60))).astype(np.int64), axis=1)
        sent[48:] -= sent[48] - 1000
        sent, received = sent % WRAP, received % WRAP
        sent[40] = 0
        times = pd.date_range("2024-03-04", periods=60, freq="5min") + pd.Timedelta(seconds=offset)
        polls.append(pd.DataFrame({"time": times, "host": device, "ifInOctets": received, "ifOutOctets": sent}))
    table = pd.concat(polls).sort_values("time")

    def seen(part: pd.DataFrame, state: str) -> dict[str, tuple]:
        part.to_csv("part.csv", index=False)
        result = cli("monitor", "part.csv", "--bin", "5m", "--cumulative", "--json", "--state", state)
        notes.append(result.err)
        lines = map(json.loads, result.out.splitlines())
        return {line["time"]: (line["observed"] and round(line["observed"]), line["anomalous"]) for line in lines}

    notes: list[str] = []
    whole = seen(table, "whole.npz")
    assert "8 interval(s)" in notes[0]
    in_runs = {}
    for start, stop in zip([0, 60, 81, 82, 84, 97, 98], [60, 81, 82, 84, 97, 98, 120], strict=True):
        in_runs |= seen(table[start:stop], "runs.npz")
    assert in_runs == whole
    assert max(observed or 0 for observed, _ in whole.values()) < 2.2e9
