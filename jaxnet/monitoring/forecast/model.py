"""What is normal for a network: its volume, each meter's share of that, and how their errors go together."""

from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats, Ints, ratio
from jaxnet.core.clock import format_width
from jaxnet.core.errors import InputError
from jaxnet.core.window.observations import Observations
from jaxnet.monitoring.forecast.comparison import Comparison, NetworkComparison
from jaxnet.monitoring.forecast.correlation import Correlation
from jaxnet.monitoring.forecast.network import BinReadings, KnownNetwork, WindowColumns
from jaxnet.monitoring.forecast.past_scores import PastScores
from jaxnet.monitoring.forecast.running import NEW, Growth
from jaxnet.monitoring.forecast.season import KIND_OF_DAY, NO_SEASON, TIME_OF_DAY, Season
from jaxnet.monitoring.forecast.series import BinOutcome, BinRates, SeasonalSeries
from jaxnet.monitoring.forecast.warm_up import WarmUp
from jaxnet.monitoring.tuning import TUNING

_NO_SLOTS = NO_SEASON.slots(None)
# Readings that differ by less than this share of their size differ only by rounding.
_SAME_READING = 1e-9


class ExpectedTraffic(NamedTuple):
    volume: float
    shares: Floats

    @property
    def loads(self) -> Floats:
        """What each meter would read."""
        return self.volume * self.shares


class ComparedBin(NamedTuple):
    """A bin beside its forecast, with the rates behind that, which learning the bin needs."""

    comparison: NetworkComparison
    volume_rates: BinRates
    meter_rates: BinRates
    pair_rates: BinRates | None
    pair_exposure: Floats | None


@dataclass
class Model:
    """All that is learned. Its size depends on the network and the season, not on the length of the history."""

    season: Season
    width: timedelta | None
    network: KnownNetwork
    volume: SeasonalSeries  # a single series, with an exposure of 1
    meters: SeasonalSeries  # their exposure is the volume, so their rates are shares of it
    pairs: SeasonalSeries  # the observed pairs; their exposure is the volume times the seasons of their ends
    correlation: Correlation
    past_scores: PastScores
    warm_up: WarmUp | None  # None once it is over
    last_totals: Floats  # the known ones of the last bin
    smallest_step: float  # between readings; 0 until there is one
    all_pairs_observed: bool  # in every bin so far
    bins: int

    @classmethod
    def new(cls, season_name: str, observations: Observations) -> "Model":
        """A model that has learned nothing, for bins like these."""
        season = Season(season_name, None if observations.start is None else observations.bin)
        volume = SeasonalSeries.empty(season.n_slots)
        no_past = np.zeros(season.n_slots)
        volume.grow(Growth(order=np.array([NEW]), silent=np.array([False])), no_past, no_past)
        return cls(
            season=season,
            width=observations.bin,
            network=KnownNetwork(),
            volume=volume,
            meters=SeasonalSeries.empty(season.n_slots),
            pairs=SeasonalSeries.empty(NO_SEASON.n_slots),
            correlation=Correlation.unlearned(0),
            past_scores=PastScores.empty(),
            warm_up=WarmUp.empty(),
            last_totals=np.zeros(0),
            smallest_step=0.0,
            all_pairs_observed=True,
            bins=0,
        )

    @property
    def ready(self) -> bool:
        """Whether it can forecast."""
        return self.warm_up is None

    @property
    def quantum(self) -> float:
        """The smallest step between readings so far: one event, in whatever unit they come."""
        return self.smallest_step or 1.0

    def check_timing(self, observations: Observations) -> None:
        """Refuse bins of another width, or with no times where the season needs them."""
        if self.width and observations.bin and self.width != observations.bin:
            learned = format_width(self.width)
            given = format_width(observations.bin)
            raise InputError(f"the baseline has bins of {learned} and the data of {given}; use --bin {learned}")
        if (self.season.daily or self.season.weekly) and observations.start is None:
            raise InputError("the baseline is seasonal, so the observations need start and bin")

    def is_novel(self, slots: Ints) -> bool:
        """Whether this time of day, or this kind of day, has never been seen."""
        if not self.season.coarse:
            return False
        return any(slot and not self.volume.visits[slot].item() for slot in (slots[TIME_OF_DAY], slots[KIND_OF_DAY]))

    def expect(self, time: datetime | None) -> ExpectedTraffic:
        """The seasonal traffic at a time; its overall mean if that is None."""
        slots = self.season.slots(time)
        volume = self.volume.rates(self.season, slots, self.quantum).seasonal
        shares = self.meters.rates(self.season, slots, self.quantum).seasonal
        return ExpectedTraffic(volume.item(), shares)

    def compare(self, readings: BinReadings, slots: Ints, drift: bool = True) -> ComparedBin:
        """Forecast a bin. `drift` takes it for the next one, so that recent errors and absent meters count."""
        quantum = self.quantum

        def beside_forecast(
            series: SeasonalSeries, values: Floats, rates: BinRates, exposure: Floats | float
        ) -> Comparison:
            forecast = series.forecast(rates, exposure, quantum, drift)
            return Comparison(series.without_absent(values, forecast) if drift else values, forecast)

        volume_rates = self.volume.rates(self.season, slots, quantum)
        meter_rates = self.meters.rates(self.season, slots, quantum)
        volume = self._fitted_volume(readings.totals, meter_rates, drift)
        exposure = float(np.nan_to_num(volume))
        pairs = pair_rates = pair_exposure = None
        if readings.pairs is not None and len(self.pairs):
            pair_rates = self.pairs.rates(NO_SEASON, _NO_SLOTS, quantum)
            pair_exposure = self._pair_exposure(exposure, meter_rates)
            pairs = beside_forecast(self.pairs, readings.pairs, pair_rates, pair_exposure)
        comparison = NetworkComparison(
            volume=beside_forecast(self.volume, np.array([volume]), volume_rates, 1.0),
            meters=beside_forecast(self.meters, readings.totals, meter_rates, exposure),
            pairs=pairs,
            all_pairs_observed=readings.all_pairs_observed and self.all_pairs_observed,
        )
        return ComparedBin(comparison, volume_rates, meter_rates, pair_rates, pair_exposure)

    def _fitted_volume(self, totals: Floats, rates: BinRates, drift: bool) -> float:
        """The factor that scales the shares to the known readings, discounting meters that stand out."""
        known = ~np.isnan(totals)
        readings = np.where(known, totals, 0.0)
        shares = rates.with_drift if drift else rates.seasonal
        present = known & ~self.meters.away if drift else known
        weights = present * np.minimum(self.meters.n_readings, 1.0)
        if not weights @ shares > 0:
            return float(readings.sum()) if known.any() else np.nan
        volume = weights @ readings / (weights @ shares)
        for _ in range(TUNING.volume_refits):
            z = self.meters.forecast(rates, volume, self.quantum, drift).z(totals)
            discounted = weights / np.maximum(np.abs(z) / TUNING.outlier, 1.0) ** 2
            volume = discounted @ readings / (discounted @ shares)
        return float(volume)

    def _pair_exposure(self, volume: float, meter_rates: BinRates) -> Floats:
        """A pair follows the seasons of its two ends, and so needs no table of slots of its own."""
        overall = self.meters.overall
        damping = TUNING.pair_season_damping
        swing = ratio(meter_rates.seasonal + damping * overall, (1 + damping) * overall, 1.0)
        source, destination = self.network.pairs.T
        return volume * swing[source] * swing[self.network.n_nodes + destination]

    def with_room_for(self, observations: Observations) -> "Model":
        """This model if it knows the window's nodes, links and pairs; otherwise a copy that does."""
        columns = WindowColumns(self.network, observations)
        if not any(columns.newcomers(index).need_series for index in range(observations.n_bins)):
            return self
        wider = deepcopy(self)
        columns = WindowColumns(wider.network, observations)
        for index in range(observations.n_bins):
            wider.make_room(columns, index)
        return wider

    # The methods below change the model, and nothing else does.

    def make_room(self, columns: WindowColumns, index: int) -> None:
        """Add the nodes, links and pairs that a bin brings, and match the columns to them."""
        newcomers = columns.newcomers(index)
        if not newcomers.need_series:
            self.network.add(newcomers)
            return
        meters = self.network.meter_growth(newcomers)
        pairs = self.network.pair_growth(newcomers, self.all_pairs_observed and newcomers.all_pairs_observed)
        past_volume = self.volume.sums.ravel()
        past_visits = self.volume.visits.ravel()
        self.meters.grow(meters, past_volume, past_visits)
        self.pairs.grow(pairs, past_volume[: NO_SEASON.n_slots], past_visits[: NO_SEASON.n_slots])
        self.correlation.grow(meters)
        if self.warm_up is not None:
            self.warm_up.grow(meters, pairs)
        self.network.add(newcomers)
        columns.match()

    def count_bin(self, readings: BinReadings, slots: Ints) -> None:
        """Note what a new bin shows of the meters themselves. During the warm-up, keep it for later."""
        self._learn_smallest_step(readings.totals)
        self.all_pairs_observed &= readings.all_pairs_observed
        self.bins += 1
        if self.warm_up is not None:
            self.warm_up.add(readings, slots)

    def _learn_smallest_step(self, totals: Floats) -> None:
        known = totals[~np.isnan(totals)]
        values = np.sort(np.concatenate([[0.0], known, self.last_totals]))
        steps = np.diff(values)
        steps = steps[steps > _SAME_READING * values[1:]]
        if len(steps):
            self.smallest_step = float(min(steps.min(), self.smallest_step or np.inf))
        self.last_totals = known

    def restart(self) -> None:
        """Prepare for a pass over the warm-up: forget all but a first guess at the variances."""
        for series in (self.volume, self.meters, self.pairs):
            series.restart()
        self.correlation = Correlation.unlearned(len(self.meters))

    def end_warm_up(self) -> None:
        self.warm_up = None

    def learn_warm_up_scores(self, scores: Floats) -> None:
        self.past_scores.record(scores)

    def learn_scores(self, meters: Comparison, *, scores: Floats, p_value: float, surprise: Floats) -> None:
        """Take in how a bin was judged: its score in each family, and each meter's surprise. Call it before `learn`."""
        if self.past_scores.record_unless_repeated(scores, p_value, self.season.patience):
            self.correlation.learn_surprise(surprise, use=meters.usable() & self.meters.settled)

    def learn(self, compared: ComparedBin, trusted: bool = False) -> bool:
        """Take in a bin's readings, with no clipping if `trusted`. Returns whether a shift became the new normal."""
        comparison = compared.comparison
        novel = self.is_novel(compared.meter_rates.slots)

        def teach(series: SeasonalSeries, part: Comparison, exposure: Floats | float, rates: BinRates) -> BinOutcome:
            return series.learn(part.readings, exposure, rates, quantum=self.quantum, trusted=trusted, novel=novel)

        volume_seen = float(np.nan_to_num(comparison.volume.readings.item()))
        volume = teach(self.volume, comparison.volume, 1.0, compared.volume_rates)
        meters = teach(self.meters, comparison.meters, volume_seen, compared.meter_rates)
        self.correlation.learn(meters.z)
        if comparison.pairs and compared.pair_rates and compared.pair_exposure is not None:
            teach(self.pairs, comparison.pairs, compared.pair_exposure, compared.pair_rates)
        return volume.shifted or meters.shifted
