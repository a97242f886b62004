"""Seasonal forecasts for many series at once, learned one bin at a time and little moved by anomalies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, ratio
from jaxnet.monitoring.forecast.series.blend import N_CORRECTIONS, Blend
from jaxnet.monitoring.forecast.series.comparison import Comparison, Forecast
from jaxnet.monitoring.forecast.series.jobs import Jobs
from jaxnet.monitoring.forecast.series.patience import Patience
from jaxnet.monitoring.forecast.series.running import COMPACT, Growth
from jaxnet.monitoring.forecast.series.runs import Blamed, OutlierRuns
from jaxnet.monitoring.forecast.series.season import ALL_BINS, KIND_OF_DAY, TIME_OF_DAY, WEEKDAY, Season, Timing
from jaxnet.monitoring.forecast.series.tails import FALLS, Tails
from jaxnet.monitoring.forecast.series.variance import ErrorVariance
from jaxnet.monitoring.tuning import TUNING

# The rows of the corrections to a base rate: kind of day, weekday and long-run mean, then fast and slow drift.
_LONG_RUN = 2
_SEASONAL = slice(0, 3)
_DRIFT = slice(3, 5)
_FINER_LEVELS = ((KIND_OF_DAY, TUNING.kind_of_day_effect), (WEEKDAY, TUNING.weekday_effect))
_DRIFT_GAINS = np.array(TUNING.drift_gains)[:, None]


class BinRates(NamedTuple):
    """Each series' rate per unit of exposure in one bin, and how that was made up."""

    season: Season
    timing: Timing
    base: Floats
    corrections: Floats  # before their learned weights
    seasonal: Floats
    with_drift: Floats


class SeriesBin(NamedTuple):
    """A bin beside its forecast, with what lies behind that, which learning the bin needs."""

    comparison: Comparison
    rates: BinRates
    exposure: Floats
    rises: Floats  # clear rises over the forecast without jobs; 0 where there is none, and NaN where unknown


class BinOutcome(NamedTuple):
    """What learning one bin showed."""

    z: Floats  # the residuals that are fit to learn correlations from; NaN elsewhere
    shifted: Floats  # 1 for a series that moved up to a new level, -1 for one that moved down, and otherwise 0


@dataclass
class SeasonalSeries:
    """Reading = exposure · rate + steady + jobs + noise, with a running mean of the rate in every seasonal slot.

    The last axis of every table runs over the series.
    """

    sums: Floats  # (slots, series), of readings; fading
    exposures: Floats  # (slots, series), fading alike
    visits: Floats  # (slots, series), the readings learned
    long_sums: Floats  # as in the slot of all bins, with a much longer memory
    long_exposures: Floats
    steady: Floats  # an accepted rise that follows no cycle, per bin
    drift_errors: Floats  # the fast and the slow running mean of the seasonal forecast's error
    drift_forecasts: Floats  # and of that forecast
    blend: Blend
    runs: OutlierRuns
    away: Bools  # it has all but stopped for so long that this is normal, and it may return unremarked
    variance: ErrorVariance
    tails: Tails
    jobs: Jobs

    @classmethod
    def empty(cls, n_slots: int) -> "SeasonalSeries":
        return cls(
            sums=np.zeros((n_slots, 0), COMPACT),
            exposures=np.zeros((n_slots, 0), COMPACT),
            visits=np.zeros((n_slots, 0), COMPACT),
            long_sums=np.zeros(0),
            long_exposures=np.zeros(0),
            steady=np.zeros(0),
            drift_errors=np.zeros((len(_DRIFT_GAINS), 0)),
            drift_forecasts=np.zeros((len(_DRIFT_GAINS), 0)),
            blend=Blend.unlearned(0),
            runs=OutlierRuns.none(0),
            away=np.zeros(0, bool),
            variance=ErrorVariance.empty(),
            tails=Tails.unlearned(0),
            jobs=Jobs.none(),
        )

    def __len__(self) -> int:
        return len(self.away)

    @property
    def overall(self) -> Floats:
        """The mean rates over all bins."""
        return _mean_rates(self.sums[ALL_BINS].astype(float), self.exposures[ALL_BINS])

    @property
    def n_readings(self) -> Floats:
        return self.visits[ALL_BINS]

    @property
    def ready(self) -> Bools:
        return self.n_readings >= TUNING.visits_to_be_judged

    @property
    def in_question(self) -> Bools:
        """In a held run, or with a job or what may become one. Dropping such a series would lose that."""
        return self.runs.held | self.jobs.series_in_use(len(self))

    def tail_shapes(self) -> Floats:
        """A lone series is the whole network's volume, whose deep falls are worth an alarm however often they come."""
        shapes = self.tails.shapes()
        if len(self) == 1:
            shapes[FALLS] = 0.0
        return shapes

    def rates(self, season: Season, timing: Timing, quantum: float) -> BinRates:
        slots = timing.slots
        exposures = self.exposures[slots].astype(float)
        visits = self.visits[slots] / season.bins_per_slot
        means = _mean_rates(self.sums[slots], exposures)
        seen = (visits >= 1) & (slots > 0)[:, None] & (exposures > 0)
        terms = self.variance.terms(quantum)
        base = np.where(seen[TIME_OF_DAY], means[TIME_OF_DAY], means[ALL_BINS])

        corrections = np.zeros((N_CORRECTIONS, len(self)))
        rate = base
        for row, (level, effect) in enumerate(_FINER_LEVELS):
            if not slots[level]:
                continue
            # A finer slot is trusted as far as its noise is small beside the difference it may show.
            events = np.maximum(rate, means[level]) * exposures[level]
            noise = ratio(terms.linear, events, np.inf) + terms.quadratic / np.maximum(visits[level], 1.0)
            corrections[row] = seen[level] * (means[level] - rate) / (1 + noise / effect**2)
            rate = rate + corrections[row]
        # Steady traffic earns this one a weight near 1, and its forecast then does not follow a slow leak.
        corrections[_LONG_RUN] = _mean_rates(self.long_sums, self.long_exposures) - base
        weights = self.blend.weights()
        seasonal = base + (weights[_SEASONAL] * corrections[_SEASONAL]).sum(0)
        seasonal = np.maximum(seasonal, TUNING.seasonal_floor * np.minimum(base, rate))

        prior = TUNING.drift_prior_events * terms.linear * _DRIFT_GAINS
        corrections[_DRIFT] = seasonal * ratio(self.drift_errors, self.drift_forecasts + prior)
        with_drift = seasonal + (weights[_DRIFT] * corrections[_DRIFT]).sum(0)
        with_drift = np.maximum(with_drift, TUNING.drift_floor * seasonal)
        return BinRates(season, timing, base=base, corrections=corrections, seasonal=seasonal, with_drift=with_drift)

    def forecast(self, rates: BinRates, exposure: Floats | float, quantum: float, drift: bool = True) -> Forecast:
        """Without jobs."""
        terms = self.variance.terms(quantum)
        seasonal = exposure * rates.seasonal + self.steady
        return Forecast(
            mean=exposure * rates.with_drift + self.steady if drift else seasonal,
            seasonal=seasonal,
            linear=terms.linear,
            quadratic=terms.quadratic,
            stray=terms.stray,
            ready=self.ready,
        )

    def compare(
        self, readings: Floats, rates: BinRates, exposure: Floats | float, quantum: float, drift: bool
    ) -> SeriesBin:
        """With `drift` the bin is the next one, so recent errors count, and series that are still away are unknown."""
        forecast = self.forecast(rates, exposure, quantum, drift)
        if drift:
            readings = np.where(self.away & (readings <= TUNING.back_share * forecast.mean), np.nan, readings)
        excess = readings - forecast.mean
        rises = excess * (excess > TUNING.outlier * forecast.deviation)
        from_jobs = self.jobs.amounts(rates.timing, rises)
        forecast = forecast._replace(mean=forecast.mean + from_jobs, seasonal=forecast.seasonal + from_jobs)
        comparison = Comparison(readings, forecast, self.tail_shapes(), from_jobs)
        return SeriesBin(comparison, rates, np.broadcast_to(exposure, readings.shape), rises)

    # The methods below change the series.

    def grow(self, growth: Growth, past: "SeasonalSeries") -> None:
        """Insert new series, and drop old ones. The silent ones read 0 in every bin of the single series `past`."""
        slots = len(self.sums)
        self.sums = growth.widen(self.sums)
        self.exposures = growth.widen(self.exposures)
        self.exposures[:, growth.silent] = past.sums[:slots]
        self.visits = growth.widen(self.visits)
        self.visits[:, growth.silent] = past.visits[:slots]
        self.long_sums = growth.widen(self.long_sums)
        self.long_exposures = growth.widen(self.long_exposures)
        self.long_exposures[growth.silent] = past.long_sums.sum()
        self.steady = growth.widen(self.steady)
        self.drift_errors = growth.widen(self.drift_errors)
        self.drift_forecasts = growth.widen(self.drift_forecasts)
        self.blend = self.blend.widened(growth)
        self.runs = self.runs.widened(growth)
        self.away = np.append(self.away, False)[growth.order]
        self.variance.grow(growth)
        self.tails.grow(growth, float(past.n_readings.sum()))
        self.jobs.grow(growth)

    def restart(self) -> None:
        """Forget all but the tails and a first guess at the variances."""
        means = (self.sums, self.exposures, self.visits, self.long_sums, self.long_exposures)
        for table in (*means, self.drift_errors, self.drift_forecasts):
            table.fill(0.0)
        self.blend = Blend.unlearned(len(self))
        self.variance.restart()

    def learn_tails(self, seen: SeriesBin, *, with_shocks: bool) -> None:
        """From a bin of the warm-up. `with_shocks` takes even the largest bursts in it as usual."""
        comparison = seen.comparison
        shocks = (np.abs(comparison.z) > TUNING.shock) & (not with_shocks)
        self.tails.learn(comparison.readings, comparison.residuals, use=comparison.usable, shocks=shocks)

    def learn_trusted(self, seen: SeriesBin, *, quantum: float, novel: bool, bounded: bool) -> BinOutcome:
        """Take in a bin whose forecast is no fair test of it: one of the warm-up, or the first in a `novel` slot.

        If `bounded`, the variances are good enough to limit how far one error moves them.
        """
        comparison = seen.comparison
        forecast = comparison.forecast
        known = ~np.isnan(comparison.readings) & (seen.exposure > 0)
        readings = np.where(known, comparison.readings, forecast.mean)
        if novel and bounded:
            most = TUNING.largest_novel_factor * forecast.mean + TUNING.burst * forecast.deviation
            # The volume must learn something, or its slot would stay novel.
            known &= (readings <= most) | ~forecast.ready | (len(self) == 1)
            readings = np.where(forecast.ready, np.minimum(readings, most), readings)
        errors = readings - forecast.mean
        fair = known & (self.n_readings >= TUNING.visits_to_learn_variance) & (not novel)
        wide_errors = _clipped(errors, comparison.residuals, forecast, TUNING.burst) if bounded else errors
        self._learn_errors(seen, errors, wide_errors, use=fair, quantum=quantum)
        self._learn_means(readings, seen, known)
        return BinOutcome(np.where(fair & forecast.ready, comparison.z, np.nan), shifted=np.zeros(len(self)))

    def learn(self, seen: SeriesBin, blame: Blamed, *, quantum: float, patience: Patience) -> BinOutcome:
        """Take in a bin that was judged."""
        comparison = seen.comparison
        forecast = comparison.forecast
        known = ~np.isnan(comparison.readings) & (seen.exposure > 0)
        readings = np.where(known, comparison.readings, forecast.mean)
        z = np.where(known, comparison.z, 0.0)
        blamed = known & (blame.signs != 0)
        signs = np.where(blamed, blame.signs, np.sign(z) * (np.abs(z) > TUNING.outlier))
        shocks = np.abs(z) > TUNING.shock
        # After its first bin a run teaches nothing, so that the shift stays visible and the variance is not inflated.
        use = known & (self.runs.length * signs <= 0) & (comparison.from_jobs == 0)
        self.away &= ~known

        errors = readings - forecast.mean
        narrow_errors = _clipped(errors, comparison.residuals, forecast, TUNING.outlier)
        wide_errors = _clipped(errors, comparison.residuals, forecast, TUNING.burst)
        # A lone series has no others to steady its variance.
        wide_errors = np.where(shocks | (len(self) == 1), narrow_errors, wide_errors)
        fair = use & (self.n_readings >= TUNING.visits_to_learn_variance)
        self.tails.learn(readings, comparison.residuals, use=use & forecast.ready, shocks=shocks)
        # A shock to the whole volume, such as a storm, says something of the next bin. One to a single meter does not.
        passed_over = shocks & (len(self) > 1)
        self._learn_errors(seen, np.where(passed_over, 0.0, narrow_errors), wide_errors, use=fair, quantum=quantum)
        self._learn_means(forecast.mean + narrow_errors, seen, use & ~passed_over)

        self.runs.lengthen(readings, seen.exposure, forecast, signs=signs, blamed=blamed)
        self.runs.date_back(np.minimum(blame.bins, patience.held - TUNING.bins_to_measure_shift))
        self.runs.pause(known & (signs == 0), forecast, z)
        is_brief = ~self.runs.lasted(seen.rates.season.longest_job + 1)
        # A job that ran during the warm-up may have passed for a usual burst, and so is never blamed.
        is_striking = blamed | (comparison.residuals > TUNING.striking_rise)
        self.jobs.learn(seen.rates.timing, seen.rises * is_brief, alarming=is_striking)
        directions = np.sign(self.runs.length)
        shifted = directions * self._accept_shifts(patience, self.variance.event_size(quantum))
        return BinOutcome(np.where(fair & forecast.ready & ~shocks, z, np.nan), shifted)

    def _learn_errors(
        self, seen: SeriesBin, errors: Floats, wide_errors: Floats, *, use: Bools, quantum: float
    ) -> None:
        """The variance learns from `wide_errors`, and the rest from `errors`."""
        if not use.any():
            return
        forecast = seen.comparison.forecast
        readings = forecast.mean + errors
        level = forecast.mean + forecast.stray
        self.variance.learn(wide_errors, level, use=use & (readings + forecast.mean > 0), quantum=quantum)
        weights = use / forecast.deviation
        self.variance.learn_persistence(weights * errors, weights * (readings - forecast.seasonal))
        self.blend.learn(
            corrections=weights * (seen.exposure * seen.rates.corrections),
            base_errors=weights * (readings - self.steady - seen.exposure * seen.rates.base),
            bins=self.variance.bins,
        )
        step = use * _DRIFT_GAINS
        self.drift_errors += step * (readings - forecast.seasonal - self.drift_errors)
        self.drift_forecasts += step * (forecast.seasonal - self.drift_forecasts)

    def _learn_means(self, readings: Floats, seen: SeriesBin, use: Bools) -> None:
        readings = use * (readings - self.steady)
        exposure = use * seen.exposure
        for level, slot in enumerate(seen.rates.timing.slots):
            if level != ALL_BINS and slot == 0:
                continue
            keep = 1 - use / seen.rates.season.memory[level]
            self.sums[slot] = keep * self.sums[slot] + readings
            self.exposures[slot] = keep * self.exposures[slot] + exposure
            self.visits[slot] += use
        keep = 1 - use / TUNING.long_run_memory
        self.long_sums = keep * self.long_sums + readings
        self.long_exposures = keep * self.long_exposures + exposure

    def _accept_shifts(self, patience: Patience, event: float) -> Bools:
        """Take the level of each series whose run has lasted as its new normal. Returns which they are."""
        runs = self.runs
        has_peers = len(self) > 1
        was_silent = runs.forecasts < np.minimum(TUNING.newcomer_share * runs.readings, event * np.abs(runs.length))
        is_like_peers = runs.readings <= runs.exposures * self.overall.max(initial=0.0)
        newcomer = was_silent & is_like_peers & has_peers
        if_held = np.where(newcomer, patience.held_newcomer, patience.held)
        if_slight = np.where(newcomer, patience.slight_newcomer, patience.slight)
        lasted = runs.lasted(np.where(runs.held, if_held, if_slight))
        if not has_peers:
            # The whole network's silence is never normal.
            lasted &= runs.readings > 0
        if not lasted.any():
            return lasted
        # One that has stopped keeps its pattern, for when it returns.
        is_all_but_silent = runs.readings < np.minimum(TUNING.away_share * runs.forecasts, 2 * event * runs.bins)
        stopped = lasted & is_all_but_silent & has_peers & (self.steady == 0)
        self.away |= stopped
        self._move(lasted & ~stopped)
        self._lighten(lasted & newcomer)
        runs.end(lasted)
        return lasted

    def _move(self, moved: Bools) -> None:
        """To the level of their runs, at once."""
        runs = self.runs
        # A fall takes away the steady part first.
        fall = np.minimum(ratio(runs.readings - runs.forecasts, runs.bins), 0.0)
        steady = np.maximum(self.steady + np.where(fall < 0, fall, runs.steady_excess()), 0.0)
        seen = np.maximum(runs.readings - runs.bins * steady, 0.0)[moved]
        expected = (runs.forecasts - runs.bins * self.steady)[moved]
        self.steady[moved] = steady[moved]
        factor = np.minimum(ratio(seen, expected, 1.0), TUNING.largest_shift_factor)
        added = (seen - factor * expected) / runs.exposures[moved]
        self.sums[:, moved] = factor * self.sums[:, moved] + added * self.exposures[:, moved]
        self.long_sums[moved] = factor * self.long_sums[moved] + added * self.long_exposures[moved]
        self.drift_errors[:, moved] = 0.0
        self.drift_forecasts[:, moved] = 0.0

    def _lighten(self, newcomers: Bools) -> None:
        """A newcomer's level rests on very few bins, so later ones must be able to correct it."""
        weight = np.minimum(1.0, ratio(TUNING.newcomer_patience, self.n_readings[newcomers]))
        for table in (self.sums, self.exposures, self.long_sums, self.long_exposures):
            table[..., newcomers] *= weight
        self.visits[ALL_BINS, newcomers] = TUNING.newcomer_patience
        self.variance.restart_scales(newcomers)


def _mean_rates(sums: Floats, exposures: Floats) -> Floats:
    """A sum can dip below 0 once a steady part is taken off the readings."""
    return np.maximum(ratio(sums, exposures), 0.0)


def _clipped(errors: Floats, residuals: Floats, forecast: Forecast, most: float) -> Floats:
    """The errors, with those of more than `most` standard deviations cut down to about that."""
    outlying = np.abs(residuals) > TUNING.outlier
    shrunk = errors * most / np.maximum(np.abs(residuals), most)
    return np.where(outlying, np.minimum(shrunk, (most + 1) * forecast.deviation), errors)
