"""The bins that times fall in."""

from datetime import UTC, datetime, timedelta
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Bools, Ints
from jaxnet.core.clock import follows_wall_clock, parse_moment
from jaxnet.core.types import Moment
from jaxnet.io.account import Account

_MICROSECOND = timedelta(microseconds=1)
_FIRST_MONDAY = timedelta(days=4)  # after 1 January 1970
# Short bins in a zone line up with its clock as it was on one fixed day. Any day would do.
_ALIGNED_ON = datetime(2020, 1, 1)

OneOrMany = TypeVar("OneOrMany", int, Ints)


class Clock:
    """Places times on one axis and cuts it into bins that follow the clock.

    The axis is the written time or UTC. In a zone it is local time for long bins and UTC for short ones,
    so that an hour that comes twice is two bins and a day is always one.
    """

    def __init__(self, width: timedelta, zone: ZoneInfo | None, account: Account) -> None:
        self.width = width
        self.zone = zone
        self.account = account
        self.step = width // _MICROSECOND
        self.local_axis = zone is None or follows_wall_clock(width)
        self._origin = 0
        if zone and not self.local_axis:
            self._origin = -((zone.utcoffset(_ALIGNED_ON) or timedelta()) // _MICROSECOND)
        elif width.days and width.days % 7 == 0:
            self._origin = _FIRST_MONDAY // _MICROSECOND

    def axis(self, micros: Ints, absolute: Bools) -> Ints:
        move = absolute if self.local_axis else ~absolute
        if self.zone is None or not move.any():
            return micros
        moments = _moments(micros[move])
        if self.local_axis:
            moved = moments.tz_localize("UTC").tz_convert(self.zone).tz_localize(None)
        else:
            moved = self._in_utc(moments)
        placed = micros.copy()
        placed[move] = _micros(moved)
        return placed

    def _in_utc(self, local: pd.DatetimeIndex) -> pd.DatetimeIndex:
        early, late = (
            local.tz_localize(self.zone, ambiguous=np.full(len(local), summer), nonexistent="shift_forward")
            for summer in (True, False)
        )
        if (early != late).any():
            self.account.warn(
                "Some times fall in an hour that the clock repeats and have no offset; all went to its first pass."
            )
        return early.tz_convert(None)

    def second_pass(self, micros: Ints, absolute: Bools) -> Bools:
        """Which times `axis` puts on top of those an hour earlier, as the clock went back."""
        if self.zone is None or not self.local_axis:
            return np.zeros(len(micros), bool)
        return absolute & (self.instants(self.axis(micros, absolute)) != micros)

    def instants(self, axis: Ints, second_pass: Bools | None = None) -> Ints:
        """Times on the axis as ones whose differences are the time that passed."""
        if self.zone is None or not self.local_axis:
            return axis
        first_pass = np.ones(len(axis), bool) if second_pass is None else ~second_pass
        moments = _moments(axis).tz_localize(self.zone, ambiguous=first_pass, nonexistent="shift_forward")
        return _micros(moments.tz_convert(None))

    def written(self, instant: int) -> str:
        """One of `instants`, for a message."""
        moment = datetime(1970, 1, 1) + timedelta(microseconds=instant)
        if self.zone is not None:
            moment = moment.replace(tzinfo=UTC).astimezone(self.zone)
        return moment.isoformat(timespec="seconds")

    def is_repeated(self, axis: Ints) -> Bools:
        """Which times the clock shows twice."""
        local = _moments(axis)
        if not self.local_axis:
            local = local.tz_localize("UTC").tz_convert(self.zone).tz_localize(None)
        return np.asarray(local.tz_localize(self.zone, ambiguous="NaT", nonexistent="shift_forward").isna())

    def is_skipped(self, axis: Ints) -> Bools:
        """Which times on a local axis the clock never shows."""
        if not self.local_axis:
            return np.zeros(len(axis), bool)
        return np.asarray(_moments(axis).tz_localize(self.zone, ambiguous=True, nonexistent="NaT").isna())

    def place(self, moment: Moment) -> int:
        """Where a time given by the user falls on the axis."""
        parsed = parse_moment(moment)
        absolute = parsed.tzinfo is not None
        written = parsed.astimezone(UTC).replace(tzinfo=None) if absolute else parsed
        micros = np.array([written], "datetime64[us]").astype(np.int64)
        return int(self.axis(micros, np.array([absolute]))[0])

    def bins(self, axis: OneOrMany) -> OneOrMany:
        return (axis - self._origin) // self.step

    def edge(self, bins: OneOrMany) -> OneOrMany:
        """Where bins start on the axis."""
        return bins * self.step + self._origin

    def start(self, bin_: int) -> datetime:
        written = datetime(1970, 1, 1) + timedelta(microseconds=int(self.edge(bin_)))
        if self.local_axis:
            return written.replace(tzinfo=self.zone)
        return written.replace(tzinfo=UTC).astimezone(self.zone)

    def in_repeated_hour(self, bin_: int) -> bool:
        """Whether a short bin lies in an hour that the clock repeats, which times with no offset cannot split."""
        start = self.start(bin_)
        return not self.local_axis and start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset()


def _moments(micros: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(micros.astype("datetime64[us]"))


def _micros(moments: pd.DatetimeIndex) -> Ints:
    return np.asarray(moments.to_numpy("datetime64[us]").astype(np.int64))
