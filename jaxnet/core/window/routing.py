"""Which pairs each meter sums. A cell is a pair's position i * P + j, which needs 64 bits above 46,340 nodes."""

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import SMALL_NETWORK, Floats, Ints, is_plainly_sound
from jaxnet.core.errors import InputError
from jaxnet.core.types import Node, Table


def meter_matrix(size: int, routes: sparse.csr_array, cells: Ints) -> sparse.csc_array:
    """The weight of each of `cells` in every egress, ingress and routed meter: (2P + H, len(cells))."""
    sources, destinations = np.divmod(cells, size)
    rows, columns, weights = [sources, size + destinations], [np.arange(len(cells))] * 2, [np.ones(2 * len(cells))]
    if routes.nnz and len(cells):
        order = np.argsort(cells, kind="stable")
        found = order[np.searchsorted(cells, routes.indices, sorter=order).clip(max=len(cells) - 1)]
        hit = cells[found] == routes.indices
        rows.append(2 * size + np.repeat(np.arange(routes.shape[0]), np.diff(routes.indptr))[hit])
        columns.append(found[hit])
        weights.append(routes.data[hit])
    row, column, weight = np.concatenate(rows), np.concatenate(columns), np.concatenate(weights)
    order = np.argsort(column, kind="stable")
    starts = np.concatenate([[0], np.bincount(column, minlength=len(cells)).cumsum()])
    return sparse.csc_array((weight[order], row[order], starts), (2 * size + routes.shape[0], len(cells)))


def widened(cells: Ints, size: int, new_size: int) -> Ints:
    """The same pairs' cells once nodes are appended to the network."""
    source, destination = np.divmod(cells.astype(np.int64), size)
    return source * new_size + destination


def pair_positions(pairs: Table, nodes: list[Node], where: str) -> Ints:
    if not len(pairs):
        return np.empty((0, 2), np.int32)
    if not (isinstance(pairs, np.ndarray) and pairs.dtype.kind in "iuf"):
        position = {str(name): index for index, name in enumerate(nodes)}
        try:
            pairs = np.array(
                [[position[end] if isinstance(end, str) else end for end in pair] for pair in pairs], float
            )
        except KeyError as error:
            raise InputError(f"{where} names the unknown node {error}; add it to nodes or correct it") from None
        except (TypeError, ValueError):
            raise InputError(f"{where} must be a list of (i, j)") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{where} has shape {pairs.shape}; give a list of (i, j)")
    valid = (pairs >= 0) & (pairs < len(nodes))
    if pairs.dtype.kind == "f":
        valid &= pairs % 1 == 0
    if not valid.all():
        raise InputError(
            f"{where} names the unknown node {pairs[~valid][0]:g}; positions run from 0 to {len(nodes) - 1}"
        )
    positions = pairs.astype(np.int32)
    is_loop = positions[:, 0] == positions[:, 1]
    if np.count_nonzero(is_loop):
        node = positions[is_loop.argmax(), 0]
        raise InputError(
            f"{where} has traffic from node {nodes[node]!r} to itself, which is outside the model; drop it"
        )
    return positions


def routing_matrix(routes: Table | None, nodes: list[Node]) -> sparse.csr_array:
    size = len(nodes)
    if routes is None:
        return sparse.csr_array((0, size * size))
    if sparse.issparse(routes) or (isinstance(routes, np.ndarray) and routes.ndim == 2):
        if routes.shape[1] != size * size:
            raise InputError(
                f"routes has {routes.shape[1]} columns; {size} nodes need {size * size}, in order i * P + j"
            )
        entries = sparse.coo_array(routes, dtype=float)
        # Published routing matrices have columns for self-traffic, which is outside the model.
        keep = entries.col % (size + 1) != 0
        count, meters, weights = routes.shape[0], entries.row[keep], entries.data[keep]
        cells = entries.col[keep].astype(np.int64)
    else:
        try:
            members = [(meter, tuple(entry)) for meter, route in enumerate(routes) for entry in route]
            weights = np.array([entry[2] if len(entry) == 3 else 1.0 for _, entry in members], float)
        except (TypeError, ValueError):
            raise InputError("routes must hold, for each meter, a list of (i, j) or (i, j, weight)") from None
        ends = pair_positions([entry[:2] if len(entry) == 3 else entry for _, entry in members], nodes, "routes")
        count, meters = len(routes), np.array([meter for meter, _ in members], int)
        cells = ends[:, 0].astype(np.int64) * size + ends[:, 1]
    for at in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        pair = f"{nodes[cells[at] // size]!r} -> {nodes[cells[at] % size]!r}"
        raise InputError(
            f"route {meters[at]} gives {pair} the weight {weights[at]:g}; weights must be finite, 0 or more"
        )
    matrix = sparse.csr_array((weights, (meters, cells)), (count, size * size))
    matrix.eliminate_zeros()
    return matrix


def small_routing_table(routes: Table | None, size: int) -> Floats | None:
    """A small network's `routing_matrix` as an array, if that needs no mending and no message. Most need neither."""
    if size > SMALL_NETWORK:
        return None
    if routes is None:
        return np.zeros((0, size * size))
    if type(routes) is not np.ndarray and not sparse.issparse(routes):
        return None
    if routes.shape[1:] != (size * size,) or routes.dtype.kind not in "biuf":
        return None
    table = routes.astype(float) if isinstance(routes, np.ndarray) else np.asarray(routes.toarray(), float)
    has_self_traffic = np.count_nonzero(table[:, :: size + 1]) > 0
    return table if is_plainly_sound(table) and not has_self_traffic else None
