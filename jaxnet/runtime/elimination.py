"""Plan a sparse factorisation from the matrix's pattern alone, so that the device has only arithmetic to do."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints, bucket, padded, spans
from jaxnet.kernels.sparse_algebra import Columns, Core, Multipliers, Plan, Products, Updates

# Eliminating a meter costs the square of its neighbours. Past this many, it is cheaper in the dense core.
_MOST_NEIGHBOURS = 24
# Elimination stops at an eighth of the meters, within these bounds. Later rounds take few meters each and are planned
# on the host, while a dense factor is what a device does best. A CPU alone would be a little quicker with half of it.
_SMALL_CORE = (128, 640)
# Small systems are padded to this many meters, so that they share one compiled program.
_FEWEST_METERS = 128
# Where the core cannot be dense, fill slows each step of conjugate gradients, so elimination stops earlier.
_MOST_NEIGHBOURS_IF_ITERATIVE = 5
_UPDATE_CHUNK = 2048
_MULTIPLIER_CHUNK = 256


class System(NamedTuple):
    """A matrix A, ready for solves with A diag(θ) Aᵀ + diag(d) on vectors of `meters` entries."""

    columns: Columns
    plan: Plan
    meters: int  # padded
    dense_core: bool


class _Round(NamedTuple):
    """Meters that are not neighbours, and so are eliminated together, each with its neighbours at that time."""

    pivots: Ints
    starts: Ints
    neighbours: Ints


class _Stage(NamedTuple):
    rounds: list[_Round]
    left: Ints  # the meters not yet eliminated
    graph: sparse.csr_array  # their couplings, the diagonal included


def as_columns(matrix: sparse.csc_array) -> Columns:
    length = bucket(matrix.nnz, _MULTIPLIER_CHUNK)
    column = np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(matrix.indptr))
    return Columns._make(padded(part, length) for part in (matrix.indices.astype(np.int32), column, matrix.data))


def prepare(matrix: sparse.csc_array, sign: Floats, largest_core: int) -> System:
    """`sign` is 1 or -1 for the meters at a pair's two ends, and 0 for any other."""
    count = matrix.shape[0]
    meters = bucket(count + 1, _FEWEST_METERS)
    pattern = sparse.csc_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    graph = sparse.csr_array(pattern @ pattern.T + sparse.eye_array(count, dtype=bool))
    small_core = int(np.clip(count // 8, *_SMALL_CORE))
    early = _eliminate(_Stage([], np.arange(count), graph), _MOST_NEIGHBOURS_IF_ITERATIVE, small_core)
    late = _eliminate(early, _MOST_NEIGHBOURS, small_core)
    dense_core = len(late.left) <= largest_core
    return System(as_columns(matrix), _plan(matrix, late if dense_core else early, sign, meters), meters, dense_core)


def _eliminate(stage: _Stage, most_neighbours: int, small_core: int) -> _Stage:
    """Multiple minimum degree: each round takes the meters with few neighbours that no better one adjoins."""
    rounds, left, graph = list(stage.rounds), stage.left, stage.graph
    rng = np.random.default_rng(0)
    while len(left) > small_core:
        degree = np.diff(graph.indptr) - 1
        rank = degree + rng.random(len(left))
        # The lowest tenth, so that a round is not spent on the few meters of the very lowest degree.
        limit = min(most_neighbours, max(2, 2 * np.quantile(degree, 0.1)))
        chosen = (degree <= limit) & _lowest_around(graph, rank)
        # A second pass takes the meters that lost only to a neighbour which was not chosen either.
        remaining = (degree <= limit) & ~(graph @ chosen)
        chosen |= remaining & _lowest_around(graph, np.where(remaining, rank, np.inf))
        if chosen.sum() <= len(left) // 100:
            break
        kept = np.flatnonzero(~chosen)
        graph, rest = graph[:, kept], left[kept]
        couplings = graph[np.flatnonzero(chosen)]
        rounds.append(_Round(left[chosen], couplings.indptr, rest[couplings.indices]))
        graph = graph[kept] + couplings.T.tocsr() @ couplings
        left = rest
    return _Stage(rounds, left, graph)


def _lowest_around(graph: sparse.csr_array, rank: Floats) -> Bools:
    return np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1]) == rank


def _within(starts: Ints) -> tuple[Ints, Ints]:
    """Every two positions first <= second that lie in the same segment."""
    ends = np.repeat(starts[1:], np.diff(starts))
    return spans(np.arange(starts[-1]), ends)


def _plan(matrix: sparse.csc_array, stage: _Stage, sign: Floats, meters: int) -> Plan:
    spare = meters - 1
    pivots = [np.repeat(round_.pivots, np.diff(round_.starts)) for round_ in stage.rounds]
    rows = [round_.neighbours for round_ in stage.rounds]
    core, block = stage.left, sparse.triu(stage.graph, 1, format="coo")

    # Couplings are numbered in the order of the factor's columns, then the core's.
    one, other = np.concatenate([*pivots, core[block.row]]), np.concatenate([*rows, core[block.col]])
    zero = meters + len(one)

    def key(first: Ints, second: Ints) -> Ints:
        return np.minimum(first, second).astype(np.int64) * meters + np.maximum(first, second)

    keys = key(one, other)
    order = np.argsort(keys)
    keys = keys[order]

    def entry(first: Ints, second: Ints) -> Ints:
        found, coupled = first.astype(np.int64), first != second
        found[coupled] = meters + order[np.searchsorted(keys, key(first[coupled], second[coupled]))]
        return found

    first, second = _within(matrix.indptr)
    column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    length = bucket(len(first), _UPDATE_CHUNK)
    products = Products(
        entry=padded(entry(matrix.indices[first], matrix.indices[second]).astype(np.int32), length),
        column=padded(column[first].astype(np.int32), length),
        weight=padded(matrix.data[first] * matrix.data[second], length),
    )

    updates, multipliers, offset = [], [], meters
    for round_, pivot in zip(stage.rounds, pivots, strict=True):
        first, second = _within(round_.starts)
        target = entry(round_.neighbours[first], round_.neighbours[second])
        updates.append([target, offset + first, offset + second, pivot[first]])
        multipliers.append([offset + np.arange(len(pivot)), round_.neighbours, pivot])
        offset += len(pivot)

    size = -(-max(len(core), 1) // _FEWEST_METERS) * _FEWEST_METERS
    couplings = np.r_[block.row, block.col], np.r_[block.col, block.row], np.tile(offset + np.arange(block.nnz), 2)
    length = bucket(2 * block.nnz, _FEWEST_METERS**2)
    return Plan(
        products=products,
        updates=Updates(*_chunked(updates, _UPDATE_CHUNK, [zero, zero, zero, spare])),
        multipliers=Multipliers(*_chunked(multipliers, _MULTIPLIER_CHUNK, [zero, spare, spare])),
        core=Core(
            meters=padded(core.astype(np.int32), size, fill=spare),
            sign=padded(sign[core].astype(float), size),
            row=padded(couplings[0].astype(np.int32), length),
            column=padded(couplings[1].astype(np.int32), length),
            entry=padded(couplings[2].astype(np.int32), length, fill=zero),
        ),
        blank=np.zeros(_room(zero + 1)),
    )


def _room(count: int) -> int:
    """A power of four: tables that cost little to pad should seldom be the reason to compile again."""
    return 4 ** int(np.ceil(np.log2(max(count, 1 << 14)) / 2))


def _chunked(rounds: list[list[Ints]], width: int, fills: list[int]) -> list[Any]:
    """Each field as a table in which no row spans two rounds, and then the number of rows in use."""
    rows = [-(-len(fields[0]) // width) for fields in rounds]
    tables = np.empty((len(fills), _room(max(sum(rows), 64) * width)), np.int32)
    tables[:] = np.array(fills)[:, None]
    for fields, row in zip(rounds, np.cumsum([0, *rows]), strict=False):
        tables[:, row * width : row * width + len(fields[0])] = fields
    return [*tables.reshape(len(fills), -1, width), np.int32(sum(rows))]
