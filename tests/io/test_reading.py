import csv
import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import EXPECTED, SAMPLES, rows
from hypothesis import given
from hypothesis import strategies as st

import jaxnet
from jaxnet.io.reading import Reader
from jaxnet.io.settings import Settings
from jaxnet.io.sources import streams

PLAIN = "time,source,destination,count\n2024-03-13 08:05:00,Zürich,b,1204\n2024-03-02 09:00:00,b,Zürich,2.5\n"
ANSWER = [["2024-03-02T09:00:00", "b", "Zürich", 2.5], ["2024-03-13T08:00:00", "Zürich", "b", 1204]]
TEXT_SAMPLES = [name for name in EXPECTED if not name.endswith(".parquet")]


def sample(name):
    return (SAMPLES / name).read_bytes()


@pytest.fixture
def convert(cli):
    def call(content, *flags, command="counts"):
        Path("input").write_bytes(content.encode() if isinstance(content, str) else content)
        return cli(
            command, "input", "--bin", "1h", *(SAMPLES / flag if flag.endswith("geojson") else flag for flag in flags)
        )

    return call


def check_sample(convert, name, content):
    command = "counts" if "counts" in EXPECTED[name] else "totals"
    done = convert(content, *EXPECTED[name]["args"], command=command)
    assert rows(done.out) == sorted(EXPECTED[name][command]), done.err


@pytest.mark.parametrize("name", EXPECTED)
def test_samples_plain_and_compressed(convert, name):
    content = sample(name)
    halves = content[:300], content[300:]
    for stored in (
        content,
        b"".join(map(gzip.compress, halves)),
        b"".join(pa.compress(half, "zstd", asbytes=True) for half in halves),
    ):
        check_sample(convert, name, stored)


@pytest.mark.parametrize("name", TEXT_SAMPLES)
def test_samples_as_other_systems_save_them(convert, name):
    text = sample(name).decode("utf-8-sig").replace("\r\n", "\n")
    for content in (
        text.encode("utf-16"),
        text.encode("utf-16-be"),
        text.encode("utf-8-sig"),
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.rstrip("\n"),
    ):
        check_sample(convert, name, content)


@pytest.mark.parametrize("name", TEXT_SAMPLES)
def test_samples_do_not_depend_on_the_block_size(convert, monkeypatch, name):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 257)
    check_sample(convert, name, sample(name))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("cp1252"),
        PLAIN.replace("ü", "u\u0308", 1),
        "B,Origin,Time,ZÜRICH\n1204,Zürich,2024-03-13 08:00,\n,b,2024-03-02 09:00,2.5\n",
        PLAIN.replace(",", ";").replace("2.5", "2,5").replace("1204", "1.204"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , ").replace("time", " TIME"),
        "Traffic report, March\n,,,\n\n" + PLAIN.replace("\n2024-03-02", "\n,,,\n\n2024-03-02"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.replace("1204", '"1,204"'),
        PLAIN.replace("\n2024-03-02", "\ntime,source,destination,count\n2024-03-02"),
        *(
            PLAIN.replace("2024-03-13 08:05:00", one).replace("2024-03-02 09:00:00", other)
            for one, other in [
                ("13/03/2024 08:05", "02/03/2024 09:00"),
                ("3/13/24 8:05 AM", "3/2/24 9:00 AM"),
                ("13.03.2024 08:05:00", "2.3.2024 9:00"),
                ("13-Mar-2024 08:05", '"March 2, 2024 9:00 am"'),
                ("20240313T080500", "2024/3/2 9:00"),
                ("2024-03-13T09:05:00+0100", "2024-03-02 09:00:00 UTC"),
                ("1710317100", "1709370000000"),
                ("45364.33680556", "45353.375"),
            ]
        ),
        "\n".join(json.dumps(row) for row in csv.DictReader(io.StringIO(PLAIN))),
        json.dumps(list(csv.DictReader(io.StringIO(PLAIN))), indent=2),
    ],
)
def test_a_plain_table_however_it_is_spelled(convert, content):
    done = convert(content)
    assert rows(done.out) == ANSWER, done.err
    assert "2 read, 2 kept, 0 dropped" in done.err or "4 read, 2 kept, 2 dropped (2 self-loop)" in done.err


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (PLAIN.replace("2024-03-13", "01/03/2024").replace("2024-03-02", "02/03/2024"), ["--dayfirst"]),
        (PLAIN.replace(",", ";").replace("1204", "1.204").replace("2.5", "2"), ["--decimal", ","]),
        (PLAIN.replace("Zürich", "Москва").encode("cp1251"), ["--encoding", "cp1251"]),
        (PLAIN.replace("source", "client"), ["--source", "client"]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(convert, content, flags):
    refused = convert(content)
    assert refused.status == 2 and flags[0] in refused.err and "input" in refused.err
    assert 1204 in [row[-1] for row in rows(convert(content, *flags).out)]


ONE = [["2024-02-06T13:00:00", "192.0.2.1", "192.0.2.2", 1]]
ZEEK = "#separator \\x09\n#path\tconn\n#fields\tts\tid.orig_h\tid.resp_h\tconn_state\n"
VPC = "2 1 eni-1 192.0.2.1 192.0.2.2 1 2 6 3 420 1707224650 1707224660 ACCEPT OK\n"


@pytest.mark.parametrize(
    "content",
    [
        "StartTime;Proto;SrcAddr;DstAddr\n1707224650.5;tcp;192.0.2.1;192.0.2.2\n",
        ZEEK + "#close\n#separator \\x09\n#fields\tid.resp_h\tid.orig_h\tts\n192.0.2.2\t192.0.2.1\t1707224650.1\n",
        ZEEK + "1707224650.1\t192.0.2.1\t192.0.2.2\tSF\n1707224651.1\t192.0.2.1\t192.0.",
        *(
            json.dumps({"ts": ts, "id.orig_h": "192.0.2.1", "id.resp_h": "192.0.2.2", "conn_state": "SF"})
            for ts in (1707224650.1, 1707224650100, "2024-02-06T13:04:10.1Z")
        ),
        (
            "firstSeen,duration,dstAddr,srcAddr\n1707224650100,1,192.0.2.2,192.0.2.1\n"
            "0000-00-00 00:00:00.000,1,192.0.2.2,192.0.2.1\n"
        ),
        (
            '{"t_first":"2024-02-06T13:04:10.1","src4_addr":"192.0.2.1","dst4_addr":"192.0.2.2"}\n'
            '{"t_first":"2024-02-06T13:0'
        ),
        VPC,
        "2024-02-06T14:00:00.000Z " + VPC,
        "dstaddr pkt-srcaddr start srcaddr\n192.0.2.2 10.0.0.1 1707224650 192.0.2.1\n",
        (
            "Start Time,Start Station ID,End Station ID\n2/6/2024 "
            "13:04,192.0.2.1,192.0.2.2\n2/6/2024 13:05,192.0.2.1,NULL\n"
        ),
        "time,source,destination\n2024-02-06 13:04,192.0.2.1,192.0.2.2,,\n",
        (
            "Time;Origin;192.0.2.2;192.0.2.1;TOTAL\n2024-02-06 "
            "13:00;192.0.2.2;;0;0\n;192.0.2.1;1;5;6\n;Grand Total;1;5;6\n"
        ),
    ],
)
def test_variations_of_the_formats(convert, content):
    done = convert(content)
    assert rows(done.out) == ONE, done.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ZEEK.replace("conn\n", "dns\n"), "not connections"),
        (",a,b\na,0,1\nb,2,0\n", "no time column"),
        (sample("tlc_yellow_2014.csv"), "--regions"),
        ("time,source,destination\n" + "soon,a,b\n" * 3 + "2024-01-01,a,b\n", "most rows are unreadable"),
        ("time,source,destination\n2024-01-01,a,b\ntime,destination,source\n2024-01-01,a,b\n", "another order"),
        (gzip.compress(PLAIN.encode())[:-12], "cut off"),
        ("time,source,destination\n" + "x" * (3 << 20), "longer than the limit"),
        ('{"a":' * 5000, "deeper than the limit"),
        ("", "empty"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused(convert, content, message):
    done = convert(content)
    assert done.status == 2 and message in done.err and not done.out


def test_zones_and_clock_changes(convert):
    done = convert(sample("events_autumn.csv"), *EXPECTED["events_autumn.csv"]["args"], "--tz", "America/New_York")
    assert {"2024-11-03T01:00:00-04:00", "2024-11-03T01:00:00-05:00"} < {row[0] for row in rows(done.out)}
    assert convert(done.out, "--tz", "America/New_York").out == done.out
    assert "clock repeats" in convert("time,source,destination\n2024-11-03 01:30,a,b\n", "--tz", "America/New_York").err


def test_counters_drift_wrap_at_64_bits_and_obey_uptime(convert):
    def traffic(polls, extra=""):
        lines = "".join(f"2024-01-01 {time},m,{value}\n" for time, value in polls)
        return [
            row[2] for row in rows(convert(f"time,meter,value{extra}\n" + lines, "--cumulative", command="totals").out)
        ]

    top = 2**64
    assert traffic([("00:00", top - 15), ("01:00", top - 4), ("01:00", top - 4), ("02:00", 6)]) == [11, 10]
    assert traffic([("00:00:00", 0), ("00:59:50", 3590), ("02:00:10", 7210), ("03:00:00", 10_800)]) == pytest.approx(
        [3600] * 3
    )
    assert traffic([("00:00", "10,500"), ("01:00", "20,20"), ("02:00", "25,3620")], ",uptime") == [None, 5]


def test_a_coarser_bin_with_a_missing_reading_is_unknown(convert):
    lines = [f"2024-01-01 0{minute // 60}:{minute % 60:02},out:a,1\n" for minute in range(0, 120, 10) if minute != 70]
    assert [row[2] for row in rows(convert("time,meter,value\n" + "".join(lines), command="totals").out)] == [6, None]


def test_a_stray_time_makes_no_million_bins():
    times = ["1970-01-01 00:00", *(f"2024-01-01 00:{minute:02}" for minute in range(30)), "2088-01-01 00:00"]
    window = jaxnet.read(pd.DataFrame({"time": times, "source": "a", "destination": "b"}), "1m")
    assert window.n_bins == 30 and "2 stray time" in window.notes[0]
    with pytest.raises(jaxnet.InputError, match="longer --bin"):
        jaxnet.read(
            pd.DataFrame({"time": pd.date_range("2000", "2020", periods=50), "source": "a", "destination": "b"}), "1s"
        )


def test_frames_folders_and_standard_input_read_alike(cli):
    frame = pd.read_csv(io.StringIO(PLAIN), parse_dates=["time"])
    Path("folder").mkdir()
    frame[:1].to_csv("folder/a.csv", index=False)
    frame[1:].to_parquet("folder/b.parquet")
    assert (
        rows(cli("counts", "folder", "--bin", "1h").out)
        == rows(cli("counts", "-", "--bin", "1h", stdin=PLAIN.encode()).out)
        == ANSWER
    )
    for table in (
        frame,
        frame.set_index("time"),
        pl.from_pandas(frame),
        pa.table(frame),
        frame.astype({"source": "category"}),
    ):
        assert jaxnet.read(table, "1d").egress.sum(axis=0).tolist() == [1204, 2.5]


def test_pooled_totals_balance_and_the_output_says_so():
    for options, nodes in [
        ({"nodes": "192.0.2.0/24"}, ["(other)", "192.0.2.10", "192.0.2.25"]),
        ({"max_nodes": 2}, ["(other)", "192.0.2.25"]),
    ]:
        window = jaxnet.read(SAMPLES / "argus.binetflow", "1h", **options)
        assert sorted(window.nodes) == nodes and "pooled" in window.notes[1]
        np.testing.assert_array_equal(window.egress.sum(axis=1), window.ingress.sum(axis=1))
    assert jaxnet.read(SAMPLES / "argus.binetflow", "1h", prefix=24).nodes == [
        "192.0.2.0/24",
        "198.51.100.0/24",
        "203.0.113.0/24",
    ]


def test_awkward_names_stay_text_and_come_back(convert):
    names = ["=1+1", "-a", "'x", 'a,"b"', "two\nlines", "\x1b[31mred", "NA"]
    written = convert(
        "".join(json.dumps({"when": "2024-01-01", "source": name, "destination": "z"}) + "\n" for name in names),
        "--time",
        "when",
    ).out
    assert not any(row[1][0] in "=+-@" for row in rows(written))
    assert convert(written).out == written
    assert sorted(jaxnet.read("input", "1h").nodes) == sorted([*names, "z"])


def test_rates_and_meters_as_spreadsheets_save_them(tmp_path):
    (tmp_path / "rates").write_bytes(
        "Rates\r\n;b;a;Total\r\na;1,5;;1,5\r\nb;;2;2\r\nTotal;1,5;2;3,5\r\n".encode("utf-16")
    )
    rates = jaxnet.read_rates(tmp_path / "rates")
    assert (rates.nodes, rates.rates.tolist()) == (["a", "b"], [[0, 1.5], [2, 0]])
    (tmp_path / "meters").write_text("Meter; Source; Destination; Weight\nlink;a;b;0,5\nlink;b;a;\nprobe;a;b;\n")
    totals = pd.DataFrame({"time": "2024-01-01", "meter": ["out:a", "link", "probe"], "value": [4, 5, 4]})
    window = jaxnet.read(totals, "1d", meters=tmp_path / "meters")
    assert (window.routes.toarray().tolist(), window.pairs.tolist()) == ([[0, 0.5, 1, 0]], [[0, 1]])
    with pytest.raises(jaxnet.InputError, match="'link'.*--meters"):
        jaxnet.read(totals, "1d")


@pytest.mark.parametrize("name", [name for name in EXPECTED if "2014" not in name])
@given(data=st.data())
def test_damage_gives_a_result_or_a_clear_error(tmp_path, name, data):
    content = bytearray(sample(name))
    for _ in range(data.draw(st.integers(0, 4))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 30))] = data.draw(
            st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b",", b"\t", b"{", b"]", b"-"])
        )
    (tmp_path / "damaged").write_bytes(content[: len(content) - data.draw(st.integers(0, len(content)) | st.just(0))])
    columns = {"time": "seen_at"} if "autumn" in name else {}
    try:
        reader = Reader(Settings(bin="1h", cumulative="snmp" in name, **columns)).load(tmp_path / "damaged")
        counted = reader.totals() if reader.readings else reader.tally.pop()
    except jaxnet.InputError as error:
        assert "damaged" in str(error)
    else:
        assert reader.readings or counted.rows.sum() == reader.account.kept
