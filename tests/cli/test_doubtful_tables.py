"""Where a table can be read in two ways, the reading is right, or a note says what was chosen."""

from pathlib import Path

import pytest

AT = "2024-03-04T00:00:00"
ROUNDED = "A,B,C,{0} A,0,2,5,7 B,1,0,3,4 C,4,4,0,9 {0},5,6,8,20"
HIDDEN = "A,B,C,{0} A,0,2,<5,5 B,1,0,3,4 C,4,4,0,8 {0},5,6,6,17"
ONE_BUSY_ROW = "A,B,{0} A,0,2,2 B,0,0,0 {0},0,2,2"
ONLY_A_ROW = "A,B,C A,0,2,5 B,1,0,3 C,4,4,0 {0},5,7,8"


@pytest.fixture
def run(cli):
    def on_text(text, *flags, command="counts"):
        Path("table.csv").write_text(text)
        done = cli(command, "table.csv", *flags)
        assert done.status == 0, done.err
        return done

    return on_text


def matrix(short):
    header, *rows = short.split()
    return f"time,origin,{header}\n" + "".join(f"{AT},{row}\n" for row in rows)


def nodes(done):
    return {name for line in done.out.splitlines()[1:] for name in line.split(",")[1:3]}


@pytest.mark.parametrize("short", [ROUNDED, HIDDEN, ONE_BUSY_ROW, ONLY_A_ROW])
def test_a_doubtful_margin_goes_by_its_name_and_is_said(run, short):
    named = run(matrix(short.format("Gesamt")), "--bin", "1h")
    assert "Gesamt" not in nodes(named) and "'Gesamt' sums up" in named.err
    unknown = run(matrix(short.format("Yhteensa")), "--bin", "1h")
    assert "'Yhteensa' sums up" in unknown.err or "rename it Total" in unknown.err
    assert run(matrix(short.format("Total")), "--bin", "1h").out == named.out


@pytest.mark.parametrize("columns", ["Sum,Share", "Total,Share", "Yhteensa,Osuus"])
def test_a_share_after_the_sum_is_no_node(run, columns):
    done = run(matrix(f"A,B,C,{columns} A,0,2,3,5,0.29 B,1,0,3,4,0.24 C,4,4,0,8,0.47"), "--bin", "1h")
    assert nodes(done) == set("ABC")


def test_large_rounded_sums_prove_a_margin_of_any_name(run):
    done = run(matrix("A,B,C,X A,0,700,500,1201 B,400,0,900,1299 C,800,600,0,1400"), "--bin", "1h")
    assert nodes(done) == set("ABC")


def test_a_matrix_with_no_margin_gets_no_note_of_one(run):
    done = run(matrix("A,B,C A,0,2,5 B,6,0,3 C,4,4,0"), "--bin", "1h")
    assert nodes(done) == set("ABC") and "margin" not in done.err


@pytest.mark.parametrize(("name", "cell"), [("Period", "07:00"), ("hour_beginning", "7"), ("start", "7:00 AM")])
def test_a_time_of_day_is_known_by_its_cells(run, name, cell):
    done = run(f"date,{name},origin,destination\n2024-03-04,{cell},a,b\n", "--bin", "1h")
    assert "T07:00" in done.out and name in done.err and "--count" not in done.err


@pytest.mark.parametrize(
    ("day", "name", "cell"), [("date", "travel_time", "07:00"), ("date", "slot", "7"), ("Datum", "Uhrzeit", "07:00")]
)
def test_a_time_of_day_that_was_not_used_is_named_with_its_flag(run, day, name, cell):
    text = f"{day},{name},origin,destination\n2024-03-04,{cell},a,b\n"
    done = run(text, "--bin", "1h", "--time", day)
    assert AT in done.out and f"--time {day},{name}" in done.err
    assert "T07:00" in run(text, "--bin", "1h", "--time", f"{day},{name}").out


@pytest.mark.parametrize(
    ("dates", "flags", "is_said"),
    [
        ("24-03-04 24-03-05", [], True),
        ("24/03/04", [], True),
        ("24-03-04", ["--dayfirst"], False),
        ("14-03-24 15-03-24", [], False),
        ("24-03-2004", [], False),
    ],
)
def test_short_dates_that_may_have_the_year_first_are_said(run, dates, flags, is_said):
    text = "time,src,dst\n" + "".join(f"{date} 09:00,a,b\n" for date in dates.split())
    assert ("year last" in run(text, "--bin", "1d", *flags).err) == is_said


def test_inspect_prints_no_command_that_two_readings_would_stop(run):
    clocks = ["00:00", "00:30", "01:00", "01:30", "01:00", "01:30", "02:00", "02:30"]
    text = "time,link,value\n" + "".join(f"2024-11-03 {clock},L,{n}\n" for n, clock in enumerate(clocks))
    out = run(text, command="inspect").out
    assert "two readings" in out and "--tz" in out.splitlines()[-1] and "jaxnet " not in out
    assert "jaxnet totals" in run(text, "--tz", "America/New_York", command="inspect").out


def test_inspect_picks_the_slowest_pace_of_a_meter(run):
    minutes = [*range(0, 120, 5), *range(120, 240, 15), *range(240, 360)]
    text = "time,link,value\n" + "".join(f"2024-03-04T{m // 60:02}:{m % 60:02},L,{m % 7}\n" for m in minutes)
    assert run(text, command="inspect").out.endswith("--bin 15m\n")
