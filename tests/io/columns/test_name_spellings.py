from pathlib import Path

import numpy as np
import pytest
from helpers import rows
from hypothesis import given
from hypothesis import strategies as st
from reading_cases import CASES, Command

import jaxnet
from jaxnet.core.window.addresses import canonical
from jaxnet.core.window.respelling import spelled_like

PADDED = ["172.016.112.020", "172.016.112.050", "010.000.000.001"]
PLAIN = ["172.16.112.20", "172.16.112.50", "10.0.0.1"]


@given(st.ip_addresses(v=4), st.integers(1, 3))
def test_leading_zeros_are_decimal(address: object, width: int) -> None:
    padded = ".".join(part.zfill(width) for part in str(address).split("."))
    assert canonical(padded) == str(address)
    assert canonical(f"::FFFF:{padded}") == f"::ffff:{address}"


@pytest.mark.parametrize(
    "name", ["007", "5329.010", "1.02.3", "300.001.001.001", "1.02.3.4.5", "0001.2.3.4", "v1.02.3.4"]
)
def test_other_names_keep_their_zeros(name: str) -> None:
    assert canonical(name) == name


def test_spellings_of_an_address_are_one_node_before_loops_and_subnets(convert: Command) -> None:
    pairs = [(PADDED[0], PLAIN[2]), (PLAIN[0], PADDED[2]), (PADDED[0], PLAIN[0])]
    records = "time,source,destination\n" + "".join(f"2024-03-04 09:05,{i},{j}\n" for i, j in pairs)
    done = convert(records)
    assert [row[1:] for row in rows(done.out)] == [[PLAIN[0], PLAIN[2], 2]] and "1 self-loop" in done.err
    assert rows(convert(records, "--prefix", "16").out)[0][1:] == ["172.16.0.0/16", "10.0.0.0/16", 2]


def window(nodes: list[str], start: str, bins: int) -> jaxnet.Observations:
    counts = np.random.default_rng(0).poisson(50 * (1 - np.eye(len(nodes))), (bins, len(nodes), len(nodes)))
    return jaxnet.Observations(counts.sum(2), counts.sum(1), nodes=nodes, start=start, bin="1d")


@pytest.mark.parametrize("spelling", [PLAIN, PADDED])
def test_files_with_padded_names_match_data_in_either_spelling(tmp_path: Path, spelling: list[str]) -> None:
    monitor = jaxnet.Monitor()
    monitor.update(window(PADDED, "2024-01-01", 30))
    monitor.save(tmp_path / "state.npz")
    monitor.learned.save(tmp_path / "baseline.npz")
    later = window(spelling, "2024-01-31", 1)
    resumed = jaxnet.Monitor.load(tmp_path / "state.npz")
    assert resumed.update(later)[0].p_value == monitor.update(window(PADDED, "2024-01-31", 1))[0].p_value
    assert sorted(resumed.nodes) == sorted(PADDED)
    assert jaxnet.Baseline.load(tmp_path / "baseline.npz").cover(later).nodes == PADDED


def test_a_baseline_that_has_two_spellings_of_one_address_keeps_both() -> None:
    known = ["10.0.0.1", "010.0.0.1", "010.0.0.2", "2001:DB8:0::1"]
    data = window(["10.0.0.1", "10.0.0.2", "10.0.0.02", "2001:db8::1"], "2024-01-01", 1)
    assert spelled_like(data, known).nodes == ["10.0.0.1", "010.0.0.2", "10.0.0.02", "2001:DB8:0::1"]


def test_names_that_differ_only_in_case_stay_apart_with_a_note(cli: Command, convert: Command) -> None:
    done = cli("counts", CASES / "case_twins.csv", "--bin", "1h")
    assert [row[1] for row in rows(done.out)] == ["HARBOUR", "Harbour"]
    assert "only in case were kept apart: 'HARBOUR' and 'Harbour'" in done.err
    totals = "time,meter,value\n2024-03-04,out:köln,1\n2024-03-04,out:KÖLN,2\n"
    assert "only in case" in convert(totals, command="totals").err
    assert "only in case" not in cli("counts", CASES / "nodes_data.csv", "--bin", "1h").err


def test_an_impossible_packed_date_is_a_bad_time(cli: Command) -> None:
    done = cli("counts", CASES / "packed_dates.csv", "--bin", "1h")
    assert [row[0] for row in rows(done.out)] == ["2024-02-28T00:00:00", "2024-02-29T00:00:00"]
    assert "3 read, 2 kept, 1 dropped (1 bad time)" in done.err
