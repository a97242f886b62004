"""What a learning model knows of whether a change is over."""

from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.monitoring.forecast.model import Model, Shifted
from jaxnet.monitoring.forecast.network.keys import pair_ends
from jaxnet.monitoring.incidents.causes import Series


class Standing(NamedTuple):
    held: frozenset[Series] = frozenset()  # fallen, and not yet seen to be back
    accepted: frozenset[Series] = frozenset()  # taken as the new normal in this bin


def standing_of(model: Model, shifted: Shifted | None = None) -> Standing:
    groups = (model.volume, model.meters, model.pairs)
    fallen = [-1.0 * (series.runs.held & (series.runs.length < 0)) for series in groups]
    return Standing(held=_named(model, *fallen), accepted=frozenset() if shifted is None else _named(model, *shifted))


def _named(model: Model, volume: Floats, meters: Floats, pairs: Floats) -> frozenset[Series]:
    """The series whose sign is not 0, but for links."""
    names = model.roster.names
    watched = model.watched
    named = {Series(None, None, rose=bool(sign > 0)) for sign in volume if sign}
    for meter in np.flatnonzero(meters[: 2 * watched.n_nodes]):
        receives, place = divmod(meter, watched.n_nodes)
        name = names[watched.nodes[place]]
        rose = bool(meters[meter] > 0)
        named.add(Series.between(None, name, rose) if receives else Series.between(name, None, rose))
    for pair in np.flatnonzero(pairs):
        source, destination = pair_ends(watched.pairs[pair])
        named.add(Series.between(names[source], names[destination], rose=bool(pairs[pair] > 0)))
    return frozenset(named)
