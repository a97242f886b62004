import pandas as pd
import pytest
from helpers import EXPECTED, rows
from reading_cases import Command, sample

import jaxnet


def test_zones_and_clock_changes(convert: Command) -> None:
    done = convert(sample("events_autumn.csv"), *EXPECTED["events_autumn.csv"]["args"], "--tz", "America/New_York")
    assert {"2024-11-03T01:00:00-04:00", "2024-11-03T01:00:00-05:00"} < {row[0] for row in rows(done.out)}
    assert convert(done.out, "--tz", "America/New_York").out == done.out
    assert "clock repeats" in convert("time,source,destination\n2024-11-03 01:30,a,b\n", "--tz", "America/New_York").err


def test_a_stray_time_makes_no_million_bins() -> None:
    times = ["1970-01-01 00:00", *(f"2024-01-01 00:{minute:02}" for minute in range(30)), "2088-01-01 00:00"]
    window = jaxnet.read(pd.DataFrame({"time": times, "source": "a", "destination": "b"}), "1m")
    assert window.n_bins == 30 and "2 stray time" in window.notes[0]
    with pytest.raises(jaxnet.InputError, match="longer --bin"):
        jaxnet.read(
            pd.DataFrame({"time": pd.date_range("2000", "2020", periods=50), "source": "a", "destination": "b"}), "1s"
        )
