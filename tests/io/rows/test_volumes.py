"""--volume: each direction to its sender, shared over the flow's duration, and once."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, rows
from hypothesis import given, settings
from hypothesis import strategies as st
from reading_cases import Command

from jaxnet.io.binning import sharing
from jaxnet.io.reading import Reader
from jaxnet.io.rows import sightings
from jaxnet.io.settings import Settings

CASES = SAMPLES.parent / "cases"
A, B = "192.0.2.1", "198.51.100.2"
NINE, TEN = "2024-03-04T09:00:00", "2024-03-04T10:00:00"
AT_NINE = 1709542800
BYTES = ("--volume", "bytes")
ZEEK = "ts,id.orig_h,id.resp_h,duration,orig_bytes,resp_bytes\n"


def zeek(start: float, duration: object, sent: object, replied: object = 0) -> str:
    return f"{start},{A},{B},{duration},{sent},{replied}\n"


def vpc(interface: str, start: int, size: int, *, port: int = 39000, source: str = A) -> str:
    return f"2 1 {interface} {source} {B} {port} 443 6 3 {size} {AT_NINE + start} {AT_NINE + start + 55} ACCEPT OK\n"


def total(out: str) -> float:
    return round(sum(row[-1] for row in rows(out)), 3)


def test_a_download_is_sent_by_the_server_while_it_lasts(cli: Command) -> None:
    done = cli("counts", CASES / "zeek_download.log", "--bin", "1h", *BYTES)
    minutes = np.array([59, 60, 60, 1])
    for sender, size in (("192.0.2.10", 500), ("198.51.100.7", 3e9)):
        assert [row[3] for row in rows(done.out) if row[1] == sender] == pytest.approx(size * minutes / 180)
    assert "1 read, 1 kept, 0 dropped" in done.err


ISO = {"start": "2024-03-04T10:30:00.000000+0100", "end": "2024-03-04T11:30:00.000000+0100"}
EVE = {"timestamp": ISO["end"], "flow_id": 1, "event_type": "flow", "src_ip": A, "dest_ip": B}
NFDUMP = {"first": "2024-03-04T09:30:00.000", "last": "2024-03-04T10:30:00.000", "src4_addr": A, "dst4_addr": B}


@pytest.mark.parametrize(
    "content",
    [
        f"StartTime,Dur,SrcAddr,DstAddr,TotBytes,SrcBytes\n2024/03/04 09:30:00.0,3600.0,{A},{B},4600,600\n",
        f"ts;te;td;sa;da;ibyt;obyt\n2024-03-04 09:30:00;2024-03-04 10:30:00;3600,0;{A};{B};600;4000\n",
        f"firstSeen,duration,srcAddr,dstAddr,inBytes,outBytes\n2024-03-04 09:30:00.000,3600.000,{A},{B},600,4000\n",
        json.dumps(NFDUMP | {"in_bytes": 600, "out_bytes": 4000}),
        json.dumps(EVE | {"flow": ISO | {"bytes_toserver": 600, "bytes_toclient": 4000}}),
        f"time,src,dst,duration,bytes_sent,bytes_received\n2024-03-04 09:30,{A},{B},3600,600,4000\n",
    ],
    ids=["Argus", "old nfdump", "new nfdump", "nfdump JSON", "Suricata", "table"],
)
def test_both_directions_of_each_format(convert: Command, content: str) -> None:
    done = convert(content, *BYTES)
    assert rows(done.out) == [row for at in (NINE, TEN) for row in ([at, A, B, 300], [at, B, A, 2000])], done.err


def test_packets_with_no_direction_are_said_to_go_to_the_source(cli: Command) -> None:
    done = cli("counts", SAMPLES / "argus.binetflow", "--bin", "1h", "--volume", "packets")
    assert "'TotPkts' does not tell the two directions apart" in done.err


@pytest.mark.parametrize("duration", [-5, 4294967.295, 1e308, "long"])
def test_an_absurd_duration_stays_in_the_first_bin(convert: Command, duration: object) -> None:
    done = convert(ZEEK + zeek(AT_NINE, duration, 70), *BYTES)
    assert rows(done.out) == [[NINE, A, B, 70]]
    assert "durations" in done.err


def test_unset_sizes_are_zero_and_wrong_ones_are_dropped(convert: Command) -> None:
    lines = [zeek(AT_NINE, "-", *sizes) for sizes in [("-", "-"), ("-", 9), (5, ""), (-1, 3), (2, "many")]]
    done = convert(ZEEK + "".join(lines), *BYTES)
    assert rows(done.out) == [[NINE, A, B, 5], [NINE, B, A, 9]]
    assert "5 read, 3 kept, 2 dropped (2 bad number)" in done.err
    assert "Note" not in done.err


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (ZEEK + zeek(AT_NINE, 1, 1), ["--count", "orig_bytes"], "give one of them"),
        ("time,source,destination\n2024-03-04,a,b\n", [], "has no column of bytes"),
        ("time,a->b\n2024-03-04,3\n", [], "leave out --volume"),
        (ZEEK + zeek(AT_NINE, 40 * 86_400, 1), ["--bin", "1s"], "longer --bin"),
    ],
)
def test_refusals(convert: Command, content: str, flags: list[str], message: str) -> None:
    done = convert(content, *BYTES, *flags)
    assert done.status == 2
    assert message in " ".join(done.err.split())


def test_a_day_of_25_hours_gets_25_shares(convert: Command) -> None:
    start = pd.Timestamp("2024-10-26 12:00", tz="Europe/Berlin").timestamp()
    done = convert(ZEEK + zeek(start, 49 * 3600, 4900), *BYTES, "--bin", "1d", "--tz", "Europe/Berlin")
    assert [row[3] for row in rows(done.out)] == pytest.approx([1200, 2500, 1200])


FLOWS = st.tuples(st.integers(0, 900), st.integers(0, 400), st.integers(0, 50), st.integers(0, 50))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(FLOWS, min_size=1, max_size=8), st.integers(0, 400), st.integers(450, 1400))
def test_shares_equal_a_sum_second_by_second(flows: list[tuple[int, ...]], since: int, until: int) -> None:
    flows = [*flows, (420, 0, 1, 0)]  # so that some row is within the dates
    expected: Counter[tuple[int, str]] = Counter()
    n_inside = 0
    for start, duration, sent, replied in flows:
        seconds = range(start, start + max(duration, 1))
        inside = [second for second in seconds if since <= second < until]
        n_inside += bool(inside)
        for second in inside:
            expected[second // 60, A] += sent / len(seconds)
            expected[second // 60, B] += replied / len(seconds)
    frame = pd.DataFrame(flows, columns=["ts", "duration", "orig_bytes", "resp_bytes"])
    frame = frame.assign(**{"ts": frame["ts"] + AT_NINE, "id.orig_h": A, "id.resp_h": B})
    since_at, until_at = (pd.Timestamp(AT_NINE + edge, unit="s") for edge in (since, until))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sharing, "_SHARES_AT_ONCE", 5)
        reader = Reader(Settings(bin="1m", volume="bytes", since=since_at, until=until_at)).load(frame)
    cells = reader.counts()
    senders = [reader.rows.nodes.names[number] for number in cells.source]
    found = dict(zip(zip(cells.bin - AT_NINE // 60, senders, strict=True), cells.amount, strict=True))
    assert found == pytest.approx(dict(+expected))
    assert (reader.account.read, reader.account.kept) == (len(flows), n_inside)


def test_pooled_and_stray_flows_are_dropped_once(convert: Command) -> None:
    others = f"{AT_NINE},10.0.0.1,10.0.0.2,9000,5,5\n" + zeek(1e9, 9000, 5, 5)
    done = convert(ZEEK + zeek(AT_NINE, 9000, 5, 5) * 9 + others, *BYTES, "--nodes", f"{A},{B}", command="totals")
    assert "11 read, 9 kept, 2 dropped" in done.err


@pytest.mark.parametrize("source", ["input", "-"])
def test_a_monitor_accounts_for_rows_and_not_for_shares(cli: Command, source: str) -> None:
    lines = [zeek(AT_NINE + 3600 * hour, 5400, 5, 5) for hour in range(30)]
    content = ZEEK + "".join(lines)
    Path("input").write_text(content)
    done = cli("monitor", source, "--bin", "1h", *BYTES, "--json", stdin=content.encode())
    assert "30 read, 30 kept, 0 dropped" in done.err
    assert json.loads(done.out.splitlines()[-1])["time"].startswith("2024-03-05T15:00")


def test_a_flow_at_two_interfaces_counts_once(cli: Command) -> None:
    done = cli("counts", CASES / "vpc_two_enis.log", "--bin", "1h", *BYTES)
    assert [row[3] for row in rows(done.out)] == [1000] * 3
    assert "5 read, 3 kept, 2 dropped" in done.err
    assert "1 seen twice" in done.err


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([vpc("a", 0, 10), vpc("a", 0, 10)], 20),
        ([vpc("a", 0, 10), vpc("b", 0, 10, port=1)], 20),
        ([vpc("a", 0, 10), vpc("b", 600, 10)], 20),
        ([vpc("a", 0, 10), vpc("b", 0, 10, source="192.0.2.9")], 20),
        ([vpc("a", 0, 0), vpc("b", 0, 10)], 10),
        ([vpc("a", 0, 10), vpc("b", 2, 10), vpc("c", 4, 10)], 10),
        ([vpc("a", 0, 10), vpc("b", 20, 15), vpc("b", 80, 15), vpc("a", 60, 10), vpc("a", 120, 10)], 30),
    ],
    ids=["one interface", "other port", "much later", "other host", "empty", "three", "cut at other moments"],
)
@pytest.mark.parametrize("is_split", [False, True])
def test_which_rows_are_one_flow(cli: Command, lines: list[str], expected: int, is_split: bool) -> None:
    parts = lines if is_split else ["".join(lines)]
    for number, part in enumerate(parts):  # an account of its own, or a part might be passed over as a copy
        Path(f"part{number}").write_text(part.replace("2 1 ", f"2 {number} "))
    done = cli("counts", *sorted(Path().glob("part*")), "--bin", "1m", "--prefix", "24", *BYTES)
    assert total(done.out) == expected, done.err


def test_summing_a_column_owns_up_to_flows_seen_twice(convert: Command) -> None:
    done = convert(vpc("a", 0, 10) + vpc("b", 2, 10), "--count", "bytes")
    assert total(done.out) == 20
    assert "seen at two places" in done.err


def test_forgotten_flows_are_owned_up_to(cli: Command, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(sightings, "_MOST_STRETCHES", 10)
    for interface in "ab":
        Path(interface).write_text("".join(vpc(interface, 100 * port, 1, port=port) for port in range(12)))
    done = cli("counts", "a", "b", "--bin", "1h", *BYTES)
    assert 12 < total(done.out) < 24
    assert "may count twice" in " ".join(done.err.split())
