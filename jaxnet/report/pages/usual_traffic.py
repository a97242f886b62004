"""A monitor's suspects, drawn on the network's usual traffic."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from matplotlib.figure import Figure

from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.pair_values import PairValues
from jaxnet.core.results import Suspect
from jaxnet.core.types import Node
from jaxnet.report import wording
from jaxnet.report.figures.heat_maps import rates_figure
from jaxnet.report.figures.network import network_figure


def traffic_figures(
    baseline: BaselineLike | None, bin_width: timedelta | None, suspects: list[Suspect]
) -> dict[str, Figure]:
    """The network and the heat maps, as far as there is something to draw."""
    usual = None if baseline is None else as_baseline(baseline)
    if usual is None or len(usual.nodes) < 2:
        return {"network": network_figure(baseline=None, nodes=[], suspects=suspects)} if suspects else {}
    rates = usual.usual_rates()
    if usual.bin and bin_width:  # suspects are per bin of the data, which may not be the baseline's
        rates = PairValues(rates.size, rates.cells, rates.values * (bin_width / usual.bin))
    changed = rates_with_changes(rates, usual.nodes, suspects)
    return {
        "network": network_figure(rates, usual.nodes, suspects),
        "heat": rates_figure(rates, changed, usual.nodes, suspects),
    }


def rates_with_changes(rates: PairValues, nodes: Sequence[Node], suspects: list[Suspect]) -> PairValues:
    """The rates with each suspect's change shared among its pairs, in proportion to their rates."""
    changed = rates.values.copy()
    sources, destinations = rates.ends
    position = {str(name): at for at, name in enumerate(nodes)}
    for suspect in suspects:
        if suspect.kind == "hidden" or wording.is_unreported(suspect):
            continue
        touched = np.ones(len(changed), bool)
        if suspect.source is not None:
            touched &= sources == position.get(str(suspect.source), -1)
        if suspect.destination is not None:
            touched &= destinations == position.get(str(suspect.destination), -1)
        usual = rates.values[touched]
        if len(usual):
            changed[touched] += (suspect.estimated - suspect.expected) * (usual / usual.sum())
    return PairValues(rates.size, rates.cells, changed.clip(0))
