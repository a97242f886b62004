import pytest
from helpers import rows
from reading_cases import Command


def test_counters_drift_wrap_at_64_bits_and_obey_uptime(convert: Command) -> None:
    def traffic(polls: list[tuple[str, int | str]], extra: str = "") -> list[float | None]:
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


def test_a_coarser_bin_with_a_missing_reading_is_unknown(convert: Command) -> None:
    lines = [f"2024-01-01 0{minute // 60}:{minute % 60:02},out:a,1\n" for minute in range(0, 120, 10) if minute != 70]
    assert [row[2] for row in rows(convert("time,meter,value\n" + "".join(lines), command="totals").out)] == [6, None]
