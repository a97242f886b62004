"""How much each correction to a base rate is worth, learned by regression on the base rate's errors."""

from dataclasses import dataclass

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.monitoring.forecast.series.running import COMPACT, Growth, gain
from jaxnet.monitoring.tuning import TUNING

N_CORRECTIONS = len(TUNING.prior_blend)
_PRIOR_PRODUCTS = TUNING.prior_blend_weight * np.eye(N_CORRECTIONS)
_PRIOR_TARGETS = TUNING.prior_blend_weight * np.array(TUNING.prior_blend)


@dataclass
class Blend:
    """Each series' normal equations, as fading sums. The last axis runs over the series."""

    products: Floats  # their matrix
    targets: Floats  # and their right-hand side

    @classmethod
    def unlearned(cls, n_series: int) -> "Blend":
        return cls(
            products=np.zeros((N_CORRECTIONS, N_CORRECTIONS, n_series), COMPACT),
            targets=np.zeros((N_CORRECTIONS, n_series), COMPACT),
        )

    def weights(self) -> Floats:
        """(corrections, series)."""
        shared = np.linalg.solve(
            self.products.sum(-1, dtype=float) + _PRIOR_PRODUCTS, self.targets.sum(-1, dtype=float) + _PRIOR_TARGETS
        )
        # One Jacobi step from the shared weights gives each series its own, without a solve for each.
        pull = self.targets - shared @ self.products
        stiffness = np.abs(self.products).sum(1) + TUNING.shared_blend_weight
        return np.clip(shared[:, None] + pull / stiffness, 0.0, TUNING.largest_blend_weight)

    def widened(self, growth: Growth) -> "Blend":
        return Blend(growth.widen(self.products), growth.widen(self.targets))

    def learn(self, corrections: Floats, base_errors: Floats, bins: int) -> None:
        """Add one bin to `bins` earlier ones. Both tables are in standard deviations, and 0 where unknown."""
        keep = float(1 - gain(bins + TUNING.blend_head_start, TUNING.blend_memory))
        corrections = corrections.astype(COMPACT)
        self.products *= keep
        self.products += corrections[:, None] * corrections
        self.targets *= keep
        self.targets += corrections * base_errors
