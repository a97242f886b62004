"""Totals in the shapes that pollers, databases and dashboards export."""

import io
from pathlib import Path

import pandas as pd
import pytest
from helpers import rows
from hypothesis import given
from hypothesis import strategies as st
from reading_cases import Command

import jaxnet
from jaxnet.io.formats.meters.vocabulary import quantity_of

CASES = Path(__file__).parents[2] / "cases"
AT = "2024-03-04T09:00:00Z"
LATER = "2024-03-04T10:00:00Z"
BOTH = {"in:r1/eth0": 1, "out:r1/eth0": 2}


def at_nine(out: str) -> dict[str, float | None]:
    return {meter: value for time, meter, value in rows(out) if "T09:00" in time}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("snmp_long.csv", {"in:r1/eth0": 50, "out:r1/eth0": 60, "in:r2/eth0": 500, "out:r2/eth0": 600}),
        ("influx.csv", {"out:r1": 50}),
        ("grafana_wide.csv", {"in:r1": 50, "out:r1": 60}),
    ],
)
def test_exported_counters_need_no_names(cli: Command, convert: Command, name, expected) -> None:
    assert at_nine(cli("totals", CASES / name, "--bin", "1h", "--cumulative").out) == expected
    typed = (CASES / name).read_text().replace(",", ", ").replace("\n", ",\r")
    assert at_nine(convert(typed, "--cumulative", command="totals").out) == expected
    from_a_sheet = "\ufeff" + (CASES / name).read_text().replace(",", ";").replace("\n", "\r\n")
    assert at_nine(convert(from_a_sheet, "--cumulative", command="totals").out) == expected


def test_wide_totals_as_json_lines(cli: Command) -> None:
    assert [row[2] for row in rows(cli("totals", CASES / "wide_totals.jsonl", "--bin", "1h").out)] == [10, 10, 11, 11]


@pytest.mark.parametrize(
    ("table", "flags", "expected"),
    [
        (f"time,node,in,out\n{AT},a,1,2", "", {"in:a": 1, "out:a": 2}),
        (f"Date,Site,Sent,Received\n{AT},a,2,1", "", {"in:a": 1, "out:a": 2}),
        (f"time,customer,Bytes In,Bytes Out\n{AT},a,1,2", "", {"in:a": 1, "out:a": 2}),
        (f"time,host,iface,rx_packets,rx_bytes,tx_bytes,tx_errors\n{AT},r1,eth0,7,1,2,7", "", BOTH),
        (f"time,host,ifIndex,ifName,ifInOctets,ifHCInOctets,ifHCOutOctets\n{AT},r1,4,eth0,7,1,2", "", BOTH),
        (f"time,host,ifName,ifInOctets,ifOutOctets\n{AT},r1,eth0,Counter32: 1,Counter32: 2", "", BOTH),
        (f"time,host,vrf,in\n{AT},a,red,1\n{AT},a,blue,2", "", {"in:a/red": 1, "in:a/blue": 2}),
        (f"polled,node,in\n{AT},a,1\n{AT},Total,1", "", {"in:a": 1}),
        (f'name,tags,time,bytes_recv,bytes_sent\nnet,"host=r1,interface=eth0",{AT},1,2', "", BOTH),
        ("Time,a,b\n" + "".join(f"2024-03-04 09:{at:02},1,{'' if at % 5 else 5}\n" for at in range(60)), "",
         {"a": 60, "b": 60}),
        ("date,hour,out:a,in:a\n2024-03-04,9,2,1\n2024-03-04,10,2,1", "", {"in:a": 1, "out:a": 2}),
        (f"Time,r1 in,Remarks\n{AT},1,checked", "", {"in:r1": 1}),
        (f"time,in,out\n{AT},1,2", "", {"in": 1, "out": 2}),
        (f"t,x,y,p,q\n{AT},r1,eth0,2,1", "--time t --node x,y --egress p --ingress q", BOTH),
        (f"time,x,p,in\n{AT},a,2,1", "--node x --egress p", {"out:a": 2}),
        (f"time,from,to,load\n{AT},a,b,3", "--meter from,to --value load", {"a/b": 3}),
        (f"time,link,bytes\n{AT},L1,3", "", {"L1": 3}),
        (f"time,host,port,direction,bytes\n{AT},r1,eth0,in,1\n{AT},r1,eth0,out,2", "", BOTH),
        (f"time,host,oid,value\n{AT},r1,IF-MIB::ifHCInOctets.3,1\n{AT},r1,IF-MIB::ifInErrors.3,7", "", {"in:r1/3": 1}),
        (f"Series;Time;Value\nr1/eth0 rx;{AT};1\nr1/eth0 tx;{AT};2\nWAN;{AT};null", "", BOTH | {"WAN": None}),
        (f'sep=,\n"Time","core","edge"\n{AT},"1,204",undefined\n{LATER},5,6', "", {"core": 1204, "edge": None}),
        (f'Time,"node_network_receive_bytes_total{{device=""eth0"",instance=""r1"",job=""n""}}"\n{AT},1', "",
         {"in:r1/eth0": 1}),
        (f'Time,"net.bytes_sent {{host: r1, interface: eth0}}"\n{AT},2', "", {"out:r1/eth0": 2}),
    ],
)  # fmt: skip
def test_shapes_of_totals(convert: Command, table, flags, expected) -> None:
    result = convert(table + "\n", *flags.split(), command="totals")
    assert at_nine(result.out) == expected, result.err


@pytest.mark.parametrize("name", ["Berlin", "login", "linux1", "printer", "outlook", "router", "sentry", "input2"])
def test_a_direction_is_a_whole_word(name) -> None:
    assert quantity_of(name) is None
    assert quantity_of(f"{name} - Outbound (Mbps)").meter == f"out:{name}"


def test_a_choice_of_columns_is_said(convert: Command) -> None:
    err = convert(f"time,host,role,ifInOctets,ifInUcastPkts\n{AT},a,core,1,2\n", command="totals").err
    assert all(flag in err for flag in ("--node", "--egress", "--cumulative"))
    assert "'in:Web'" in convert(f"time,node,in\n{AT},Web,1\n{AT},web,1\n", command="totals").err
    assert "--egress" in convert(f"time,host,a,b\n{AT},a,1,2\n", "--node", "host", command="totals").err
    assert "--source" in convert(f"time,u,v\n{AT},1,2\n{LATER},2,1\n", command="totals").err
    assert "no column 'hots' for --node" in convert(f"time,host,in\n{AT},a,1\n", "--node", "hots", command="totals").err


@pytest.mark.parametrize("table", [f"time,u,v\n{AT},1,2\n{AT},2,3\n", f"time,host,bytes\n{AT},a,1\n{AT},a,2\n"])
def test_records_of_unknown_columns_are_not_taken_for_totals(convert: Command, table) -> None:
    assert "no header that jaxnet knows" in convert(table, command="totals").err


def test_a_frame_keeps_every_digit_of_its_counters() -> None:
    top = 2**63 + 1
    frame = pd.DataFrame({"time": [AT, LATER], "host": "a", "sent": [top, top + 3], "received": [1.0, 5.0]})
    found = jaxnet.read(frame, "1h", cumulative=True)
    assert (found.egress[0, 0], found.ingress[0, 0]) == (3, 4)


def _influx_table(field: str, tags: dict[str, str], values: tuple[object, object]) -> str:
    header = ",result,table,_start,_stop,_time,_value,_field,_measurement," + ",".join(tags)
    lines = [
        f",,0,{AT},{LATER},{time},{value},{field},net," + ",".join(tags.values())
        for time, value in zip((AT, LATER), values, strict=True)
    ]
    return "\r\n".join(["#group,false,false", "#datatype,string,long", "#default,_result,", header, *lines, "", ""])


_TAGS = {"dc": "x", "host": "r1", "interface": "eth0"}
_INFLUX = (
    _influx_table("packets_sent", _TAGS, (0, 7))
    + _influx_table("bytes_recv", {"interface": "eth0", "host": "r1"}, (2**60, 2**60 + 1))
    + _influx_table("bytes_sent", _TAGS, ("1e+09", "1000000002.25"))
)


def test_influx_tables_with_their_own_headers_and_several_fields(convert: Command) -> None:
    result = convert(_INFLUX, "--cumulative", command="totals")
    assert at_nine(result.out) == BOTH
    assert "6 read, 4 kept, 2 dropped (2 other quantity)" in result.err
    chosen = convert(_INFLUX, "--cumulative", "--egress", "packets_sent", "--node", "host", command="totals")
    assert at_nine(chosen.out) == {"out:r1": 7}
    assert "'bytes_recv'" in convert(_INFLUX, "--egress", "octets", command="totals").err


def test_influx_pivoted_and_failed(convert: Command) -> None:
    pivoted = f",result,table,_time,_measurement,host,interface,bytes_recv,bytes_sent\n,,0,{AT},net,r1,eth0,1,2\n"
    assert at_nine(convert(pivoted, command="totals").out) == BOTH
    assert (
        "timeout" in convert(_INFLUX + "#datatype,string,long\n,error,reference\n,timeout,576\n", command="totals").err
    )


def test_rounded_counters_are_refused(convert: Command) -> None:
    table = f"Time,r1 in\n{AT},4.15 GiB\n{LATER},4.16 GiB\n"
    assert "Formatted data" in convert(table, "--cumulative", command="totals").err


@given(
    st.sampled_from([_INFLUX, *((CASES / name).read_text() for name in ("snmp_long.csv", "grafana_wide.csv"))]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.text(',;"\n#_{}:ex1 ', max_size=3)), max_size=3),
)
def test_damaged_exports_are_read_or_refused(tmp_path_factory, content, edits) -> None:
    for share, length, put in edits:
        at = int(share * len(content))
        content = content[:at] + put + content[at + length :]
    path = tmp_path_factory.mktemp("damaged") / "input"
    path.write_text(content)
    try:
        found = jaxnet.read(path, "1h", cumulative=True)
    except jaxnet.InputError as error:
        assert "input" in str(error)
    else:
        assert found.notes[0].startswith("Rows:")


@pytest.mark.parametrize("name", ["All", "Gesamt", "Σ"])
@pytest.mark.parametrize(
    "matrix",
    [
        (CASES / "matrix_all.csv").read_text(),
        f"time,origin,All,A,B\n{AT},All,3,1,2\n,A,2,0,2\n,B,1,1,0\n",
        f"time,origin,A,B\n{AT},A,0,2\n{AT},B,1,0\n{AT},All,1,2\n",
        f"time,origin,A,B,All,Remarks\n{AT},A,0,2,2,checked\n{AT},B,1,0,1,\n",
        f"time,origin,A,B,All,Mean\n{AT},A,0,2,2,1\n{AT},B,1,0,1,0.5\n",
    ],
)
def test_a_margin_is_left_out_whatever_its_name(convert: Command, matrix, name) -> None:
    result = convert(matrix.replace("All", name))
    assert [row[1:] for row in rows(result.out)] == [["A", "B", 2], ["B", "A", 1]]
    assert f"{name!r} sums up" in result.err


def test_a_pivot_tables_margins_go_and_a_node_called_all_stays(convert: Command) -> None:
    records = pd.DataFrame({"time": [AT] * 3 + [LATER] * 2, "origin": list("ABCAB"), "to": list("BCABA")})
    pivot = pd.crosstab([records.time, records.origin], records.to, margins=True).to_csv()
    assert len(pd.read_csv(io.StringIO(convert(pivot).out))) == 5
    assert len(rows(convert(f"time,origin,A,B,All\n{AT},A,0,2,2\n{AT},B,1,0,1\n{AT},All,1,2,0\n").out)) == 6


def test_names_in_a_meters_file_that_match_nothing_are_said(cli: Command, convert: Command) -> None:
    err = cli("totals", CASES / "nodes_data.csv", "--bin", "1h", "--meters", CASES / "meters_case.csv").err
    assert "'DB' (the data has 'db'), 'Web' (the data has 'web')" in err
    matching = cli("totals", CASES / "nodes_data.csv", "--bin", "1h", "--meters", CASES / "meters_share.csv")
    assert "match nothing" not in matching.err
    totals = f"time,meter,value\n{AT},out:web,1\n{AT},l1,1\n"
    err = convert(totals, "--meters", str(CASES / "meters_case.csv"), command="totals").err
    assert "'L1' (the data has 'l1')" in err
    assert "'DB', 'Web' (the data has 'web')" in err


def polled_apart(header: str, row: str) -> str:
    """Two meters, a minute apart, for three hours."""
    polls = [(hour, n) for hour in (9, 10, 11) for n in (1, 2)]
    lines = [f"2024-03-04T{hour:02}:0{n}:00Z," + row.format(n=n, hour=hour) for hour, n in polls]
    return "\n".join([f"time,{header}", *lines])


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("sensor_id,in", "10{n},{n}", {"in:101": 1, "in:102": 2}),
        ("VLAN,in", "{n},{n}", {"in:1": 1, "in:2": 2}),
        ("host,portNo,in", "r,{n},{n}", {"in:r/1": 1, "in:r/2": 2}),
        ("id,poll_id,host,host_id,in", "{hour}{n},{hour},r{n},{n},{n}", {"in:r1": 1, "in:r2": 2}),
        ("host,port,in", "010.0.0.00{n},e,{n}", {"in:10.0.0.1/e": 1, "in:10.0.0.2/e": 2}),
    ],
)
def test_numbers_that_name_meters(convert: Command, header, row, expected) -> None:
    assert at_nine(convert(polled_apart(header, row), command="totals").out) == expected


def test_a_device_with_only_32_bit_counters(convert: Command) -> None:
    table = f"time,host,ifInOctets,ifHCInOctets\n{AT},new,1,10\n{AT},old,1,\n{LATER},new,2,30\n{LATER},old,6,\n"
    assert at_nine(convert(table, "--cumulative", command="totals").out) == {"in:new": 20, "in:old": 5}


@pytest.mark.parametrize(
    ("columns", "said"),
    [("in_bps,out_bps", ["rates"]), ("rxkB/s,txkB/s", ["rates"]), ("rx_kB,tx_bytes", ["units"]), ("rx_kB,tx_kB", [])],
)
def test_rates_and_mixed_units_are_pointed_out(convert: Command, columns, said) -> None:
    notes = convert(f"time,host,{columns}\n{AT},a,1,2", command="totals").err
    assert [word for word in ("rates", "units") if word in notes] == said
