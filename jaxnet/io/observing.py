"""Counts or totals to Observations."""

import zlib
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.observations import Observations
from jaxnet.core.text import natural_order
from jaxnet.io.counting import Cells
from jaxnet.io.names import canonical
from jaxnet.io.settings import Settings
from jaxnet.io.side_files import Meters
from jaxnet.io.span import check_size
from jaxnet.io.times import Clock


def _nodes(names: list[str], meters: Meters) -> dict[str, int]:
    nodes = {*names, *(end for route in meters.values() for entry in route for end in entry[:2])}
    if len(nodes) > MAX_NODES:
        raise InputError(
            f"the data has {len(nodes):,} nodes, and the limit is {MAX_NODES:,}; use --max-nodes, --nodes or --prefix"
        )
    return {str(name): at for at, name in enumerate(sorted(map(str, nodes), key=natural_order))}


def _split_meters(
    meters: Meters, position: dict[str, int]
) -> tuple[dict[str, list[Any]], dict[str, tuple[int, int, float]]]:
    """The meters that sum several pairs, and those that are one observed pair."""
    routes, single, seen = {}, {}, set()
    for name, route in meters.items():
        entries = [(position[i], position[j], weight) for i, j, weight in route]
        if len(entries) == 1 and entries[0][2] > 0 and entries[0][:2] not in seen:
            single[name] = entries[0]
            seen.add(entries[0][:2])
        else:
            routes[name] = entries
    return routes, single


def _observed(nodes: list[str], share: float, seed: int) -> Bools:
    """A seeded share of the pairs. Each pair's lot depends on its names alone, so it is the same in every file."""
    if share in (0, 1):
        return np.full((len(nodes),) * 2, share == 1)
    tags = np.array([zlib.crc32(f"{seed}:{name}".encode()) for name in nodes], np.uint64)
    lots = (tags[:, None] << np.uint64(32)) | tags
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):
        lots = (lots ^ (lots >> np.uint64(31))) * np.uint64(multiplier)
    return lots < np.uint64(share * 2.0**64)


def from_cells(
    cells: Cells, kept: Ints, names: list[str], span: range, clock: Clock, settings: Settings, meters: Meters
) -> Observations:
    position = _nodes([names[number] for number in kept], meters)
    while len(position) < 2:  # a feed may open with bins that have no traffic
        position[f"(none {len(position)})"] = len(position)
    size, bins = len(position), cells.bin - span.start
    check_size(span, 2 * size + len(meters), clock)
    place = np.zeros(len(names), np.int64)
    place[kept] = [position[names[number]] for number in kept]
    source, destination = place[cells.source], place[cells.destination]
    egress, ingress = (
        np.bincount(bins * size + end, cells.amount, len(span) * size).reshape(-1, size)
        for end in (source, destination)
    )
    routes, single = _split_meters(meters, position)
    observed = _observed(list(position), settings.observe, settings.seed)
    np.fill_diagonal(observed, False)
    for i, j, _ in single.values():
        observed[i, j] = True
    pairs, cell, shown = np.flatnonzero(observed), source * size + destination, observed[source, destination]
    counts = sparse.csr_array(
        (cells.amount[shown], (bins[shown], np.searchsorted(pairs, cell[shown]))), (len(span), len(pairs))
    )
    flows = np.zeros((len(span), len(routes)))
    for meter, route in enumerate(routes.values()):
        weights = sparse.csr_array(
            ([w for *_, w in route], ([i for i, *_ in route], [j for _, j, _ in route])), (size, size)
        )
        flows[:, meter] = (
            np.bincount(bins, cells.amount * weights[source, destination], len(span)) if len(bins) else 0.0
        )
    return Observations(
        egress,
        ingress,
        flows,
        list(routes.values()),
        np.column_stack(np.divmod(pairs.astype(np.int32), size)),
        counts,
        list(position),
        clock.start(span.start),
        clock.width,
        meters=list(routes),
        exhaustive=True,
    )


def from_totals(table: Floats, names: list[str], span: range, clock: Clock, meters: Meters) -> Observations:
    built_in = {
        at: (side.lower(), canonical(node.strip()))
        for at, name in enumerate(names)
        for side, _, node in [name.partition(":")]
        if node and side.lower() in ("out", "in")
    }
    for at, name in enumerate(names):
        if at not in built_in and name not in meters:
            raise InputError(
                f"the meter {name!r} is not out:NODE or in:NODE; say which pairs it sums with --meters FILE"
            )
    position = _nodes([node for _, node in built_in.values()], meters)
    sides = {side: np.full((len(span), len(position)), np.nan) for side in ("out", "in")}
    for at, (side, node) in built_in.items():
        sides[side][:, position[node]] = np.fmax(sides[side][:, position[node]], table[:, at])
    column = {name: at for at, name in enumerate(names)}
    routes, single = _split_meters({name: route for name, route in meters.items() if name in column}, position)
    counts = table[:, [column[name] for name in single]] / [weight for *_, weight in single.values()]
    return Observations(
        sides["out"],
        sides["in"],
        table[:, [column[name] for name in routes]],
        list(routes.values()),
        [entry[:2] for entry in single.values()],
        counts,
        list(position),
        clock.start(span.start),
        clock.width,
        meters=list(routes),
    )


def unknown_in(observations: Observations, bins: Bools) -> Observations:
    """The observations with every total of these bins unknown."""
    for table in (observations.egress, observations.ingress, observations.flows):
        table[bins] = np.nan
    return observations


def as_totals(observations: Observations, meters: Meters) -> tuple[Floats, list[str], list[Any]]:
    """The readings by bin and meter, the meters' names in the totals form, and the bins' starts."""
    nodes = observations.nodes
    single = _split_meters(meters, {name: at for at, name in enumerate(nodes)})[1]
    columns = np.searchsorted(observations.cells, [i * len(nodes) + j for i, j, _ in single.values()])
    pairs = observations.pair_counts[:, columns].toarray() * [weight for *_, weight in single.values()]
    names = [*(f"{side}:{name}" for side in ("out", "in") for name in nodes), *observations.meters, *single]
    return (
        np.hstack([observations.totals, pairs]),
        names,
        [observations.time(index) for index in range(len(observations))],
    )


def blank(nodes: list[Any], meters: Meters) -> Observations:
    """One empty bin that shows which meters exist: the node totals, and these."""
    position = _nodes(list(map(str, nodes)), meters)
    routes, single = _split_meters(meters, position)
    totals, flows, counts = (np.zeros((1, len(part))) for part in (position, routes, single))
    pairs = [entry[:2] for entry in single.values()]
    return Observations(
        totals, totals, flows, list(routes.values()), pairs, counts, list(position), meters=list(routes)
    )
