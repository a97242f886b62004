"""How the meters' standardised errors go together."""

from dataclasses import dataclass, field

import numpy as np

from jaxnet.history.noise import gain
from jaxnet.model.arrays import Floats, Ints, ratio

_MEMORY = 250
_CLIP = 3.0


@dataclass
class Correlation:
    products: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    weights: Floats = field(default_factory=lambda: np.zeros(2))  # the sum of the bins' weights, and of their squares
    bins: int = 0

    def add(self, order: Ints) -> None:
        self.products = np.pad(self.products, (0, 1))[np.ix_(order, order)]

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

    def matrix(self) -> Floats:
        """The running correlation, shrunk toward the identity by the share of it that is noise."""
        root = ratio(1.0, np.sqrt(np.diag(self.products)))
        matrix, size = self.products * root * root[:, None], np.count_nonzero(root)
        noise = size * (size - 1) * ratio(self.weights[1], self.weights[0] ** 2)
        matrix *= 1 - np.clip(ratio(noise, np.square(matrix).sum() - size, 1.0), 0.05, 1.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix
