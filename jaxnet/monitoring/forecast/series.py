"""Seasonal forecasts for many series at once, learned one bin at a time and little moved by anomalies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.monitoring.forecast.comparison import Forecast
from jaxnet.monitoring.forecast.running import Growth, gain
from jaxnet.monitoring.forecast.season import ALL_BINS, KIND_OF_DAY, TIME_OF_DAY, WEEKDAY, Season
from jaxnet.monitoring.forecast.variance import ErrorVariance
from jaxnet.monitoring.tuning import TUNING

# The rows of the corrections to a base rate: kind of day and weekday, then fast and slow drift.
_N_CORRECTIONS = 4
_SEASONAL = slice(0, 2)
_DRIFT = slice(2, 4)
_FINER_LEVELS = ((KIND_OF_DAY, TUNING.kind_of_day_effect), (WEEKDAY, TUNING.weekday_effect))
_DRIFT_GAINS = np.array(TUNING.drift_gains)[:, None]
_PRIOR_PRODUCTS = TUNING.prior_blend_weight * np.eye(_N_CORRECTIONS)
_PRIOR_TARGETS = TUNING.prior_blend_weight * np.array(TUNING.prior_blend)
# A run's length fades, so it is compared with whole numbers of bins to within this.
_HALF_A_BIN = 0.5
# Stands for the ratio of any traffic to a forecast of none.
_HUGE_RATIO = 1e6


class BinRates(NamedTuple):
    """Each series' rate per unit of exposure in one bin, and how that was made up."""

    season: Season
    slots: Ints
    base: Floats
    corrections: Floats  # before their learned weights
    seasonal: Floats
    with_drift: Floats


class BinOutcome(NamedTuple):
    """What learning one bin showed."""

    z: Floats  # the residuals that are fit to learn correlations from; NaN elsewhere
    shifted: bool  # some series moved to a new level


@dataclass
class OutlierRuns:
    """Each series' present run of outlying bins of one sign, with sums over those bins."""

    length: Floats  # negative for a fall
    readings: Floats
    forecasts: Floats
    exposures: Floats

    @classmethod
    def none(cls, n_series: int) -> "OutlierRuns":
        return cls(*np.zeros((4, n_series)))

    def widened(self, growth: Growth) -> "OutlierRuns":
        return OutlierRuns(*map(growth.widen, self._tables()))

    def follow(
        self, readings: Floats, exposure: Floats, forecast: Forecast, *, z: Floats, known: Bools, outlying: Bools
    ) -> None:
        """Lengthen the runs of the outlying series, and end or fade those of the others."""
        if outlying.any():
            self.end(outlying & (self.length * z <= 0))
            self.length += outlying * np.sign(z)
            self.readings += outlying * readings
            self.forecasts += outlying * forecast.seasonal
            self.exposures += outlying * exposure
        paused = np.flatnonzero(known & ~outlying & (self.length != 0))
        if not len(paused):
            return
        # A bin that would not have shown the shift, such as a quiet night, does not end the run.
        change = np.abs(ratio(self.readings[paused], self.forecasts[paused], _HUGE_RATIO) - 1)
        would_show = change * (forecast.mean + forecast.stray)[paused] > TUNING.outlier * forecast.deviation[paused]
        looks_normal = z[paused] * np.sign(self.length[paused]) < TUNING.run_ending_error
        self.end(paused[would_show & looks_normal])
        keep = 1 - TUNING.run_fading / np.maximum(np.abs(self.length[paused]), TUNING.run_fading)
        for table in self._tables():
            table[paused] *= keep

    def end(self, series: Ints | Bools) -> None:
        for table in self._tables():
            table[series] = 0.0

    def _tables(self) -> tuple[Floats, ...]:
        return self.length, self.readings, self.forecasts, self.exposures


@dataclass
class SeasonalSeries:
    """Reading = exposure · rate + noise, with a running mean of the rate in every seasonal slot.

    The last axis of every table runs over the series.
    """

    sums: Floats  # (slots, series), of readings; fading
    exposures: Floats  # (slots, series), fading alike
    visits: Floats  # (slots, series), the readings learned
    drift_errors: Floats  # the fast and the slow running mean of the seasonal forecast's error
    drift_forecasts: Floats  # and of that forecast
    blend_products: Floats  # the normal equations for the corrections' weights: their matrix,
    blend_targets: Floats  # and their right-hand side
    runs: OutlierRuns
    away: Bools  # the meter has all but stopped: it alarms once, and may return unremarked
    variance: ErrorVariance

    @classmethod
    def empty(cls, n_slots: int) -> "SeasonalSeries":
        return cls(
            sums=np.zeros((n_slots, 0)),
            exposures=np.zeros((n_slots, 0)),
            visits=np.zeros((n_slots, 0)),
            drift_errors=np.zeros((len(_DRIFT_GAINS), 0)),
            drift_forecasts=np.zeros((len(_DRIFT_GAINS), 0)),
            blend_products=np.zeros((_N_CORRECTIONS, _N_CORRECTIONS, 0)),
            blend_targets=np.zeros((_N_CORRECTIONS, 0)),
            runs=OutlierRuns.none(0),
            away=np.zeros(0, bool),
            variance=ErrorVariance.empty(),
        )

    def __len__(self) -> int:
        return len(self.away)

    @property
    def overall(self) -> Floats:
        """The mean rates over all bins."""
        return ratio(self.sums[ALL_BINS], self.exposures[ALL_BINS])

    @property
    def n_readings(self) -> Floats:
        return self.visits[ALL_BINS]

    @property
    def settled(self) -> Bools:
        """Not in a run of outlying bins."""
        return np.abs(self.runs.length) < _HALF_A_BIN

    def rates(self, season: Season, slots: Ints, quantum: float) -> BinRates:
        exposures = self.exposures[slots]
        visits = self.visits[slots] / season.bins_per_slot
        means = ratio(self.sums[slots], exposures)
        seen = (visits >= 1) & (slots > 0)[:, None] & (exposures > 0)
        terms = self.variance.terms(quantum)
        base = np.where(seen[TIME_OF_DAY], means[TIME_OF_DAY], means[ALL_BINS])

        corrections = np.zeros((_N_CORRECTIONS, len(self)))
        rate = base
        for row, (level, effect) in enumerate(_FINER_LEVELS):
            # A finer slot is trusted as far as its noise is small beside the difference it may show.
            events = np.maximum(rate, means[level]) * exposures[level]
            noise = ratio(terms.linear, events, np.inf) + terms.quadratic / np.maximum(visits[level], 1.0)
            corrections[row] = seen[level] * (means[level] - rate) / (1 + noise / effect**2)
            rate = rate + corrections[row]
        blend = self._blend()
        seasonal = base + (blend[_SEASONAL] * corrections[_SEASONAL]).sum(0)
        seasonal = np.maximum(seasonal, TUNING.seasonal_floor * np.minimum(base, rate))

        prior = TUNING.drift_prior_events * terms.linear * _DRIFT_GAINS
        corrections[_DRIFT] = seasonal * ratio(self.drift_errors, self.drift_forecasts + prior)
        with_drift = seasonal + (blend[_DRIFT] * corrections[_DRIFT]).sum(0)
        with_drift = np.maximum(with_drift, TUNING.drift_floor * seasonal)
        return BinRates(season, slots, base=base, corrections=corrections, seasonal=seasonal, with_drift=with_drift)

    def _blend(self) -> Floats:
        """The weight of each correction, for each series."""
        shared = np.linalg.solve(
            self.blend_products.sum(-1) + _PRIOR_PRODUCTS, self.blend_targets.sum(-1) + _PRIOR_TARGETS
        )
        # One Jacobi step from the shared weights gives each series its own, without a solve for each.
        pull = self.blend_targets - np.einsum("abm,b->am", self.blend_products, shared)
        stiffness = np.abs(self.blend_products).sum(1) + TUNING.shared_blend_weight
        return np.clip(shared[:, None] + pull / stiffness, 0.0, TUNING.largest_blend_weight)

    def forecast(self, rates: BinRates, exposure: Floats | float, quantum: float, drift: bool = True) -> Forecast:
        terms = self.variance.terms(quantum)
        seasonal = exposure * rates.seasonal
        return Forecast(
            mean=exposure * rates.with_drift if drift else seasonal,
            seasonal=seasonal,
            linear=terms.linear,
            quadratic=terms.quadratic,
            stray=terms.stray,
            ready=self.n_readings >= TUNING.visits_to_be_judged,
        )

    def without_absent(self, readings: Floats, forecast: Forecast) -> Floats:
        """The readings, with those of meters that are still away as unknown."""
        return np.where(self.away & (readings <= TUNING.back_share * forecast.mean), np.nan, readings)

    # The methods below change the series.

    def grow(self, growth: Growth, past_exposure: Floats, past_visits: Floats) -> None:
        """Insert new series. The silent ones get this past, by slot, in which they read 0."""
        self.sums = growth.widen(self.sums)
        self.exposures = growth.widen(self.exposures)
        self.exposures[:, growth.silent] = past_exposure[:, None]
        self.visits = growth.widen(self.visits)
        self.visits[:, growth.silent] = past_visits[:, None]
        self.drift_errors = growth.widen(self.drift_errors)
        self.drift_forecasts = growth.widen(self.drift_forecasts)
        self.blend_products = growth.widen(self.blend_products)
        self.blend_targets = growth.widen(self.blend_targets)
        self.runs = self.runs.widened(growth)
        self.away = np.append(self.away, False)[growth.order]
        self.variance.grow(growth)

    def restart(self) -> None:
        """Forget all but a first guess at the variances."""
        means = (self.sums, self.exposures, self.visits, self.drift_errors, self.drift_forecasts)
        for table in (*means, self.blend_products, self.blend_targets):
            table.fill(0.0)
        self.runs = OutlierRuns.none(len(self))
        self.variance.restart()

    def learn(
        self, readings: Floats, exposure: Floats | float, rates: BinRates, *, quantum: float, trusted: bool, novel: bool
    ) -> BinOutcome:
        """Take in one bin.

        `trusted` readings are taken as they are. In a `novel` slot the forecast is no fair test of the variance.
        """
        forecast = self.forecast(rates, exposure, quantum)
        exposure = np.broadcast_to(exposure, readings.shape)
        known = ~np.isnan(readings) & (exposure > 0)
        readings = np.where(known, readings, forecast.mean)
        z = forecast.z(readings)
        has_peers = len(self) > 1

        outlying = np.zeros_like(known) if trusted or novel else known & (np.abs(z) > TUNING.outlier)
        stopped = outlying & (readings < TUNING.away_share * forecast.mean) & has_peers
        self.away = np.where(known, stopped, self.away)
        # After its first bin a run teaches nothing, so that the shift stays visible and the variance is not inflated.
        continuing = outlying & (self.runs.length * z > 0)
        use = known & ~continuing & ~stopped

        def clipped_errors(most: float) -> Floats:
            errors = (readings - forecast.mean) * np.where(outlying, most / np.maximum(np.abs(z), most), 1.0)
            return np.minimum(errors, np.where(outlying, (most + 1) * forecast.deviation, np.inf))

        errors = clipped_errors(TUNING.outlier)
        clipped = forecast.mean + errors
        fair = np.zeros_like(use) if novel else use & (self.n_readings >= TUNING.visits_to_learn_variance)
        if fair.any():
            self.variance.learn(
                errors=clipped_errors(TUNING.burst) if has_peers else errors,
                level=forecast.mean + forecast.stray,
                use=fair & (clipped + forecast.mean > 0),
                quantum=quantum,
            )
            weights = fair / forecast.deviation
            self.variance.learn_persistence(weights * errors, weights * (clipped - forecast.seasonal))
            self._learn_blend(weights * (exposure * rates.corrections), weights * (clipped - exposure * rates.base))
            self._learn_drift(clipped, forecast.seasonal, fair)
        self._learn_means(clipped, exposure, rates, use)
        self.runs.follow(readings, exposure, forecast, z=z, known=known, outlying=outlying & ~stopped)
        shifted = self._accept_shifts(rates.season.patience, has_peers)
        return BinOutcome(z=np.where(fair & forecast.ready, z, np.nan), shifted=shifted)

    def _learn_blend(self, corrections: Floats, base_errors: Floats) -> None:
        """Add a bin to the regression of the base rate's standardised errors on the corrections."""
        keep = 1 - gain(self.variance.bins + TUNING.blend_head_start, TUNING.blend_memory)
        self.blend_products *= keep
        self.blend_products += corrections[:, None] * corrections
        self.blend_targets *= keep
        self.blend_targets += corrections * base_errors

    def _learn_drift(self, readings: Floats, seasonal: Floats, use: Bools) -> None:
        step = use * _DRIFT_GAINS
        self.drift_errors += step * (readings - seasonal - self.drift_errors)
        self.drift_forecasts += step * (seasonal - self.drift_forecasts)

    def _learn_means(self, readings: Floats, exposure: Floats, rates: BinRates, use: Bools) -> None:
        for level, slot in enumerate(rates.slots):
            if level != ALL_BINS and slot == 0:
                continue
            keep = 1 - use / rates.season.memory[level]
            self.sums[slot] = keep * self.sums[slot] + use * readings
            self.exposures[slot] = keep * self.exposures[slot] + use * exposure
            self.visits[slot] += use

    def _accept_shifts(self, patience: int, has_peers: bool) -> bool:
        """Move each series whose run has lasted to its new level, at once. Returns whether any moved."""
        runs = self.runs
        newcomer = (runs.forecasts < TUNING.newcomer_share * runs.readings) & has_peers
        moved = np.abs(runs.length) > np.where(newcomer, TUNING.newcomer_patience, patience) - _HALF_A_BIN
        if not moved.any():
            return False
        seen = runs.readings[moved]
        expected = runs.forecasts[moved]
        factor = np.minimum(ratio(seen, expected, 1.0), TUNING.largest_shift_factor)
        added = (seen - factor * expected) / runs.exposures[moved]
        self.sums[:, moved] = factor * self.sums[:, moved] + added * self.exposures[:, moved]
        self.drift_errors[:, moved] = 0.0
        self.drift_forecasts[:, moved] = 0.0
        runs.end(moved)
        # A newcomer's level rests on very few bins, so later ones must be able to correct it.
        fresh = moved & newcomer
        weight = np.minimum(1.0, ratio(TUNING.newcomer_patience, self.n_readings[fresh]))
        self.sums[:, fresh] *= weight
        self.exposures[:, fresh] *= weight
        self.visits[ALL_BINS, fresh] = TUNING.newcomer_patience
        self.variance.restart_scales(fresh)
        return True
