"""The tables, bins and nodes that the arguments of `Observations` describe."""

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Floats
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.types import Node, Table


def as_table(name: str, table: Table) -> Floats | sparse.csr_array:
    try:
        if type(table) is np.ndarray:
            result = np.array(table, dtype=float, order="C")
        elif sparse.issparse(table) and name == "pair_counts":
            result = sparse.csr_array(table, dtype=float, copy=True)
        elif sparse.issparse(table):
            result = table.astype(float, copy=False).toarray()
        elif np.ma.isMaskedArray(table):
            result = np.ma.filled(table.astype(float), np.nan)
        else:
            result = np.array(table, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table of numbers, one row for each bin ({error})") from None
    if result.ndim != 2:
        raise InputError(f"{name} has shape {result.shape}; give one row for each bin, even for a single bin")
    return result


def count_bins(tables: dict[str, Table]) -> int:
    lengths = {name: table.shape[0] for name, table in tables.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"every table needs one row for each bin, but their numbers of rows are {lengths}")
    if not any(lengths.values()):
        raise InputError("there are no readings; give egress, ingress, flows or pair_counts for at least one bin")
    return int(max(lengths.values()))


def node_names(nodes: list[Node] | None, tables: dict[str, Table], routes: Table, pairs: Table) -> list[Node]:
    names: list[Node]
    if nodes is not None:
        names = [name.item() if isinstance(name, np.generic) else name for name in nodes]
    elif "egress" in tables or "ingress" in tables:
        names = list(range(tables["egress" if "egress" in tables else "ingress"].shape[1]))
    elif hasattr(routes, "shape") and len(routes.shape) == 2:
        names = list(range(round(routes.shape[1] ** 0.5)))
    else:
        groups: list[Table] = [*(routes or []), [] if pairs is None else pairs]
        ends = [end for group in groups for pair in group for end in pair[:2]]
        if any(isinstance(end, str) for end in ends):
            raise InputError("pairs are given by name, so pass the names as nodes")
        names = list(range(int(max(ends, default=0)) + 1))
    check_names(names)
    return names


def check_names(names: list[Node]) -> None:
    if not 2 <= len(names) <= MAX_NODES:
        raise InputError(f"a network needs from 2 to {MAX_NODES:,} nodes, and this one has {len(names):,}")
    if len(set(map(str, names))) == len(names):
        return
    seen: set[str] = set()
    for name in map(str, names):
        if name in seen:
            raise InputError(f"node {name!r} is listed twice; give each node its own name")
        seen.add(name)
