"""How the standardised errors of the core's meters go together."""

from dataclasses import dataclass

import numpy as np

from jaxnet.core.arrays import Bools, Floats, ratio
from jaxnet.monitoring.forecast.series.running import Growth, gain
from jaxnet.monitoring.tuning import TUNING


@dataclass
class Correlation:
    products: Floats  # (meters, meters), a fading sum over bins
    weight_sum: float  # of the bins in that sum
    weight_squares: float
    bins: int
    # A matrix estimated from few bins misjudges how well the other meters predict each one.
    # This is the mean square of each meter's surprise out of sample, which should be 1.
    surprise_variance: Floats

    @classmethod
    def unlearned(cls, n_meters: int) -> "Correlation":
        return cls(
            products=np.zeros((n_meters, n_meters)),
            weight_sum=0.0,
            weight_squares=0.0,
            bins=0,
            surprise_variance=np.ones(n_meters),
        )

    def matrix(self, n_nodes: int) -> Floats:
        """The running correlation, shrunk by the share of it that is noise."""
        inverse_deviation = ratio(1.0, np.sqrt(np.diag(self.products)))
        sample = self.products * inverse_deviation * inverse_deviation[:, None]
        np.fill_diagonal(sample, 1.0)
        target = self._target(sample, n_nodes)
        varying = np.count_nonzero(inverse_deviation)
        noise = TUNING.correlation_caution * varying * (varying - 1) * ratio(self.weight_squares, self.weight_sum**2)
        shrinkage = np.clip(ratio(noise, np.square(sample - target).sum(), 1.0), TUNING.least_shrinkage, 1.0)
        return sample + shrinkage * (target - sample)

    def _target(self, sample: Floats, n_nodes: int) -> Floats:
        """What the sample is shrunk towards. It keeps one thing: how each node's egress goes with its own ingress."""
        egress = np.arange(n_nodes)
        ingress = n_nodes + egress
        own = sample[egress, ingress]
        mixed = TUNING.own_ends_weight * own + TUNING.mean_ends_weight * own.sum() / max(n_nodes, 1)
        kept = mixed * self.bins / (self.bins + TUNING.ends_half_strength_bins)
        target = np.eye(len(sample))
        target[egress, ingress] = kept
        target[ingress, egress] = kept
        return target

    def grow(self, growth: Growth) -> None:
        self.products = np.pad(self.products, (0, 1))[np.ix_(growth.order, growth.order)]
        self.surprise_variance = growth.widen(self.surprise_variance, fill=1.0)

    def learn(self, z: Floats) -> None:
        """Unknown errors count as 0, which only shrinks the estimate and keeps it positive definite."""
        if np.isnan(z).all():
            return
        # An unusual day shows how meters move together, but must not outweigh the usual ones.
        size = max(1.0, float(np.sqrt(np.nanmean(np.minimum(z**2, TUNING.error_size_clip**2)))))
        z = np.clip(np.nan_to_num(z) / size, -TUNING.correlation_clip, TUNING.correlation_clip)
        keep = float(1 - gain(self.bins, TUNING.correlation_memory) / 2)
        self.products *= keep
        self.products += np.outer(z, z)
        self.weight_sum = self.weight_sum * keep + 1
        self.weight_squares = self.weight_squares * keep**2 + 1
        self.bins += 1

    def learn_surprise(self, surprise: Floats, use: Bools) -> None:
        """`surprise` is already divided by the root of the present `surprise_variance`."""
        step = np.maximum(gain(self.bins, TUNING.surprise_memory) / 2, 1 / TUNING.surprise_memory)
        change = step * (np.minimum(surprise**2, TUNING.surprise_clip**2) - 1)
        self.surprise_variance = np.maximum(self.surprise_variance * (1 + use * change), TUNING.least_surprise_variance)
