from datetime import datetime, timedelta

import numpy as np
import pytest

from jaxnet.io.files import archive
from jaxnet.monitoring.forecast.clock_change import ClockChange

START = datetime(2024, 1, 1)
HOUR = timedelta(hours=1)
SUNDAY = 34


def traffic(days, *, move=0, weekend_delay=0, swing=0.8, bins_an_hour=1):
    hours = np.arange(days * 24 * bins_an_hour) / bins_an_hour
    delay = move * (hours >= 24 * SUNDAY + 2) + weekend_delay * (hours // 24 % 7 >= 5)
    return np.random.default_rng(0).poisson(500 * (1 + swing * np.sin(2 * np.pi * (hours - delay) / 24))).astype(float)


def days_told(volumes, width=HOUR):
    change = ClockChange.new()
    return [
        at * width // timedelta(days=1)
        for at, volume in enumerate(volumes)
        if change.see(START + at * width, width, volume)
    ]


@pytest.mark.parametrize("move", [-1, 1])
@pytest.mark.parametrize("bins_an_hour", [1, 4])
def test_a_move_is_told_once_within_days(move, bins_an_hour):
    volumes = traffic(70, move=move, bins_an_hour=bins_an_hour)
    volumes[::50] = np.nan
    assert days_told(volumes, HOUR / bins_an_hour) == [SUNDAY + 3]


@pytest.mark.parametrize(
    "volumes", [traffic(365), traffic(200, swing=0), traffic(200, weekend_delay=1), np.ones(2000), np.zeros(2000)]
)
def test_steady_habits_are_silent(volumes):
    assert days_told(volumes) == []


def test_floods_outages_and_holidays_are_silent():
    days = traffic(100, weekend_delay=1).reshape(-1, 24)
    days[30:35, 8:11] *= 20
    days[45:50, :7] = 0
    days[55:58] = np.nan
    days[70:75] = days[68]
    assert days_told(days.ravel()) == []


def test_it_resumes_from_a_file(tmp_path):
    change, told = ClockChange.new(), []
    for at, volume in enumerate(traffic(45, move=1)):
        if change.see(START + at * HOUR, HOUR, volume):
            told.append(at // 24)
        if at % 31 == 0:
            archive.save(tmp_path / "clock.npz", "clock", change.entries())
            change = archive.load(tmp_path / "clock.npz", "clock", ClockChange.from_entries)
    assert told == [SUNDAY + 3]
    with pytest.raises(ValueError, match="shapes"):
        ClockChange.from_entries(change.entries() | {"shapes": np.zeros(3)})
