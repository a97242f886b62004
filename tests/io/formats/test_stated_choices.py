"""Where the reader has to choose, it says so, and its advice works."""

import re
import shlex

import pytest
from helpers import SAMPLES, rows
from reading_cases import Command

CASES = SAMPLES.parent / "cases"
A, B = "192.0.2.1", "198.51.100.2"
AT, NINE = "2024-03-04 09:05", "2024-03-04T09:00:00"


def case(name: str) -> str:
    return (CASES / name).read_text()


def advised(err: str, flag: str) -> list[str]:
    """The flag with its value, as a shell would split the note."""
    found = re.search(rf"{flag} ('[^']*'|\S+)", " ".join(err.split()))
    assert found, err
    return shlex.split(found[0])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("source,src_ip,dest_ip", f"fw1.log,{A},{B}"),
        ("source,src,dest", f"fw1.log,{A},{B}"),
        ("target,srcaddr,dstaddr", f"ACCEPT,{A},{B}"),
        ("source,src_ip,destination", f"fw1.log,{A},{B}"),
        ("source,origin_id,destination_id", f"survey,{A},{B}"),
    ],
)
def test_ends_go_together(convert: Command, header: str, row: str) -> None:
    done = convert(f"time,{header}\n{AT},{row}\n")
    assert rows(done.out) == [[NINE, A, B, 1]]
    assert f"not '{header.split(',')[0]}'" in done.err
    assert "--source" in done.err


def test_a_logs_name_is_no_source(convert: Command) -> None:
    assert [row[1] for row in rows(convert(case("src_vs_ip.csv")).out)] == [A, "203.0.113.3"]


def test_one_of_two_times_is_named(convert: Command) -> None:
    content = f"start,timestamp,src,dst\n{AT},2024-03-04 11:00,a,b\n"
    assert "The time is 'timestamp', not 'start'; --time" in convert(content).err
    chosen = convert(content, "--time", "start")
    assert rows(chosen.out) == [[NINE, "a", "b", 1]]
    assert "Note" not in chosen.err


def test_a_date_and_an_hour(convert: Command) -> None:
    content = case("date_and_hour_columns.csv")
    both = rows(convert(content).out)
    assert [(row[0][11:13], row[3]) for row in both] == [("07", 10), ("08", 30), ("17", 25)]
    days = convert(content, "--time", "date")
    assert {row[0] for row in rows(days.out)} == {"2024-03-04T00:00:00"}
    assert rows(convert(content, *advised(days.err, "--time")).out) == both
    assert rows(convert(content.replace("date,hour", "Tag,Stunde"), "--time", "Tag,Stunde").out) == both


@pytest.mark.parametrize("name", ["trips", "Number of Trips", "tripCount", "Anzahl", "it's $(n)"])
def test_a_column_of_counts_that_was_not_summed(convert: Command, name: str) -> None:
    content = case("od_trips_column.csv").replace("trips", name)
    done = convert(content)
    assert [row[3] for row in rows(done.out)] == [1, 1]
    assert [row[3] for row in rows(convert(content, *advised(done.err, "--count")).out)] == [10, 30]


def test_a_table_with_nothing_to_choose_gets_no_note(convert: Command) -> None:
    done = convert(f"id,time,src,dst,src_port,label,flows\n7,{AT},a,b,443,web,1\n")
    assert rows(done.out) == [[NINE, "a", "b", 1]]
    assert "Note" not in done.err


@pytest.mark.parametrize(
    "content",
    [
        case("nfdump_agg_48col.csv"),
        case("nfdump_agg_48col.csv").partition("Summary")[0],
        case("nfdump_agg_48col.csv").replace(",0,0,0,", ",40000,443,TCP,"),
    ],
    ids=["as written", "no summary", "with ports"],
)
def test_aggregated_nfdump_rows(convert: Command, content: str) -> None:
    assert "aggregated" in convert(content).err
    summed = convert(content, "--volume", "bytes")
    assert rows(summed.out) == [[NINE, A, B, 1800]]
    assert "aggregated" not in summed.err


def test_nfdump_as_a_spreadsheet_saves_it(convert: Command) -> None:
    content = case("nfdump_agg_48col.csv").replace("2024-03-04 09:05:00", "45355.378472")
    padded = "".join(line + "," * (9 - line.count(",")) + "\n" for line in content.splitlines())
    done = convert(padded)
    assert rows(done.out) == [[NINE, A, B, 1]]
    assert "1 read" in done.err


def test_whole_flows_are_not_called_aggregated(cli: Command) -> None:
    assert "aggregated" not in cli("counts", SAMPLES / "nfdump_old.csv", "--bin", "1h").err


def test_a_column_of_flows_is_named(convert: Command) -> None:
    content = (SAMPLES / "formats/pmacct.json").read_text()
    assert [row[3] for row in rows(convert(content, *advised(convert(content).err, "--count")).out)] == [2, 2]


@pytest.mark.parametrize(("name", "word"), [("goflow2.json", "sampled"), ("gcp_vpc.json", "two places")])
def test_counting_rows_points_to_volumes(cli: Command, name: str, word: str) -> None:
    err = cli("counts", SAMPLES / "formats" / name, "--bin", "1h").err
    assert word in err
    assert "--volume" in err


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("Abfahrt,start_station_id,end_station_id", ["--time", "Abfahrt"]),
        ("start_date,start_station_id,end_station_id", []),
        ("Timestamp,Src IP,Dst IP", []),
    ],
)
def test_a_look_alike_gets_no_formats_order_of_dates(convert: Command, header: str, flags: list[str]) -> None:
    done = convert(f"{header}\n03/02/2021 08:10,1,2\n", *flags)
    assert done.status == 2
    assert "--dayfirst" in done.err


def test_naming_the_time_keeps_the_format(cli: Command) -> None:
    assert "SKIPDATA" in cli("counts", CASES / "vpc_two_enis.log", "--bin", "1h", "--time", "end").err


@pytest.mark.parametrize(
    ("content", "advice", "flags"),
    [
        ("1 2 1709543100\n", "its 3 columns in order with --columns", "--columns source,destination,time"),
        (f"wann,src,dst\n{AT},1,2\n", "the column of times with --time", "--time wann"),
        (f"time,von,nach\n{AT},1,2\n", "with --source and --destination", "--source von --destination nach"),
        (f"wann,was,wie viel\n{AT},m,2\n", "--meter and --value", "--time wann --meter was --value wieviel"),
        (
            f"time,wer,raus,rein\n{AT},a,2,3\n",
            "--node, --egress and --ingress",
            "--node wer --egress raus --ingress rein",
        ),
    ],
)
def test_advice_on_unknown_columns_works(convert: Command, content: str, advice: str, flags: str) -> None:
    assert advice in " ".join(convert(content, command="totals").err.split())
    followed = convert(content, *flags.split(), command="totals")
    assert followed.status == 0, followed.err
