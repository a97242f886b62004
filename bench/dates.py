"""jaxnet's date grammar against pyarrow, pandas and dateutil: how fast each is, and how many spellings it gets right.

python bench/dates.py [ROWS]
"""

import sys
import time
import warnings
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from jaxnet import InputError
from jaxnet.io.account import Account
from jaxnet.io.columns.times import TimeReader

Moments: TypeAlias = list[datetime | None]
MORNING = datetime(2024, 3, 4, 9, 5)
LATER = datetime(2024, 3, 14, 9, 5)
TIMED_FORMS = ("%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%b %d, %Y @ %H:%M:%S.000")
# Each column, with its right reading. None is a bad time.
COLUMNS: list[tuple[list[str], Moments]] = [
    (["2024-03-04T09:05:00", "2024-03-14 09:05"], [MORNING, LATER]),
    (["2024-03-04T10:05:00+01:00", "2024-03-14T05:05:00-0400"], [MORNING, LATER]),
    (["04/03/2024 09:05", "14/03/2024 09:05"], [MORNING, LATER]),
    (["3/4/2024 9:05 AM", "3/14/2024 9:05 AM"], [MORNING, LATER]),
    (["3/4/2024 9:05", "3/14/2024 09:05:00"], [MORNING, LATER]),
    (["14.03.2024 09:05", "4.3.2024 9:05"], [LATER, MORNING]),
    (["4-Mar-24 09:05", "14-Mar-24 09:05"], [MORNING, LATER]),
    (["Mar 4, 2024 @ 09:05:00.000"], [MORNING]),
    (["04/Mar/2024:10:05:00 +0100"], [MORNING]),
    (["Mon Mar 04 2024 10:05:00 GMT+0100"], [MORNING]),
    (["2024-03-04 09:05", "2024-02-31 09:05"], [MORNING, None]),
    (["2024-03-04 09:05", "09:05", "12"], [MORNING, None, None]),
]


def with_jaxnet(cells: pa.StringArray) -> pa.Array:
    times = TimeReader(Account(), dayfirst=None).read(cells)
    return pa.array(times.micros, pa.timestamp("us"), mask=~times.valid)


def with_arrow(cells: pa.StringArray) -> pa.Array:
    """Arrow infers no format, so it tries a list, and takes the one that reads the most."""
    forms = [*TIMED_FORMS, "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"]
    forms += ["%d.%m.%Y %H:%M", "%d-%b-%y %H:%M", "%d/%b/%Y:%H:%M:%S %z", "%a %b %d %Y %H:%M:%S GMT%z"]
    best = min(forms, key=lambda form: pc.strptime(cells[:1000], form, "us", error_is_null=True).null_count)
    return pc.strptime(cells, best, "us", error_is_null=True)


def with_pandas(cells: pa.StringArray, form: str | None = None) -> pa.Array:
    return pa.array(pd.to_datetime(cells.to_pandas(), format=form, errors="coerce", utc=True))


def with_dateutil(cells: pa.StringArray) -> pa.Array:
    def parsed(cell: str) -> datetime | None:
        try:
            return parser.parse(cell)
        except ValueError:
            return None

    return pa.array(map(parsed, cells.to_pylist()), pa.timestamp("us"))


READERS: dict[str, Callable[[pa.StringArray], pa.Array]] = {
    "jaxnet": with_jaxnet,
    "pyarrow, 12 formats": with_arrow,
    "pandas": with_pandas,
    "pandas, mixed": lambda cells: with_pandas(cells, "mixed"),
    "dateutil": with_dateutil,
}


def outcome(read: Callable[[pa.StringArray], pa.Array], cells: list[str], right: Moments) -> str:
    try:
        moments = read(pa.array(cells)).cast(pa.timestamp("us")).to_pylist()
    except InputError:
        return "lost rows"
    if any(moment not in (None, wanted) for moment, wanted in zip(moments, right, strict=True)):
        return "wrong times"
    return "right" if moments == right else "lost rows"


def microseconds_a_row(read: Callable[[pa.StringArray], pa.Array], cells: pa.StringArray) -> float:
    """Of processor time, the best of three. NaN if it does not read them."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        moments = read(cells)
        seconds.append(time.process_time() - began)
    return float("nan") if moments.null_count else 1e6 * min(seconds) / len(cells)


def main(rows: int = 20_000) -> None:
    warnings.simplefilter("ignore")  # pandas warns of each format that it cannot infer
    moments = [LATER + timedelta(seconds=7 * row) for row in range(rows)]
    timed = {form: pa.array([moment.strftime(form) for moment in moments]) for form in TIMED_FORMS}
    speeds = {
        name: {cells[0].as_py(): microseconds_a_row(read, cells) for cells in timed.values()}
        for name, read in READERS.items()
    }
    outcomes = pd.DataFrame({name: [outcome(read, *column) for column in COLUMNS] for name, read in READERS.items()})
    print(f"Microseconds a row, over {rows:,} distinct times", pd.DataFrame(speeds).round(2).to_string(), sep="\n")
    counts = outcomes.apply(pd.Series.value_counts).fillna(0).astype(int)
    print(f"\nOf {len(COLUMNS)} columns", counts.to_string(), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
