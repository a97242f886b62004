"""Counts or totals to Observations."""

import re
from collections.abc import Iterable
from datetime import datetime

import numpy as np
from scipy import sparse

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.limits import MAX_NODES
from jaxnet.core.pair_values import locate
from jaxnet.core.text import natural_order
from jaxnet.core.types import Node
from jaxnet.core.window.observations import Observations
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.counting import Cells
from jaxnet.io.binning.hiding import drawn_cells
from jaxnet.io.binning.meters import SIDES, Meters, Term, metered_nodes, place_meters, side_and_node
from jaxnet.io.binning.span import check_size
from jaxnet.io.settings import Settings

# An interface is named after its device, as in r1/eth0. A subnet such as 10.0.0.0/24 is no interface.
_INTERFACE = re.compile(r"(?![\da-f.:]+[.:][\da-f]*/\d+$).+/.")


def from_cells(
    cells: Cells, *, kept: Ints, names: list[str], span: range, clock: Clock, settings: Settings, meters: Meters
) -> Observations:
    """The cells' ends are numbers into `names`, and `kept` lists those that are nodes."""
    position = _at_least_two(_positions([names[number] for number in kept], meters))
    size = len(position)
    check_size(span, 2 * size + len(meters), clock)
    place = np.zeros(len(names), np.int64)
    place[kept] = [position[names[number]] for number in kept]
    cells = cells._replace(bin=cells.bin - span.start, source=place[cells.source], destination=place[cells.destination])
    placed = place_meters(meters, position)
    busy = cells.source * size + cells.destination
    listed = _listed_cells(busy, placed.pair_cells(size), list(position), settings)
    column, shown = locate(busy, listed)
    counts = sparse.csr_array((cells.amount[shown], (cells.bin[shown], column[shown])), (len(span), len(listed)))
    flows = np.zeros((len(span), len(placed.routes)))
    for meter, route in enumerate(placed.routes.values()):
        flows[:, meter] = _flow(cells, route, size, len(span))
    observations = Observations(
        # Most nodes are silent in most bins, so `Observations` is left to make the one dense copy.
        egress=sparse.coo_array((cells.amount, (cells.bin, cells.source)), (len(span), size)),
        ingress=sparse.coo_array((cells.amount, (cells.bin, cells.destination)), (len(span), size)),
        flows=flows,
        routes=list(placed.routes.values()),
        pairs=np.stack(np.divmod(listed, size), axis=1, dtype=np.int32),
        pair_counts=counts,
        nodes=list(position),
        start=clock.start(span.start),
        bin=clock.width,
        meters=list(placed.routes),
        exhaustive=True,
    )
    observations.all_observed = settings.observe == 1
    return observations


def from_totals(table: Floats, names: list[str], span: range, clock: Clock, meters: Meters) -> Observations:
    """`table` is (bin, meter), with a column for each of `names`.

    With no meters file, a meter that is no node's stands alone: it is held as the egress of a node of its own name.
    """
    built_in = {at: found for at, found in enumerate(map(side_and_node, names)) if found}
    nodes = {node for _, node in built_in.values()}
    alone = {at: name for at, name in enumerate(names) if at not in built_in and name not in meters}
    for name in alone.values():
        if meters:
            raise InputError(
                f"the meter {name!r} is not out:NODE or in:NODE, nor in --meters; "
                "add its pairs there, or leave out --meters to watch each meter as it is"
            )
        if name in nodes:
            raise InputError(f"{name!r} is both a meter and a node; rename one")
    built_in |= {at: ("out", name) for at, name in alone.items()}
    position = _at_least_two(_positions([node for _, node in built_in.values()], meters))
    sides = {side: np.full((len(span), len(position)), np.nan) for side in SIDES}
    for at, (side, node) in built_in.items():
        sides[side][:, position[node]] = np.fmax(sides[side][:, position[node]], table[:, at])
    column = {name: at for at, name in enumerate(names)}
    placed = place_meters({name: route for name, route in meters.items() if name in column}, position)
    observations = Observations(
        egress=sides["out"],
        ingress=sides["in"],
        flows=table[:, [column[name] for name in placed.routes]],
        routes=list(placed.routes.values()),
        pairs=placed.pairs,
        pair_counts=table[:, [column[name] for name in placed.single]] / placed.pair_weights,
        nodes=list(position),
        start=clock.start(span.start),
        bin=clock.width,
        meters=list(placed.routes),
    )
    observations.lone_meters = frozenset(alone.values())
    observations.need_not_balance = not meters and (bool(alone) or any(map(_INTERFACE.match, nodes)))
    return observations


def blank(nodes: Iterable[Node], meters: Meters) -> Observations:
    """One empty bin that shows which meters exist: the node totals, and these."""
    position = _positions(list(map(str, nodes)), meters)
    placed = place_meters(meters, position)
    return Observations(
        egress=np.zeros((1, len(position))),
        ingress=np.zeros((1, len(position))),
        flows=np.zeros((1, len(placed.routes))),
        routes=list(placed.routes.values()),
        pairs=placed.pairs,
        pair_counts=np.zeros((1, len(placed.single))),
        nodes=list(position),
        meters=list(placed.routes),
    )


def make_unknown(observations: Observations, bins: Bools) -> None:
    """Set every total of these bins to NaN."""
    for table in (observations.egress, observations.ingress, observations.flows):
        table[bins] = np.nan


def as_totals(observations: Observations, meters: Meters) -> tuple[Floats, list[str], list[datetime]]:
    """The readings by bin and meter, the meters' names in the totals form, and the bins' starts if known."""
    nodes = list(map(str, observations.nodes))
    placed = place_meters(meters, {name: at for at, name in enumerate(nodes)})
    columns = np.searchsorted(observations.listed_cells, placed.pair_cells(len(nodes)))
    pairs = observations.listed_counts[:, columns].toarray() * placed.pair_weights
    names = [*(f"{side}:{name}" for side in SIDES for name in nodes), *observations.meters, *placed.single]
    starts = [start for start in map(observations.time, range(len(observations))) if start is not None]
    return np.hstack([observations.totals, pairs]), names, starts


def _positions(names: list[str], meters: Meters) -> dict[str, int]:
    nodes = {*names, *metered_nodes(meters)}
    if len(nodes) > MAX_NODES:
        raise InputError(
            f"the data has {len(nodes):,} nodes, and the limit is {MAX_NODES:,}; use --max-nodes, --nodes or --prefix"
        )
    return {name: at for at, name in enumerate(sorted(nodes, key=natural_order))}


def _at_least_two(position: dict[str, int]) -> dict[str, int]:
    """A feed may open with bins that have no traffic, and one interface may be all that is metered."""
    return position | {f"(none {at})": at for at in range(len(position), 2)}


def _listed_cells(busy: Ints, metered: Ints, nodes: list[str], settings: Settings) -> Ints:
    """The observed pairs, sorted; where all are observed, only those with traffic or a meter of their own."""
    chosen = np.unique(busy) if settings.observe == 1 else drawn_cells(nodes, settings.observe, settings.seed)
    _, is_chosen = locate(metered, chosen)
    further = np.sort(metered[~is_chosen])
    return np.insert(chosen, np.searchsorted(chosen, further), further)


def _flow(cells: Cells, route: list[Term], size: int, n_bins: int) -> Floats:
    """What a meter on this route reads in each bin."""
    if not len(cells.bin):
        return np.zeros(n_bins)
    sources, destinations, weights = zip(*route, strict=True)
    matrix = sparse.csr_array((weights, (sources, destinations)), (size, size))
    return np.bincount(cells.bin, cells.amount * matrix[cells.source, cells.destination], n_bins).astype(float)
