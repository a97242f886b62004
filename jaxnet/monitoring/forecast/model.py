"""What is normal for a network: its volume, each meter's share of that, and how their errors go together."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.monitoring.forecast.correlation import Correlation
from jaxnet.monitoring.forecast.forecast import Forecast
from jaxnet.monitoring.forecast.roster import Match, Readings, Roster
from jaxnet.monitoring.forecast.season import Season
from jaxnet.monitoring.forecast.series import Rates, Series
from jaxnet.monitoring.judge.tails import Tails

NO_SEASON = Season("none", None)
_NO_SLOTS = NO_SEASON.slots(None)


class Part(NamedTuple):
    """Some readings of one bin with their forecast."""

    values: Floats
    forecast: Forecast


class Outlook(NamedTuple):
    """One bin beside what was expected of it. Meters and pairs are forecast at the volume that was seen."""

    volume: Part
    meters: Part
    pairs: Part | None
    complete: bool


class _Workings(NamedTuple):
    slots: Ints
    volume_rates: Rates
    meter_rates: Rates
    pair_rates: Rates | None
    pair_exposure: Floats | None


@dataclass
class Model:
    """All that is learned. Its size depends on the network and the season, not on the length of the history."""

    season_name: str = "auto"
    bin_seconds: float = 0.0
    timed: bool = False
    roster: Roster = field(default_factory=Roster)
    volume: Series = field(default_factory=Series)
    meters: Series = field(default_factory=Series)
    pairs: Series = field(default_factory=Series)
    correlation: Correlation = field(default_factory=Correlation)
    tails: Tails = field(default_factory=Tails)
    held_slots: Ints = field(default_factory=lambda: np.zeros((0, 4), int))
    last_readings: Floats = field(default_factory=lambda: np.zeros(0))
    smallest_step: float = 0.0
    pairs_complete: bool = True
    bins: int = 0
    ready: bool = False
    extreme_run: int = 0

    @classmethod
    def new(cls, season: str, width: timedelta | None, timed: bool) -> "Model":
        model = cls(season, width.total_seconds() if width else 0.0, timed)
        model.volume.add(np.array([-1]), np.array([False]), np.zeros(1), np.zeros(1))
        model.reset_means()
        return model

    @property
    def width(self) -> timedelta | None:
        return timedelta(seconds=self.bin_seconds) if self.bin_seconds else None

    @cached_property
    def season(self) -> Season:
        return Season(self.season_name, self.width if self.timed else None)

    @property
    def quantum(self) -> float:
        """The smallest step between readings so far: one event, in whatever unit they come."""
        return self.smallest_step or 1.0

    def reset_means(self) -> None:
        for series, slots in ((self.volume, self.season.n_slots), (self.meters, self.season.n_slots), (self.pairs, 1)):
            series.reset_means(slots)

    def read(self, match: Match, index: int) -> Readings:
        """A bin's readings, after making room for any nodes, links and pairs that it brings."""
        growth = match.enrol(index, self.pairs_complete and match.complete)
        if growth:
            past, visits = self.volume.sums[:, 0], self.volume.visits[:, 0]
            self.meters.add(*growth[0], past, visits)
            self.pairs.add(*growth[1], past[:1], visits[:1])
            self.correlation.add(growth[0].order)
        return match.readings(index)

    def note_steps(self, totals: Floats) -> None:
        known = totals[~np.isnan(totals)]
        values = np.sort(np.concatenate([[0.0], known, self.last_readings]))
        steps = np.diff(values)
        steps = steps[steps > 1e-9 * values[1:]]
        if len(steps):
            self.smallest_step = float(min(steps.min(), self.smallest_step or np.inf))
        self.last_readings = known

    def novel(self, slots: Ints) -> bool:
        """Whether this time of day, or this kind of day, has never been seen."""
        return self.season.coarse and any(slot and not self.volume.visits[slot, 0] for slot in slots[1:3])

    def expect(self, time: datetime | None) -> tuple[float, Floats]:
        """The seasonal volume and shares at a time; their overall means if it is None."""
        slots = self.season.slots(time)
        volume, shares = (
            series.rates(self.season, slots, self.quantum).seasonal for series in (self.volume, self.meters)
        )
        return float(volume[0]), shares

    def look(self, readings: Readings, slots: Ints, drifting: bool = True) -> tuple[Outlook, _Workings]:
        quantum = self.quantum
        volume_rates, meter_rates = (series.rates(self.season, slots, quantum) for series in (self.volume, self.meters))
        volume = self._volume_seen(readings.totals, meter_rates, drifting)
        scale = np.nan_to_num(volume)

        def part(series: Series, values: Floats, rates: Rates, exposure: Floats | float) -> Part:
            forecast = series.forecast(rates, exposure, quantum, drifting)
            return Part(series.without_absent(values, forecast) if drifting else values, forecast)

        pairs = pair_rates = exposure = None
        if readings.pairs is not None and len(self.pairs):
            # A pair follows the seasons of its two ends, and so needs no table of its own.
            overall, (source, destination) = self.meters.overall, self.roster.pairs.T
            swing = ratio(meter_rates.seasonal + 0.1 * overall, 1.1 * overall, 1.0)
            exposure = scale * swing[source] * swing[len(self.roster.nodes) + destination]
            pair_rates = self.pairs.rates(NO_SEASON, _NO_SLOTS, quantum)
            pairs = part(self.pairs, readings.pairs, pair_rates, exposure)
        outlook = Outlook(
            part(self.volume, np.array([volume]), volume_rates, 1.0),
            part(self.meters, readings.totals, meter_rates, scale),
            pairs,
            readings.complete and self.pairs_complete,
        )
        return outlook, _Workings(slots, volume_rates, meter_rates, pair_rates, exposure)

    def _volume_seen(self, totals: Floats, rates: Rates, drifting: bool) -> float:
        """The factor that scales the shares to the known readings, discounting meters that stand out."""
        known, shares = ~np.isnan(totals), rates.current if drifting else rates.seasonal
        weights = known * np.minimum(self.meters.visits[0], 1.0) * (1 - drifting * self.meters.away)
        values = np.where(known, totals, 0.0)
        if not weights @ shares > 0:
            return float(values.sum()) if known.any() else np.nan
        volume, weighed = weights @ values / (weights @ shares), weights
        for _ in range(3):
            z = self.meters.forecast(rates, volume, self.quantum, drifting).z(totals)
            weighed = weights / np.maximum(np.abs(z) / 3, 1.0) ** 2
            volume = weighed @ values / (weighed @ shares)
        return float(volume)

    def learn(self, outlook: Outlook, workings: _Workings, trusted: bool = False) -> int:
        """Take in one bin. Returns how many series moved to a new level."""
        slots, quantum, novel = workings.slots, self.quantum, self.novel(workings.slots)
        volume = float(np.nan_to_num(outlook.volume.values[0]))
        _, shifted = self.volume.learn(
            outlook.volume.values, 1.0, workings.volume_rates, self.season, slots, quantum, trusted, novel
        )
        z, moved = self.meters.learn(
            outlook.meters.values, volume, workings.meter_rates, self.season, slots, quantum, trusted, novel
        )
        self.correlation.learn(z)
        if outlook.pairs and workings.pair_rates and workings.pair_exposure is not None:
            values, exposure = outlook.pairs.values, workings.pair_exposure
            self.pairs.learn(values, exposure, workings.pair_rates, NO_SEASON, _NO_SLOTS, quantum, trusted, novel)
        return shifted + moved
