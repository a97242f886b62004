"""Every sample in samples/formats tells of the same hour-long connection, or of the same two trips."""

import json

import pytest
from helpers import SAMPLES, rows
from reading_cases import ZEEK, Command

CASES = SAMPLES.parent / "cases"
FORMATS = SAMPLES / "formats"
A, B = "192.0.2.1", "198.51.100.2"
NINE, TEN = "2024-03-04T09:00:00", "2024-03-04T10:00:00"
UNSW = "--columns=srcip,sport,dstip,dsport,proto,state,dur,sbytes,dbytes,Spkts,Dpkts,Stime,Ltime"
# Each sample's rows from the client, and from the server.
FLOW_LOGS = {
    "goflow2.json": (1, 1),
    "pmacct.json": (1, 1),
    "pmacct.csv": (1, 1),
    "gcp_vpc.json": (2, 2),
    "ecs.json": (1, 0),
    "ecs_kibana.csv": (1, 0),
    "cicflowmeter.csv": (1, 0),
    "nf_v3.csv": (1, 0),
    "cidds.csv": (1, 1),
    f"unsw_nb15.csv {UNSW}": (1, 0),
}


def counts(cli: Command, words: str, *flags: str) -> list[list]:
    name, *own_flags = words.split()
    done = cli("counts", FORMATS / name, "--bin", "1h", *own_flags, *flags)
    assert done.status == 0, done.err
    return rows(done.out)


@pytest.mark.parametrize(("words", "n_rows"), [*FLOW_LOGS.items(), ("hubble.json", (1, 1))])
def test_a_flow_log_is_counted_as_written(cli: Command, words: str, n_rows: tuple[int, int]) -> None:
    expected = [[NINE, A, B, n_rows[0]], [NINE, B, A, n_rows[1]]]
    assert counts(cli, words) == [row for row in expected if row[-1]]


@pytest.mark.parametrize("words", FLOW_LOGS)
@pytest.mark.parametrize(("volume", "sent", "replied"), [("bytes", 300, 2000), ("packets", 3, 4)])
def test_a_flow_log_gives_its_volumes(cli: Command, words: str, volume: str, sent: int, replied: int) -> None:
    expected = [row for hour in (NINE, TEN) for row in ([hour, A, B, sent], [hour, B, A, replied])]
    assert counts(cli, words, "--volume", volume) == expected


@pytest.mark.parametrize(
    "words",
    [
        "london_bikes.csv",
        "divvy.csv",
        "capital.csv",
        "snap.txt --columns source,destination,time",
        "bart.csv --columns date,hour,origin,destination,count",
    ],
)
def test_trips_and_edges(cli: Command, words: str) -> None:
    assert counts(cli, words) == [[NINE, "1", "2", 1], [TEN, "2", "1", 1]]


def test_taxis_of_2009(cli: Command) -> None:
    areas = ("--regions", str(CASES / "two_areas.geojson"), "--region-key", "name")
    first = ["2009-02-03T08:00:00", "S", "N", 1]
    assert counts(cli, "tlc_2009.csv", *areas) == [first]
    assert counts(cli, "../../cases/tlc_2009.csv", *areas) == [first, ["2009-02-03T09:00:00", "N", "S", 1]]


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("ecs_nested.json", [], [[NINE, A, B, 1]]),
        ("hubble.json", [], [[NINE, A, B, 1], [NINE, B, A, 1]]),
        (
            "hubble.json",
            ["--source", "flow.source.pod_name", "--destination", "flow.destination.pod_name"],
            [[NINE, "pod-1", "pod-2", 1], [NINE, "pod-2", "pod-1", 1]],
        ),
        ("cidds_suffix.csv", ["--count", "Bytes"], [[NINE, A, B, 2_500_040], [NINE, B, A, 60]]),
        ("zeek_scan_bytes.json", ["--count", "orig_bytes"], [[NINE, A, B, 500]]),
        ("suricata_late_flow.json", ["--count", "flow.bytes_toserver"], [[NINE, A, B, 500]]),
        ("zeek_download.log", ["--count", "resp_bytes"], [["2024-02-06T13:00:00", "198.51.100.7", "192.0.2.10", 3e9]]),
        ("zeek_relative_ts.json", [], [["1970-01-01T00:00:00", A, B, 2], ["1970-01-01T01:00:00", A, B, 1]]),
        (
            "tfl_dayfirst.csv",
            ["--time", "Start Date"],
            [["2021-02-03T08:00:00", "1", "2", 1], ["2021-02-04T09:00:00", "2", "1", 1]],
        ),
    ],
)
def test_reading_cases_of_flows(cli: Command, name: str, flags: list[str], expected: list[list]) -> None:
    done = cli("counts", CASES / name, "--bin", "1h", *flags)
    assert rows(done.out) == expected, done.err


def zeek_json(**more: object) -> str:
    return json.dumps({"ts": 1709544600.5, "uid": "C1", "id.orig_h": A, "id.resp_h": B, **more}) + "\n"


@pytest.mark.parametrize(("ts", "hour"), [(45000.0, "1970-01-01T12:00:00"), (20240228, "1970-08-23T06:00:00")])
def test_zeek_has_no_spreadsheet_days_or_packed_dates(convert: Command, ts: float, hour: str) -> None:
    assert rows(convert(f"{ZEEK}{ts}\t{A}\t{B}\tSF\n").out) == [[hour, A, B, 1]]


@pytest.mark.parametrize(
    "content",
    [
        (CASES / "zeek_ntp.json").read_text(),
        zeek_json(auth_success=True, client="SSH-2.0"),
        zeek_json(path="\\\\server\\share", service="IPC"),
        f"ts,uid,id.orig_h,id.resp_h,duration,community\n1709544600,C1,{A},{B},1,public\n",
    ],
    ids=["ntp", "ssh", "smb", "snmp"],
)
def test_other_zeek_logs_are_refused_with_advice_that_works(convert: Command, content: str) -> None:
    refused = convert(content)
    assert refused.status == 2
    assert "--source id.orig_h --destination id.resp_h" in refused.err
    assert rows(convert(content, "--source", "id.orig_h", "--destination", "id.resp_h").out)[0][1:3] == [A, B]


def test_zeeks_statistics_are_not_totals(convert: Command) -> None:
    content = json.dumps({"ts": 1709544600.5, "peer": "zeek", "pkts_proc": 7, "bytes_recv": 900})
    assert "Zeek's stats log" in convert(content, command="totals").err


def test_a_stream_of_all_zeek_logs_may_open_with_statistics(convert: Command) -> None:
    statistics = json.dumps({"_path": "stats", "ts": 1709544600.5, "peer": "zeek", "pkts_proc": 7}) + "\n"
    assert rows(convert(statistics * 400 + zeek_json(_path="conn")).out) == [[NINE, A, B, 1]]


def test_of_joined_zeek_logs_only_connections_count(convert: Command) -> None:
    done = convert(zeek_json(query="example.com") + zeek_json(conn_state="SF") + zeek_json(stratum=2))
    assert rows(done.out) == [[NINE, A, B, 1]]
    assert "2 not a flow" in done.err


def test_a_size_may_first_appear_late_in_a_log(convert: Command) -> None:
    content = zeek_json(conn_state="S0") * 400 + zeek_json(conn_state="SF", resp_ip_bytes=70)
    done = convert(content, "--count", "resp_ip_bytes")
    assert rows(done.out) == [[NINE, B, A, 70]]
    assert "401 kept" in done.err


def test_ends_that_the_user_turned_round_stay_so(cli: Command) -> None:
    ends = ("--source", "id.resp_h", "--destination", "id.orig_h")
    done = cli("counts", CASES / "zeek_download.log", "--bin", "1h", "--count", "resp_bytes", *ends)
    assert rows(done.out)[0][1] == "198.51.100.7"
