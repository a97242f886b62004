from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from jaxnet import InputError
from jaxnet.io.account import Account
from jaxnet.io.columns.day_and_time import time_of_day_beside
from jaxnet.io.columns.times import TimeReader, to_the_second


def read(cells: list, clock: list | None = None, account: Account | None = None, **options: bool) -> list[str | None]:
    reader = TimeReader(account or Account(), options.pop("dayfirst", None), **options)
    reader.settle()
    times = reader.read(pa.array(cells), None if clock is None else pa.array(clock))
    return [
        f"{to_the_second(micros)}{'Z' * bool(absolute)}" if valid else None
        for micros, absolute, valid in zip(*times, strict=True)
    ]


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("Mar 4, 2024 @ 09:05:00.000", "2024-03-04T09:05:00"),
        ("March 4th 2024, 09:05:00.000", "2024-03-04T09:05:00"),
        ("Mon Mar  4 09:05:00 2024", "2024-03-04T09:05:00"),
        ("Mon Mar  4 09:05:00 UTC 2024", "2024-03-04T09:05:00Z"),
        ("2024-03-04 10:05:00 +0100 CET", "2024-03-04T09:05:00Z"),
        ("Mon Mar 04 2024 10:05:00 GMT+0100 (Central European Standard Time)", "2024-03-04T09:05:00Z"),
        ("2024030409", "2024-03-04T09:00:00"),
        ("2024030499", "2034-02-20T06:41:39Z"),
        ("1,709,543,100,000", "2024-03-04T09:05:00Z"),
        ("202403040905", "2024-03-04T09:05:00"),
        ("20240229", "2024-02-29T00:00:00"),
        *((impossible, None) for impossible in ("20240231", "20230229", "20240400", "202404310905", "20240304096100")),
        ("20240231T0905", None),
        ("2024-03-04 09:05 +99:00", None),
    ],
)
def test_a_time_is_read_or_found_impossible(cell: str, moment: str | None) -> None:
    assert read([cell]) == [moment]
    assert read([cell, "junk"]) == [moment, None]


def test_a_format_of_epoch_seconds_has_no_dates_among_its_numbers() -> None:
    expected = ["1970-01-01T00:00:22Z", "1970-01-01T12:30:00Z", "1970-08-23T06:17:08Z", "2024-03-04T09:05:00Z"]
    numbers = [22.5, 45000, 20240228, 1709543100000]
    assert read(numbers, epoch_seconds=True) == read(list(map(str, numbers)), epoch_seconds=True) == expected


@pytest.mark.parametrize(
    ("clock", "expected"),
    [
        (["0", "7", "17"], ["00:00:00", "07:00:00", "17:00:00"]),
        ([0.0, 7.0, None], ["00:00:00", "07:00:00", None]),
        (["0.0", "7.0", "25"], ["00:00:00", "07:00:00", None]),
        (["０", "7.0E+00", "1.70E+01"], ["00:00:00", "07:00:00", "17:00:00"]),
        (["0:05", "07:05:30", ""], ["00:05:00", "07:05:30", None]),
        (["12 AM", "7:05 am", "5pm"], ["00:00:00", "07:05:00", "17:00:00"]),
        ([5, 705, 1730], ["00:05:00", "07:05:00", "17:30:00"]),
        (["000500", "70530", "173000"], ["00:05:00", "07:05:30", "17:30:00"]),
        (["00:00-01:00", "7 - 8", "17h"], ["00:00:00", "07:00:00", "17:00:00"]),
        (["0", "0,25", "0.729166667"], ["00:00:00", "06:00:00", "17:30:00"]),
        (["01:00+01:00", "07:00Z", "1899-12-31 17:00:00"], ["00:00:00Z", "07:00:00Z", "17:00:00"]),
        ([time(0), time(7, 5), None], ["00:00:00", "07:05:00", None]),
        ([timedelta(0), timedelta(hours=7), None], ["00:00:00", "07:00:00", None]),
    ],
)
@pytest.mark.parametrize("day", ["2024-03-14", "14/03/2024", 20240314, date(2024, 3, 14), "2024-03-14 00:00:00"])
def test_a_day_and_its_time_in_two_columns(day: object, clock: list, expected: list[str | None]) -> None:
    assert read([day] * 3, clock) == [moment and f"2024-03-14T{moment}" for moment in expected]


def test_a_column_of_whole_moments_needs_no_other() -> None:
    assert read(["01/02/2024"], ["2024-02-01 09:05"]) == read(["2024-02-01 09:05"], ["9"]) == ["2024-02-01T09:05:00"]


@pytest.mark.parametrize(
    ("keys", "row", "taken", "pair"),
    [
        (["date", "hour"], ["2024-03-04", "7"], "date", ("date", "hour")),
        (["day", "date", "time"], ["Mon", "2024-03-04", "07:05"], "time", ("date", "time")),
        (["enddate", "startdate", "starttime"], ["", "", "07:05"], "starttime", ("startdate", "starttime")),
        (["date", "time", "hour"], ["2024-03-04", "", "7"], "date", ("date", "hour")),
        (["date", "traveltime", "departuretime"], ["2024-03-04", "0:20", "7:05"], "date", ("date", "departuretime")),
        (["date", "time"], ["2024-03-04", "2024-03-04 07:05"], "time", None),
        (["timestamp", "date", "hour"], ["", "2024-03-04", "7"], "timestamp", None),
    ],
)
def test_the_two_columns_are_found(keys: list[str], row: list[str], taken: str, pair: tuple[str, str] | None) -> None:
    assert time_of_day_beside(taken, keys, [row]) == pair


@pytest.mark.parametrize(
    ("cells", "options", "first", "flag"),
    [
        (["03/02/2021"], {"usual_dayfirst": True}, "2021-02-03", "--monthfirst"),
        (["03/02/2021"], {"usual_dayfirst": False}, "2021-03-02", "--dayfirst"),
        (["03/02/2021", "13/02/2021"], {"dayfirst": False}, "2021-03-02", "--dayfirst"),
        (["03/02/2021"], {"dayfirst": True, "usual_dayfirst": False}, "2021-02-03", None),
        (["03/02/2021", "13/02/2021"], {}, "2021-02-03", None),
        (["03/03/2021"], {"usual_dayfirst": True}, "2021-03-03", None),
    ],
)
def test_an_order_that_may_be_wrong_is_said(cells: list[str], options: dict, first: str, flag: str | None) -> None:
    account = Account()
    assert read(cells, account=account, **options)[0] == f"{first}T00:00:00"
    assert [note.split()[-1] for note in account.warnings] == ([f"{flag}."] if flag else [])


FORMS = [
    "%Y-%m-%d %H:%M:%S", "%Y/%m/%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%d.%m.%y %I:%M:%S %p", "%b %d, %Y @ %H:%M:%S.000",
    "%d-%b-%Y %H.%M.%S", "%a %b %d %H:%M:%S %Y", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%A, %d %B %Y at %H:%M:%S",
]  # fmt: skip
MOMENTS = st.datetimes(datetime(1975, 1, 1), datetime(2068, 1, 1)).map(lambda moment: moment.replace(microsecond=0))


@given(st.lists(st.tuples(MOMENTS, st.sampled_from(FORMS)), min_size=1, max_size=6))
def test_what_strftime_writes_is_read_back(written: list[tuple[datetime, str]]) -> None:
    cells = [moment.strftime(form) for moment, form in written]
    assert read(cells, dayfirst=True) == [moment.isoformat() for moment, _ in written]


PIECES = ["2024", "31", "02", "0", "7", "99", "-", "/", ":", ".", ",", " ", "T", "Z", "+", "Mar", "pm", "e9", "@", "٣"]
CELLS = st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=8) | st.floats().map(str)


@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=8), st.booleans())
@example([("2024-03-04", "0." + "9" * 400), ("inf", "9" * 30)], True)
@pytest.mark.filterwarnings("error")
def test_any_cells_give_times_or_a_message(rows: list[tuple[str, str]], paired: bool) -> None:
    days, clock = (pa.array(column, pa.string()) for column in zip(*rows, strict=True))
    try:
        times = TimeReader(Account(), None).read(days, clock if paired else None)
    except InputError:
        return
    assert [len(field) for field in times] == [len(rows)] * 3
    limit = datetime(2262, 1, 1, tzinfo=UTC).timestamp() * 1e6
    assert (np.abs(times.micros[times.valid]) < limit).all()
