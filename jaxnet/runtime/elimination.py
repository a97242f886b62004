"""Plan a sparse factorisation from the matrix's pattern alone, so that the device has only arithmetic to do."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints, bucket, padded, spans
from jaxnet.kernels.sparse_algebra import Core, EliminationPlan, Multipliers, Products, SparseColumns, Updates

# The numbers here are set by judgement. They change the work and the rounding, but not the system solved.

# Eliminating a meter costs the square of its neighbours. Past this many, it is cheaper in the dense core.
_MOST_NEIGHBOURS = 24
# Elimination stops at this share of the meters, within these bounds. Later rounds take few meters each and are planned
# on the host, while a dense factor is what a device does best. A CPU alone would be a little quicker with half of it.
_CORE_SHARE = 1 / 8
_SMALL_CORE = (128, 640)
# Small systems are padded to this many meters, so that they share one compiled program.
_FEWEST_METERS = 128
# Where the core cannot be dense, fill slows each step of conjugate gradients, so elimination stops earlier.
_MOST_NEIGHBOURS_IF_ITERATIVE = 5
# A round takes meters of up to twice the degree at this quantile, so as not to be spent on the very lowest few.
_DEGREE_QUANTILE = 0.1
# A round that would take at most one meter in this many is not worth its planning.
_IDLE_ROUND = 100
# The device takes this many entries in one turn of a loop. Each round begins a new chunk, so wider ones mean fewer
# turns but more padding. A meter with k neighbours has k multipliers and about k² / 2 updates, hence the two widths.
_UPDATE_CHUNK = 2048
_MULTIPLIER_CHUNK = 256
# The least sizes of the padded tables, so that small and middling networks share one compiled program.
_FEWEST_CHUNKS = 64
_FEWEST_ENTRIES = 1 << 14


class SparseSystem(NamedTuple):
    """A matrix A, ready for solves with A diag(θ) Aᵀ + diag(d) on vectors of `meters` entries."""

    columns: SparseColumns
    plan: EliminationPlan
    meters: int  # padded
    dense_core: bool


class _Round(NamedTuple):
    """Meters that are not neighbours, and so are eliminated together, each with its neighbours at that time."""

    pivots: Ints
    starts: Ints
    neighbours: Ints

    @property
    def owners(self) -> Ints:
        """The pivot of each of `neighbours`."""
        return np.repeat(self.pivots, np.diff(self.starts))


class _Stage(NamedTuple):
    rounds: list[_Round]
    left: Ints  # the meters not yet eliminated
    graph: sparse.csr_array  # their couplings, the diagonal included


class _Entries:
    """The numbers of the factor's entries: the diagonal by meter, the rounds' couplings in order, then the core's."""

    def __init__(self, stage: _Stage, core_couplings: sparse.coo_array, meters: int) -> None:
        self.meters = meters
        one = np.concatenate([*(round_.owners for round_ in stage.rounds), stage.left[core_couplings.row]])
        other = np.concatenate([*(round_.neighbours for round_ in stage.rounds), stage.left[core_couplings.col]])
        # Padding points at these: an entry that stays 0, and the spare meter's diagonal.
        self.zero = meters + len(one)
        self.spare = meters - 1
        self.first_of_core = self.zero - core_couplings.nnz
        self._keys = pd.Index(self._key(one, other))  # a hash table, which is several times quicker than a search

    def between(self, first: Ints, second: Ints) -> Ints:
        found = first.astype(np.int64)
        coupled = first != second
        found[coupled] = self.meters + self._keys.get_indexer(self._key(first[coupled], second[coupled]))
        return found

    def _key(self, first: Ints, second: Ints) -> Ints:
        return np.minimum(first, second).astype(np.int64) * self.meters + np.maximum(first, second)


def as_columns(matrix: sparse.csc_array) -> SparseColumns:
    length = bucket(matrix.nnz, _MULTIPLIER_CHUNK)
    return SparseColumns(
        meter=_indices(matrix.indices, length),
        column=_indices(_entry_columns(matrix), length),
        weight=padded(matrix.data, length),
    )


def prepare(matrix: sparse.csc_array, sign: Floats, largest_core: int) -> SparseSystem:
    """`sign` is 1 or -1 for the meters at a pair's two ends, and 0 for any other."""
    count = matrix.shape[0]
    meters = bucket(count + 1, _FEWEST_METERS)
    pattern = sparse.csc_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    graph = sparse.csr_array(pattern @ pattern.T + sparse.eye_array(count, dtype=bool))
    small_core = int(np.clip(count * _CORE_SHARE, *_SMALL_CORE))
    early = _eliminate(_Stage([], np.arange(count), graph), _MOST_NEIGHBOURS_IF_ITERATIVE, small_core)
    late = _eliminate(early, _MOST_NEIGHBOURS, small_core)
    dense_core = len(late.left) <= largest_core
    plan = _plan(matrix, late if dense_core else early, sign, meters)
    return SparseSystem(columns=as_columns(matrix), plan=plan, meters=meters, dense_core=dense_core)


def _eliminate(stage: _Stage, most_neighbours: int, small_core: int) -> _Stage:
    """Multiple minimum degree: each round takes the meters with few neighbours that no better one adjoins."""
    rounds = list(stage.rounds)
    left, graph = stage.left, stage.graph
    rng = np.random.default_rng(0)
    while len(left) > small_core:
        degree = np.diff(graph.indptr) - 1
        rank = degree + rng.random(len(left))
        limit = min(most_neighbours, max(2, 2 * np.quantile(degree, _DEGREE_QUANTILE)))
        chosen = (degree <= limit) & _lowest_around(graph, rank)
        # A second pass takes the meters that lost only to a neighbour which was not chosen either.
        remaining = (degree <= limit) & ~(graph @ chosen)
        chosen |= remaining & _lowest_around(graph, np.where(remaining, rank, np.inf))
        if chosen.sum() <= len(left) // _IDLE_ROUND:
            break
        kept = np.flatnonzero(~chosen)
        rest = left[kept]
        graph = graph[:, kept]
        couplings = graph[np.flatnonzero(chosen)]
        rounds.append(_Round(pivots=left[chosen], starts=couplings.indptr, neighbours=rest[couplings.indices]))
        graph = graph[kept] + couplings.T.tocsr() @ couplings
        left = rest
    return _Stage(rounds, left, graph)


def _lowest_around(graph: sparse.csr_array, rank: Floats) -> Bools:
    return np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1]) == rank


def _within(starts: Ints) -> tuple[Ints, Ints]:
    """Every two positions first <= second that lie in the same segment."""
    ends = np.repeat(starts[1:], np.diff(starts))
    return spans(np.arange(starts[-1]), ends)


def _plan(matrix: sparse.csc_array, stage: _Stage, sign: Floats, meters: int) -> EliminationPlan:
    core_couplings = sparse.triu(stage.graph, 1, format="coo")
    entries = _Entries(stage, core_couplings, meters)
    return EliminationPlan(
        products=_products(matrix, entries),
        updates=_updates(stage.rounds, entries),
        multipliers=_multipliers(stage.rounds, entries),
        core=_core(stage.left, core_couplings, sign, entries),
        blank=np.zeros(_room(entries.zero + 1)),
    )


def _products(matrix: sparse.csc_array, entries: _Entries) -> Products:
    first, second = _within(matrix.indptr)
    length = bucket(len(first), _UPDATE_CHUNK)
    return Products(
        entry=_indices(entries.between(matrix.indices[first], matrix.indices[second]), length),
        column=_indices(_entry_columns(matrix)[first], length),
        weight=padded(matrix.data[first] * matrix.data[second], length),
    )


def _updates(rounds: list[_Round], entries: _Entries) -> Updates:
    targets, lefts, rights, pivots = [], [], [], []
    offset = entries.meters
    for round_ in rounds:
        first, second = _within(round_.starts)
        targets.append(entries.between(round_.neighbours[first], round_.neighbours[second]))
        lefts.append(offset + first)
        rights.append(offset + second)
        pivots.append(round_.owners[first])
        offset += len(round_.neighbours)
    return Updates(
        target=_chunked(targets, _UPDATE_CHUNK, fill=entries.zero),
        left=_chunked(lefts, _UPDATE_CHUNK, fill=entries.zero),
        right=_chunked(rights, _UPDATE_CHUNK, fill=entries.zero),
        pivot=_chunked(pivots, _UPDATE_CHUNK, fill=entries.spare),
        chunks=np.array(sum(_chunk_counts(targets, _UPDATE_CHUNK)), np.int32),
    )


def _multipliers(rounds: list[_Round], entries: _Entries) -> Multipliers:
    rows = [round_.neighbours for round_ in rounds]
    edges = accumulate(map(len, rows), initial=entries.meters)
    numbers: list[Ints] = [np.arange(start, stop) for start, stop in pairwise(edges)]
    return Multipliers(
        entry=_chunked(numbers, _MULTIPLIER_CHUNK, fill=entries.zero),
        row=_chunked(rows, _MULTIPLIER_CHUNK, fill=entries.spare),
        pivot=_chunked([round_.owners for round_ in rounds], _MULTIPLIER_CHUNK, fill=entries.spare),
        chunks=np.array(sum(_chunk_counts(rows, _MULTIPLIER_CHUNK)), np.int32),
    )


def _core(meters: Ints, couplings: sparse.coo_array, sign: Floats, entries: _Entries) -> Core:
    size = -(-max(len(meters), 1) // _FEWEST_METERS) * _FEWEST_METERS
    length = bucket(2 * couplings.nnz, _FEWEST_METERS**2)
    numbers = entries.first_of_core + np.arange(couplings.nnz)
    return Core(
        meters=_indices(meters, size, fill=entries.spare),
        sign=padded(sign[meters].astype(float), size),
        row=_indices(np.r_[couplings.row, couplings.col], length),
        column=_indices(np.r_[couplings.col, couplings.row], length),
        entry=_indices(np.tile(numbers, 2), length, fill=entries.zero),
    )


def _entry_columns(matrix: sparse.csc_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(matrix.indptr))


def _indices(values: Ints, length: int, fill: int = 0) -> Ints:
    return padded(values.astype(np.int32, copy=False), length, fill=fill)


def _room(count: int) -> int:
    """A power of four: tables that cost little to pad should seldom be the reason to compile again."""
    return 4 ** int(np.ceil(np.log2(max(count, _FEWEST_ENTRIES)) / 2))


def _chunk_counts(rounds: list[Ints], width: int) -> list[int]:
    return [-(-len(values) // width) for values in rounds]


def _chunked(rounds: list[Ints], width: int, fill: int) -> Ints:
    """The rounds' values as a table with a row for each chunk. No chunk spans two rounds."""
    counts = _chunk_counts(rounds, width)
    # The loops stop at the last chunk, and zeros that are not touched cost no time.
    table = np.zeros(_room(max(sum(counts), _FEWEST_CHUNKS) * width), np.int32)
    table[: sum(counts) * width] = fill
    for values, row in zip(rounds, accumulate(counts, initial=0), strict=False):
        table[row * width : row * width + len(values)] = values
    return table.reshape(-1, width)
