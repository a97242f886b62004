"""How the meters' standardised errors go together."""

from dataclasses import dataclass, field

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints, ratio
from jaxnet.monitoring.forecast.noise import gain

_MEMORY = 250
_CLIP = 5.0
# Heavy tails make a sample correlation noisier than the normal formula says.
_CAUTION = 1.3
_SURPRISE_MEMORY = 40


@dataclass
class Correlation:
    products: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    weights: Floats = field(default_factory=lambda: np.zeros(2))  # the sum of the bins' weights, and of their squares
    # A matrix estimated from few bins misjudges how well the other meters predict each one.
    # This is the mean square of each meter's surprise out of sample, which should be 1.
    surprise: Floats = field(default_factory=lambda: np.zeros(0))
    bins: int = 0

    def add(self, order: Ints) -> None:
        self.products = np.pad(self.products, (0, 1))[np.ix_(order, order)]
        self.surprise = np.append(self.surprise, 1.0)[order]

    def learn_surprise(self, surprise: Floats, use: Bools) -> None:
        """`surprise` is in units of the present correction."""
        change = np.maximum(gain(self.bins, _SURPRISE_MEMORY) / 2, 1 / _SURPRISE_MEMORY) * (
            np.minimum(surprise**2, 25) - 1
        )
        self.surprise = np.maximum(self.surprise * (1 + use * change), 0.5)

    def learn(self, z: Floats) -> None:
        """Unknown errors count as 0, which only shrinks the estimate and keeps it positive definite."""
        if np.isnan(z).all():
            return
        size = max(1.0, float(np.sqrt(np.nanmean(np.minimum(z**2, 100.0)))))
        # An unusual day shows how meters move together, but must not outweigh the usual ones.
        z = np.clip(np.nan_to_num(z) / size, -_CLIP, _CLIP)
        keep = 1 - gain(self.bins, _MEMORY) / 2
        self.products *= keep
        self.products += np.outer(z, z)
        self.weights = self.weights * [keep, keep**2] + 1
        self.bins += 1

    def matrix(self, nodes: int) -> Floats:
        """The running correlation, shrunk by the share of it that is noise.

        The target keeps one thing: how each node's egress goes with its own ingress.
        """
        root = ratio(1.0, np.sqrt(np.diag(self.products)))
        matrix, size = self.products * root * root[:, None], np.count_nonzero(root)
        np.fill_diagonal(matrix, 1.0)
        egress, ingress = np.arange(nodes), nodes + np.arange(nodes)
        target, own = np.eye(len(matrix)), matrix[egress, ingress]
        target[egress, ingress] = target[ingress, egress] = (
            (0.66 * own + 0.29 * own.sum() / max(nodes, 1)) * self.bins / (self.bins + 10)
        )
        noise = _CAUTION * size * (size - 1) * ratio(self.weights[1], self.weights[0] ** 2)
        return matrix + np.clip(ratio(noise, np.square(matrix - target).sum(), 1.0), 0.03, 1.0) * (target - matrix)
