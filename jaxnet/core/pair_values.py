"""A value for every pair of nodes, stored for the few that differ from the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class PairValues:
    """A (P, P) matrix. A cell is a pair's position i * P + j, and those not in `cells` hold `fill`."""

    size: int
    cells: Ints  # sorted, distinct, 64-bit
    values: Floats
    fill: float = 0.0

    @classmethod
    def from_matrix(cls, matrix: Floats | sparse.sparray) -> "PairValues":
        """The entries of a square array or sparse matrix that are not 0."""
        size = matrix.shape[0]
        if isinstance(matrix, np.ndarray):
            cells = np.flatnonzero(matrix != 0)  # several times quicker than on the numbers themselves
            return cls(size, cells, matrix.ravel()[cells])
        entries = sparse.coo_array(matrix)
        return cls.from_sums(size, entries.row.astype(np.int64) * size + entries.col, entries.data)

    @classmethod
    def from_sums(cls, size: int, cells: Ints, values: Floats) -> "PairValues":
        """The sum of each cell's values, where that is not 0. The cells may repeat and come in any order."""
        distinct, place = np.unique(cells, return_inverse=True)
        sums = np.bincount(place, values, len(distinct)).astype(float)
        return cls(size, distinct[sums != 0].astype(np.int64), sums[sums != 0])

    @property
    def ends(self) -> tuple[Ints, Ints]:
        """The source and the destination of each listed cell."""
        return np.divmod(self.cells, self.size)

    @cached_property
    def dense(self) -> Floats:
        matrix = np.full((self.size, self.size), self.fill)
        matrix.flat[self.cells] = self.values
        return matrix

    def sparse(self) -> sparse.csr_array:
        """The listed values as a SciPy matrix."""
        matrix = sparse.csr_array((self.values, self.ends), (self.size, self.size))
        matrix.eliminate_zeros()
        return matrix

    def at(self, cells: Ints) -> Floats:
        """The values of any cells."""
        place, found = locate(cells, self.cells)
        values = np.full(np.shape(cells), self.fill)
        values[found] = self.values[place[found]]
        return values


def locate(cells: Ints, among: Ints) -> tuple[Ints, Bools]:
    """Where each cell stands in the sorted `among`, and whether it is there at all."""
    if not len(among):
        return np.zeros(np.shape(cells), int), np.zeros(np.shape(cells), bool)
    place = np.minimum(np.searchsorted(among, cells), len(among) - 1)
    return place, among[place] == cells


def is_among(cells: Ints, among: Ints) -> Bools:
    """Whether each cell is in the sorted `among`."""
    _, found = locate(cells, among)
    return found
