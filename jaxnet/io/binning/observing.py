"""Counts or totals to Observations."""

import zlib
from typing import Any

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_LISTED_PAIRS, MAX_NODES
from jaxnet.core.pair_values import locate
from jaxnet.core.text import natural_order
from jaxnet.core.window.observations import Observations
from jaxnet.io.binning.counting import Cells
from jaxnet.io.binning.span import check_size
from jaxnet.io.columns.names import canonical
from jaxnet.io.columns.times import Clock
from jaxnet.io.files.side_files import Meters
from jaxnet.io.settings import Settings

# Lots are drawn for this many pairs at a time: half a megabyte, which stays in the processor's cache.
_LOTS_AT_ONCE = 1 << 16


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


def _drawn_cells(nodes: list[str], share: float, seed: int) -> Ints:
    """A seeded share of the pairs. Each pair's lot depends on its names alone, so it is the same in every file."""
    size = len(nodes)
    if share == 0:
        return np.zeros(0, np.int64)
    if (expected := share * size * (size - 1)) > MAX_LISTED_PAIRS:
        raise InputError(
            f"--observe {share:g} of {size:,} nodes would list about {expected:,.0f} pairs, and the limit is "
            f"{MAX_LISTED_PAIRS:,}; give a smaller share, or 1 for all pairs, or fewer nodes with --max-nodes"
        )
    tags = np.array([zlib.crc32(f"{seed}:{name}".encode()) for name in nodes], np.uint64)
    rows, drawn = max(_LOTS_AT_ONCE // size, 1), []
    for first in range(0, size, rows):
        lots = (tags[first : first + rows, None] << np.uint64(32)) | tags
        for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):  # SplitMix64's
            lots ^= lots >> np.uint64(31)
            lots *= np.uint64(multiplier)
        cells = first * size + np.flatnonzero(lots < np.uint64(share * 2.0**64))
        drawn.append(cells[cells % (size + 1) != 0])
    return np.concatenate(drawn)


def _listed_cells(busy: Ints, metered: Ints, nodes: list[str], settings: Settings) -> Ints:
    """The observed pairs, sorted; where all are observed, only those with traffic or a meter of their own."""
    chosen = np.unique(busy) if settings.observe == 1 else _drawn_cells(nodes, settings.observe, settings.seed)
    further = np.sort(metered[~locate(metered, chosen)[1]])
    return np.insert(chosen, np.searchsorted(chosen, further), further)


def _metered_cells(single: dict[str, tuple[int, int, float]], size: int) -> Ints:
    return np.array([i * size + j for i, j, _ in single.values()], np.int64)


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
    # Most nodes are silent in most bins, so `Observations` is left to make the one dense copy.
    egress, ingress = (
        sparse.coo_array((cells.amount, (bins, end)), (len(span), size)) for end in (source, destination)
    )
    routes, single = _split_meters(meters, position)
    busy = source * size + destination
    listed = _listed_cells(busy, _metered_cells(single, size), list(position), settings)
    column, shown = locate(busy, listed)
    counts = sparse.csr_array((cells.amount[shown], (bins[shown], column[shown])), (len(span), len(listed)))
    flows = np.zeros((len(span), len(routes)))
    for meter, route in enumerate(routes.values()):
        weights = sparse.csr_array(
            ([w for *_, w in route], ([i for i, *_ in route], [j for _, j, _ in route])), (size, size)
        )
        flows[:, meter] = (
            np.bincount(bins, cells.amount * weights[source, destination], len(span)) if len(bins) else 0.0
        )
    observations = Observations(
        egress,
        ingress,
        flows,
        list(routes.values()),
        np.stack(np.divmod(listed, size), axis=1, dtype=np.int32),
        counts,
        list(position),
        clock.start(span.start),
        clock.width,
        meters=list(routes),
        exhaustive=True,
    )
    observations.all_observed = settings.observe == 1
    return observations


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
    columns = np.searchsorted(observations.listed_cells, _metered_cells(single, len(nodes)))
    pairs = observations.listed_counts[:, columns].toarray() * [weight for *_, weight in single.values()]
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
