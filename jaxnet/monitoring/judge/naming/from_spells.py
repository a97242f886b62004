"""Name the lasting changes that the CUSUMs have found."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from jaxnet.core.clock import bin_start, seconds_of
from jaxnet.core.results import Suspect
from jaxnet.kernels.constants import Z_95
from jaxnet.monitoring.forecast.expected_rates import rates_among
from jaxnet.monitoring.forecast.series.comparison import Comparison
from jaxnet.monitoring.judge.lasting import Spell, Summed
from jaxnet.monitoring.judge.naming.changes import Change, Evidence
from jaxnet.monitoring.tuning import TUNING


def suspects_from_spells(evidence: Evidence, spells: list[Spell]) -> list[Suspect]:
    """A slight one is estimated by its mean excess since it began. A link's spell names nothing: its pairs do."""
    n_node_meters = len(evidence.model.watched.meter_keys)
    return [
        _suspect(evidence, spell)
        for spell in spells
        if spell.p_value <= evidence.alpha and spell.meters[0] < n_node_meters
    ]


def _suspect(evidence: Evidence, spell: Spell) -> Suspect:
    watched = evidence.model.watched
    expected = _expected(evidence, spell)
    reading = _clear_reading(evidence, spell)
    estimated = max(expected + spell.mean_excess, 0.0) if reading is None else reading
    if spell.summed == Summed.METER:
        change = Change.of_meter(watched.meter_keys[spell.series], expected, estimated, spell.p_value)
    else:
        source, destination = (int(watched.nodes[meter % watched.n_nodes]) for meter in spell.meters)
        change = Change(source, destination, expected, estimated, spell.p_value)
    margin = None
    if reading is None:
        margin = Z_95 * abs(spell.mean_excess) / (spell.mean_z * float(np.sqrt(spell.bins)))
    return replace(change.as_suspect(evidence, margin), since=_start(evidence, spell))


def _read_in(evidence: Evidence, spell: Spell) -> Comparison | None:
    """The series that read the spell's traffic; None for a pair that the totals only point at."""
    comparison = evidence.comparison
    return {Summed.METER: comparison.meters, Summed.OBSERVED_PAIR: comparison.pairs}.get(spell.summed)


def _clear_reading(evidence: Evidence, spell: Spell) -> float | None:
    """This bin's reading, if it shows the change by itself, or if the spell's mean fall is too large for this bin."""
    series = _read_in(evidence, spell)
    if series is None or not series.usable[spell.series]:
        return None
    is_clear = spell.sign * series.residuals[spell.series] > TUNING.outlier
    is_deep = spell.mean_excess < -series.forecast.mean[spell.series] / 2
    return float(series.readings[spell.series]) if is_clear or is_deep else None


def _expected(evidence: Evidence, spell: Spell) -> float:
    series = _read_in(evidence, spell)
    if series is not None:
        return float(series.forecast.mean[spell.series])
    loads = evidence.comparison.meters.forecast.mean
    model = evidence.model
    core = np.arange(model.watched.n_core_nodes)
    source, destination = (meter % model.watched.n_nodes for meter in spell.meters)
    if max(source, destination) >= len(core):
        core = np.union1d(core, [source, destination])
    return float(rates_among(model, core, loads)[np.searchsorted(core, source), np.searchsorted(core, destination)])


def _start(evidence: Evidence, spell: Spell) -> datetime | None:
    width = evidence.model.width
    if evidence.time is None or width is None or np.isnan(spell.began):
        return None
    return bin_start(evidence.time, width, round((spell.began - seconds_of(evidence.time)) / width.total_seconds()))
