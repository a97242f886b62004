"""Cumulative sums of scores, which show changes too small for any one bin."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Bools, Floats
from jaxnet.monitoring.forecast.series.running import COMPACT, Growth, gain
from jaxnet.monitoring.tuning import TUNING

# The rows of a CUSUM's tables. One that looks for rises alone has only the first.
SIGNS = np.array([1.0, -1.0])
# The variance of the running mean in `Wander`, over that of one score, if scores are independent.
_CALM_WANDER = TUNING.wander_gain / (2 - TUNING.wander_gain)


class Step(NamedTuple):
    """What one bin adds to each series."""

    z: Floats  # given the other series
    own_z: Floats  # taken alone, which shows best when a large change has ended
    excess: Floats  # in the readings' unit
    usable: Bools


@dataclass(frozen=True)
class Cusum:
    """Page's test, S ← max(0, S + z − k), for each direction and series. A spell lasts while S is above 0.

    A second sum, `retreat`, gathers evidence that the series' own scores have gone back from the spell's mean to 0,
    and ends the spell soon after the change ends.
    """

    total: Floats
    retreat: Floats
    bins: Floats  # of the spell, as are the next three sums
    z_sum: Floats
    own_z_sum: Floats
    excess_sum: Floats
    began: Floats  # in seconds
    scale: Floats  # what the scores are divided by. It is fixed as the spell begins, so the change does not widen it.

    @classmethod
    def at_rest(cls, n_signs: int, n_series: int) -> "Cusum":
        def table(dtype: type = COMPACT) -> Floats:
            return np.zeros((n_signs, n_series), dtype)

        return cls(table(), table(), table(), table(), table(), table(), began=table(float), scale=table())

    def advanced(self, step: Step, scale: Floats, now: float) -> "Cusum":
        usable = step.usable
        signs = SIGNS[: len(self.total), None] * usable
        signed = (signs * step.z).astype(COMPACT)
        own = (signs * step.own_z.clip(-TUNING.largest_own_z, TUNING.largest_own_z)).astype(COMPACT)
        own_mean = self.own_z_sum / np.maximum(self.bins, 1)
        # A sudden large change is a new one, and does not date from a spell that chance had begun.
        jumps = (own > TUNING.clear_z) & (own > TUNING.jump_factor * own_mean * self.scale)
        going = (self.total > 0) & ~jumps
        scale = np.where(going, self.scale, scale.astype(COMPACT))
        z = signed / scale
        own_z = own / scale
        total = going * self.total + np.minimum(z, TUNING.outlier) - usable * COMPACT(TUNING.cusum_allowance)
        retreat = going * np.maximum(self.retreat + usable * own_mean * (own_mean / 2 - own_z), 0)
        lasts = (total > 0) & (retreat < TUNING.ending_retreat)
        going &= lasts
        return Cusum(
            total=lasts * total,
            retreat=lasts * retreat,
            bins=going * self.bins + (lasts & usable),
            z_sum=going * self.z_sum + lasts * z,
            own_z_sum=going * self.own_z_sum + lasts * own_z,
            excess_sum=going * self.excess_sum + lasts * step.excess.astype(COMPACT),
            began=np.where(going, self.began, now),
            scale=scale,
        )

    def ended(self, which: Bools | np.bool_) -> "Cusum":
        return replace(self, total=self.total * ~which)

    def widened(self, growth: Growth) -> "Cusum":
        return Cusum(*(growth.widen(getattr(self, field.name)) for field in fields(self)))


@dataclass(frozen=True)
class Wander:
    """How far each series' scores stray from 0 for many bins at a time. Real traffic's do, even when all is well."""

    recent: Floats  # a running mean of the scores
    squares: Floats  # the running mean of its square, over what independent scores would give
    readings: Floats

    @classmethod
    def unlearned(cls, n_series: int) -> "Wander":
        return cls(np.zeros(n_series), np.full(n_series, TUNING.prior_wander), np.zeros(n_series))

    @property
    def scale(self) -> Floats:
        """The deviation of a long sum of scores, over that of independent ones."""
        # One series shows it poorly, so each is drawn towards the mean of all.
        pooled = self.squares @ (self.readings + 1) / max((self.readings + 1).sum(), 1.0)
        return np.sqrt(np.maximum(np.maximum(pooled, self.squares / TUNING.wander_margin), 1.0))

    def advanced(self, z: Floats, use: Bools) -> "Wander":
        recent = self.recent + use * TUNING.wander_gain * (z.clip(-TUNING.outlier, TUNING.outlier) - self.recent)
        square = np.minimum(recent**2 / _CALM_WANDER, TUNING.outlier**2 * np.maximum(self.squares, 1.0))
        step = use * gain(self.readings + TUNING.wander_head_start, TUNING.wander_memory)
        return Wander(recent, self.squares + step * (square - self.squares), self.readings + use)

    def widened(self, growth: Growth) -> "Wander":
        squares = growth.widen(self.squares, fill=TUNING.prior_wander)
        return Wander(growth.widen(self.recent), squares, growth.widen(self.readings))
