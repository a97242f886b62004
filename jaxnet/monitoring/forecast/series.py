"""Seasonal forecasts for many series at once, learned one bin at a time and little moved by anomalies."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.monitoring.forecast.forecast import Forecast
from jaxnet.monitoring.forecast.growth import grow, per_series
from jaxnet.monitoring.forecast.noise import Noise, gain
from jaxnet.monitoring.forecast.season import Season

OUTLIER = 3.0
# A newcomer's traffic is its normal after this many bins.
_NEWCOMER_PATIENCE = 2
# A meter that falls below the first share of its forecast is away until it passes the second.
_AWAY, _BACK = 0.2, 0.5
_READY = 7
_DRIFT_GAINS = np.array([[0.5], [0.1]])
# The blend's weights before any data: kind of day, weekday, fast drift, slow drift.
_PRIOR_BLEND = np.array([1.0, 0.8, 0.1, 0.3])
_PRIOR_WEIGHT = 20.0
_BLEND_MEMORY = 400


class Rates(NamedTuple):
    """Rates per unit of exposure in one bin: a base, and four corrections with their learned weights."""

    base: Floats
    corrections: Floats
    seasonal: Floats
    current: Floats


@dataclass
class Series:
    """Reading = exposure · rate + noise, with a running mean of the rate in every seasonal slot."""

    sums: Floats = per_series(1)
    exposures: Floats = per_series(1)
    visits: Floats = per_series(1)
    drift: Floats = per_series(2, 2)  # running errors and means, fast and slow
    regression: Floats = per_series(4, 5)  # normal equations of the blend
    run: Floats = per_series(4)  # signed length of the outlying run; its readings, forecasts and exposures
    away: Floats = per_series()  # 1 while a meter has all but stopped: it alarms once, and may return unremarked
    held: Floats = per_series(0, fill=np.nan)  # the warm-up's readings
    noise: Noise = field(default_factory=Noise)

    def __len__(self) -> int:
        return int(self.sums.shape[1])

    def reset_means(self, slots: int) -> None:
        self.sums, self.exposures, self.visits = np.zeros((3, slots, len(self)))
        self.drift, self.run = np.zeros_like(self.drift), np.zeros_like(self.run)

    def add(self, order: Ints, silent: Bools, past_exposure: Floats, past_visits: Floats) -> None:
        """Insert new series. The `silent` ones are known to have read 0 in all past bins."""
        grow(self, order)
        self.held[:, silent] = 0.0
        self.exposures[:, silent], self.visits[:, silent] = past_exposure[:, None], past_visits[:, None]

    @property
    def overall(self) -> Floats:
        return ratio(self.sums[0], self.exposures[0])

    def rates(self, season: Season, slots: Ints, quantum: float) -> Rates:
        visits = self.visits[slots] / season.bins_per_slot
        levels = ratio(self.sums[slots], self.exposures[slots])
        seen = (visits >= 1) & (slots > 0)[:, None] & (self.exposures[slots] > 0)
        linear, quadratic, _ = self.noise.terms(quantum)
        rate = base = np.where(seen[1], levels[1], levels[0])
        corrections = np.zeros((4, len(self)))
        for level, spread in ((2, 0.5), (3, 0.2)):
            # A finer slot is trusted as far as its noise is small beside the difference it may show.
            events = np.maximum(rate, levels[level]) * self.exposures[slots[level]]
            error = ratio(linear, events, np.inf) + quadratic / np.maximum(visits[level], 1.0)
            corrections[level - 2] = seen[level] * (levels[level] - rate) / (1 + error / spread**2)
            rate = rate + corrections[level - 2]
        blend = self._blend()
        seasonal = np.maximum(base + (blend[:2] * corrections[:2]).sum(0), 0.5 * np.minimum(base, rate))
        corrections[2:] = seasonal * ratio(self.drift[0], self.drift[1] + 10 * linear * _DRIFT_GAINS)
        current = np.maximum(seasonal + (blend[2:] * corrections[2:]).sum(0), 0.2 * seasonal)
        return Rates(base, corrections, seasonal, current)

    def _blend(self) -> Floats:
        prior, pooled = _PRIOR_WEIGHT * np.eye(4), self.regression.sum(-1)
        shared = np.linalg.solve(pooled[:, :4] + prior, pooled[:, 4] + prior @ _PRIOR_BLEND)[:, None]
        # One Jacobi step from the shared weights gives each series its own, without a solve for each.
        pull = self.regression[:, 4] - np.einsum("abm,b->am", self.regression[:, :4], shared[:, 0])
        stiffness = np.abs(self.regression[:, :4]).sum(1) + 10 * _PRIOR_WEIGHT
        return np.clip(shared + pull / stiffness, 0.0, 1.2)

    def forecast(self, rates: Rates, exposure: Floats | float, quantum: float, drifting: bool = True) -> Forecast:
        mean = exposure * (rates.current if drifting else rates.seasonal)
        return Forecast(mean, exposure * rates.seasonal, *self.noise.terms(quantum), self.visits[0] >= _READY)

    def without_absent(self, values: Floats, forecast: Forecast) -> Floats:
        """The readings, with those of meters that are still away as unknown."""
        return np.where((self.away > 0) & (values <= _BACK * forecast.mean), np.nan, values)

    def learn(
        self,
        values: Floats,
        exposure: Floats | float,
        rates: Rates,
        season: Season,
        slots: Ints,
        quantum: float,
        trusted: bool,
        novel: bool,
    ) -> tuple[Floats, int]:
        """Take in one bin. Returns the residuals fit to learn from (NaN elsewhere) and how many series shifted.

        `trusted` readings are taken as they are. In a `novel` slot the forecast is no fair test of the noise.
        """
        forecast = self.forecast(rates, exposure, quantum)
        exposure = np.broadcast_to(exposure, values.shape)
        known = ~np.isnan(values) & (exposure > 0)
        self.away[known] = 0.0
        values = np.where(known, values, forecast.mean)
        z = forecast.z(values)
        outlying = known & (np.abs(z) > OUTLIER) & (not trusted and not novel)
        running = outlying & (self.run[0] * z > 0)
        stopped = outlying & (values < _AWAY * forecast.mean) & (len(self) > 1)
        self.away[stopped] = 1.0
        use = known & ~running & ~stopped

        def limited(most: float) -> Floats:
            errors = (values - forecast.mean) * np.where(outlying, most / np.maximum(np.abs(z), most), 1.0)
            return np.minimum(errors, np.where(outlying, (most + 1) * forecast.deviation, np.inf))

        errors = limited(OUTLIER)
        clipped = forecast.mean + errors

        fair = use & (self.visits[0] >= 2) & (not novel)
        if fair.any():
            weights = fair / forecast.deviation
            # Among many series, one that is prone to bursts should earn a wide scale.
            bursts = limited(2 * OUTLIER) if len(self) > 1 else errors
            self.noise.learn(bursts, forecast.mean + forecast.stray, fair & (clipped + forecast.mean > 0), quantum)
            self.noise.learn_persistence(weights * errors, weights * (clipped - forecast.seasonal))
            terms = weights * np.vstack([exposure * rates.corrections, clipped - exposure * rates.base])
            self.regression *= 1 - gain(self.noise.bins + 20, _BLEND_MEMORY)
            self.regression += terms[:4, None] * terms[None]
            self.drift += (
                fair * _DRIFT_GAINS * (np.stack([clipped - forecast.seasonal, forecast.seasonal])[:, None] - self.drift)
            )
        for level in np.flatnonzero((slots > 0) | (np.arange(4) == 0)):
            slot, keep = slots[level], 1 - use / season.memory[level]
            self.sums[slot] = keep * self.sums[slot] + use * clipped
            self.exposures[slot] = keep * self.exposures[slot] + use * exposure
            self.visits[slot] += use
        shifted = self._follow_runs(values, exposure, forecast, z, known, outlying & ~stopped, season.patience)
        return np.where(fair & forecast.ready, z, np.nan), shifted

    def _follow_runs(
        self,
        values: Floats,
        exposure: Floats,
        forecast: Forecast,
        z: Floats,
        known: Bools,
        outlying: Bools,
        patience: int,
    ) -> int:
        """Count outlying bins of one sign. When they have lasted, move the series to its new level at once.

        Such bins teach nothing meanwhile, so the shift stays visible and the noise is not inflated.
        """
        length = self.run[0]
        self.run[:, outlying & (length * z <= 0)] = 0.0
        self.run += outlying * np.stack([np.sign(z), values, forecast.seasonal, exposure])
        # A bin that would not have shown the shift, such as a quiet night, does not end the run.
        going = np.flatnonzero(known & ~outlying & (length != 0))
        shift = np.abs(ratio(self.run[1, going], self.run[2, going], 1e6) - 1) * (forecast.mean + forecast.stray)[going]
        ended = going[(shift > OUTLIER * forecast.deviation[going]) & (z[going] * np.sign(length[going]) < 1.5)]
        self.run[:, ended] = 0.0
        self.run[:, going] *= 1 - 0.1 / np.maximum(np.abs(length[going]), 0.1)

        _, seen, expected, exposed = self.run
        newcomer = (expected < 0.1 * seen) & (len(self) > 1)
        moved = np.flatnonzero(np.abs(length) > np.where(newcomer, _NEWCOMER_PATIENCE, patience) - 0.5)
        if len(moved):
            factor = np.minimum(ratio(seen, expected, 1.0), 4.0)[moved]
            added = (seen[moved] - factor * expected[moved]) / exposed[moved]
            self.sums[:, moved] = factor * self.sums[:, moved] + added * self.exposures[:, moved]
            self.drift[..., moved], self.run[:, moved] = 0.0, 0.0
            # A newcomer's level rests on two bins, so later ones must be able to correct it.
            fresh = moved[newcomer[moved]]
            weight = np.minimum(1.0, ratio(_NEWCOMER_PATIENCE, self.visits[0, fresh]))
            self.sums[:, fresh] *= weight
            self.exposures[:, fresh] *= weight
            self.visits[0, fresh] = _NEWCOMER_PATIENCE
            self.noise.count[fresh] = 0.0
        return len(moved)
