"""Whether the network, and each of its meters, has reported when it was due."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.clock import DAY, moment_at
from jaxnet.core.results import Suspect, Verdict
from jaxnet.core.types import Node
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.silence.gaps import Gaps
from jaxnet.monitoring.tuning import TUNING

# These are all judgements.
_NETWORK_SLOT = timedelta(minutes=5)  # opening hours are seldom set more finely
_ALARMING_P_VALUE = 1e-4  # of a gap; and it may take no more than
_SHARE_OF_ALPHA = 0.1
# A meter is given up once it has been missing for this long, and for this many bins.
_GIVEN_UP_AFTER = 30 * DAY
_GIVEN_UP_BINS = 100
_NOT_LISTED = -1


class Silence(Enum):
    """What it means if a bin has no traffic."""

    NONE = auto()  # it has some
    POSSIBLE = auto()  # chance may explain it, as far as the silence alone shows
    CLOSED = auto()  # such bins are always empty
    OVERDUE = auto()


class Meter(NamedTuple):
    """In the terms of a `Suspect`."""

    kind: str
    source: Node | None
    destination: Node | None

    @property
    def key(self) -> tuple[str, ...]:
        return self.kind, *("" if end is None else f"={end}" for end in self[1:])


WHOLE_NETWORK = Meter("volume", None, None)


class Absences(NamedTuple):
    """What one bin showed."""

    silence: Silence = Silence.NONE
    overdue: tuple[Suspect, ...] = ()  # each has `since`, if bins have times
    excused: tuple[Meter, ...] = ()  # overdue before and not back, but not due in this bin
    given_up: tuple[Meter, ...] = ()


@dataclass
class Attendance:
    """A meter is listed from its first reading. Records have no meters that could fail, and list none."""

    width: timedelta | None
    network: Gaps  # with one column, which reports when there is any traffic
    gaps: Gaps
    meters: list[Meter]
    _window: Observations | None = field(default=None, repr=False, compare=False)
    _columns: Ints = field(default_factory=lambda: np.zeros(0, int), repr=False, compare=False)

    @classmethod
    def new(cls, width: timedelta | None) -> "Attendance":
        """`width` is None if the bins have no times."""
        return cls(width, Gaps.of(1, width, _NETWORK_SLOT), Gaps.of(0, width, TUNING.finest_slot), meters=[])

    def silence(self, window: Observations, index: int, alpha: float) -> Silence:
        if traffic_in(window, index) > 0:
            return Silence.NONE
        due, closed = self.network.expect(window.time(index))
        if closed.item():
            return Silence.CLOSED
        is_unlikely = self.network.p_values(further=1).item() <= _level(alpha)
        return Silence.OVERDUE if due.item() and (self.network.overdue.item() or is_unlikely) else Silence.POSSIBLE

    # The methods below change it.

    def learn(
        self, window: Observations, index: int, verdict: Verdict, silence: Silence, *, alpha: float, is_ready: bool
    ) -> Absences:
        """Unless the monitor `is_ready`, gaps only teach how common they are."""
        time = verdict.time
        traffic = traffic_in(window, index)
        is_silent = silence is not Silence.NONE
        if np.isnan(traffic) and window.exhaustive:  # an hour that the clock repeats
            return Absences(excused=self._overdue_meters())
        is_alarm = is_ready and (silence is Silence.OVERDUE or (silence is Silence.POSSIBLE and verdict.anomalous))
        due = self.network.expect(time).due | bool(is_alarm)
        self.network.learn(time, np.array([traffic]), absent=np.array([is_silent]), due=due)
        if not is_silent:
            return self._learn_meters(window, index, _level(alpha) if is_ready else 0.0)
        if not is_alarm:
            return Absences(silence, excused=self._overdue_meters())
        excused = tuple(meter for meter in self._overdue_meters() if meter != WHOLE_NETWORK)
        self.network.raise_alarm(np.array([True]))
        return Absences(Silence.OVERDUE, overdue=(self._network_suspect(verdict, traffic),), excused=excused)

    def drop_gaps(self) -> None:
        self.network.drop_gaps()
        self.gaps.drop_gaps()

    def _overdue_meters(self) -> tuple[Meter, ...]:
        network = [WHOLE_NETWORK] if self.network.overdue.item() else []
        return *network, *self._chosen(self.gaps.overdue)

    def _chosen(self, which: Bools) -> tuple[Meter, ...]:
        return tuple(self.meters[at] for at in np.flatnonzero(which))

    def _network_suspect(self, verdict: Verdict, traffic: float) -> Suspect:
        p_value = min(self.network.p_values().item(), 1.0 if verdict.p_value is None else verdict.p_value)
        suspect = _unreported(WHOLE_NETWORK, self.network.figures[0], p_value, verdict.time)
        if np.isnan(traffic):
            return suspect
        expected = suspect.expected if verdict.expected is None else verdict.expected
        return replace(suspect, expected=expected, estimated=0.0, interval=(0.0, 0.0), change="vanished")

    def _learn_meters(self, window: Observations, index: int, level: float) -> Absences:
        if window.exhaustive and not self.meters:
            return Absences()
        time = window.time(index)
        readings = self._readings(window, index)
        gaps = self.gaps
        absent = np.isnan(readings)
        due = gaps.expect(time).due
        gaps.learn(time, readings, absent=absent, due=due)
        if not absent.any():
            return Absences()
        p_values = gaps.p_values()
        gaps.raise_alarm(absent & due & (p_values <= level))
        longest = max(_GIVEN_UP_AFTER / self.width, _GIVEN_UP_BINS) if self.width else np.inf
        gone = gaps.figures["length"] > longest
        overdue = np.flatnonzero(gaps.overdue & due & ~gone)
        absences = Absences(
            overdue=tuple(_unreported(self.meters[at], gaps.figures[at], p_values[at], time) for at in overdue),
            excused=self._chosen(gaps.overdue & ~due & ~gone),
            given_up=self._chosen(gone),
        )
        if gone.any():
            self._regroup(~gone, [])
        return absences

    def _readings(self, window: Observations, index: int) -> Floats:
        """Of the listed meters, once any that report for the first time have joined."""
        row = _row(window, index)
        is_new = ~np.isnan(row) & (self._columns_in(window) == _NOT_LISTED) & (not window.exhaustive)
        if is_new.any():
            in_window = _meters_of(window)
            joiners = sorted((in_window[at] for at in np.flatnonzero(is_new)), key=lambda meter: meter.key)
            self._regroup(np.ones(len(self.meters), bool), joiners)
        columns = self._columns_in(window)
        readings = np.full(len(self.meters), 0.0 if window.exhaustive else np.nan)
        readings[columns[columns != _NOT_LISTED]] = row[columns != _NOT_LISTED]
        return readings

    def _columns_in(self, window: Observations) -> Ints:
        """Each of the window's totals' place in the list."""
        if window is not self._window:
            place = {meter.key: at for at, meter in enumerate(self.meters)}
            self._columns = np.array([place.get(meter.key, _NOT_LISTED) for meter in _meters_of(window)])
            self._window = window
        return self._columns

    def _regroup(self, kept: Bools, joiners: list[Meter]) -> None:
        self.meters = [*self._chosen(kept), *joiners]
        self.gaps.regroup(kept, len(joiners))
        self._window = None


def _level(alpha: float) -> float:
    return min(_ALARMING_P_VALUE, _SHARE_OF_ALPHA * alpha)


def _row(window: Observations, index: int) -> Floats:
    return np.concatenate([window.egress[index], window.ingress[index], window.flows[index]])


def _meters_of(window: Observations) -> list[Meter]:
    return [
        *(Meter("node", node, None) for node in window.nodes),
        *(Meter("node", None, node) for node in window.nodes),
        *(Meter("meter", link, None) for link in window.meters),
    ]


def traffic_in(window: Observations, index: int) -> float:
    """By the kind of meter that shows most. NaN if nothing is known."""
    tables = [window.egress[index], window.ingress[index], window.flows[index]]
    sums = [np.nansum(row) for row in tables if not np.isnan(row).all()]
    if not sums and not window.exhaustive:
        pairs = window.listed_counts[[index]].toarray()
        sums = [] if np.isnan(pairs).all() else [np.nansum(pairs)]
    return float(max(sums, default=np.nan))


def _unreported(meter: Meter, figures: np.void, p_value: float, now: datetime | None) -> Suspect:
    began = float(figures["began"])
    return Suspect(
        *meter,
        expected=float(figures["usual"]),
        estimated=np.nan,
        p_value=float(p_value),
        interval=(np.nan, np.nan),
        change="unreported",
        since=None if now is None or np.isnan(began) else moment_at(began, now.tzinfo),
    )
