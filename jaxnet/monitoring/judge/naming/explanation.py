"""One list of suspects from all that a bin or a window shows."""

from collections.abc import Sequence
from dataclasses import replace

from jaxnet.core.results import Suspect
from jaxnet.kernels.constants import MAX_SUSPECTS
from jaxnet.monitoring.forecast.past_scores import Family
from jaxnet.monitoring.judge.lasting import Spell
from jaxnet.monitoring.judge.naming.changes import Evidence
from jaxnet.monitoring.judge.naming.from_bursts import suspects_from_bursts
from jaxnet.monitoring.judge.naming.from_meters import carriers_of_volume, gravest_first, suspects_from_meters
from jaxnet.monitoring.judge.naming.from_records import meter_leads, suspects_from_records
from jaxnet.monitoring.judge.naming.from_spells import suspects_from_spells
from jaxnet.monitoring.judge.naming.from_totals import suspects_from_totals
from jaxnet.monitoring.judge.volume import shown_volume
from jaxnet.monitoring.tuning import TUNING

_OF_PLACES = [Family.PAIR, Family.NODE, Family.SPREAD, Family.OBSERVED_PAIR]


def explain(evidence: Evidence, spells: Sequence[Spell] = ()) -> list[Suspect]:
    """The suspects of an alarm, likeliest first. There is at least one."""
    p_values = evidence.calibration.by_family
    suspects = _of_this_bin(evidence)
    for lasting in suspects_from_spells(evidence, list(spells)):
        suspects = _with_lasting(suspects, lasting)
    if p_values[Family.VOLUME] <= evidence.alpha:
        # A place that is only the nearest to significance is not needed beside it.
        most = max(evidence.alpha, TUNING.clear_p_value)
        suspects = [suspect for suspect in suspects if suspect.p_value <= most]
        if evidence.comparison.has_no_pairs:
            carriers = carriers_of_volume(evidence, float(p_values[Family.VOLUME]))
            suspects += [carrier for carrier in carriers if not any(_overlap(carrier, other) for other in suspects)]
        suspects.append(_volume_suspect(evidence, float(p_values[Family.VOLUME])))
    if not suspects and p_values[Family.LASTING] <= evidence.alpha:
        if evidence.comparison.has_no_pairs:
            suspects = suspects_from_meters(evidence)
        elif len(evidence.model.roster) > 1:
            suspects = suspects_from_totals(evidence)
    ranked = _places_first(sorted(suspects, key=_rank))
    if evidence.comparison.has_no_pairs:
        ranked = gravest_first(ranked)
    return ranked[:MAX_SUSPECTS] or [_volume_suspect(evidence, evidence.calibration.p_value)]


def _places_first(suspects: list[Suspect]) -> list[Suspect]:
    """The volume goes last, however sure it is, if the places named carry most of its change."""
    volumes = [suspect for suspect in suspects if suspect.kind == "volume"]
    places = [suspect for suspect in suspects if suspect.kind != "volume"]
    whole = sum(map(_excess, volumes))
    is_carried = sum(map(_excess, places)) * whole > TUNING.carrying_share * whole**2
    return places + volumes if is_carried else suspects


def _of_this_bin(evidence: Evidence) -> list[Suspect]:
    is_significant = evidence.calibration.by_family <= evidence.alpha
    has_place = is_significant[_OF_PLACES].any()
    if evidence.comparison.all_pairs_observed:
        return suspects_from_records(evidence) if has_place or is_significant[Family.BURST] else []
    if evidence.comparison.has_no_pairs:
        return (
            suspects_from_meters(evidence) if has_place or is_significant[[Family.BURST, Family.VOLUME]].any() else []
        )
    bursts = suspects_from_bursts(evidence)
    if not has_place or evidence.model.watched.n_nodes < 2:
        return bursts
    # The search also weighs links and correlations, and gives alternatives. So it has the first word where it has
    # found the same burst, and none where it sees only a part of it.
    searched = suspects_from_totals(evidence)
    # The search takes one side of a node at a time, so it can miss a loss on both that the meters plainly show.
    read = [lead.as_suspect(evidence) for lead in meter_leads(evidence) if lead.p_value <= evidence.alpha]
    if not any(suspect.p_value <= evidence.alpha for suspect in searched):
        searched = read or searched
    elif evidence.model.meters.runs.held.any():
        losses = [suspect for suspect in read if _excess(suspect) < 0 and suspect.p_value <= TUNING.clear_p_value]
        searched += [loss for loss in losses if not any(_overlap(loss, suspect) for suspect in searched)]
    for burst in bursts:
        same = [suspect for suspect in searched if _overlap(suspect, burst)]
        if abs(sum(map(_excess, same)) - _excess(burst)) > (1 - TUNING.matching_share) * _excess(burst):
            searched = [suspect for suspect in searched if suspect not in same] + [burst]
    return searched


def _with_lasting(suspects: list[Suspect], lasting: Suspect) -> list[Suspect]:
    """A suspect of this bin that is the lasting one too gets its start. Of two that only overlap, the surer stays."""
    sure_enough = max(lasting.p_value, TUNING.least_ranked_p_value)
    kept = []
    is_named = False
    for suspect in suspects:
        if not _overlap(suspect, lasting):
            kept.append(suspect)
        elif suspect.p_value <= sure_enough:
            kept.append(replace(suspect, since=suspect.since or lasting.since))
            is_named = True
    return kept if is_named else [*kept, lasting]


def _excess(suspect: Suspect) -> float:
    return suspect.estimated - suspect.expected


def _overlap(one: Suspect, other: Suspect) -> bool:
    """Whether both move one meter in one direction."""
    same_source = one.source is not None and one.source == other.source
    same_destination = one.destination is not None and one.destination == other.destination
    return (same_source or same_destination) and _excess(one) * _excess(other) > 0


def _rank(suspect: Suspect) -> tuple[float, bool, float]:
    """Among p-values too small to be ranked, a place goes before the volume, and a larger change before a smaller."""
    return max(suspect.p_value, TUNING.least_ranked_p_value), suspect.kind == "volume", -abs(_excess(suspect))


def _volume_suspect(evidence: Evidence, p_value: float) -> Suspect:
    volume = shown_volume(evidence.model, evidence.comparison)
    low = max(volume.observed - (volume.high - volume.expected), 0.0)
    high = volume.observed + (volume.expected - volume.low)
    if volume.observed > volume.expected:
        change = "rose"
    elif volume.observed:
        change = "fell"
    else:
        change = "vanished"
    return Suspect(
        kind="volume",
        source=None,
        destination=None,
        expected=volume.expected,
        estimated=volume.observed,
        p_value=p_value,
        interval=(low, high),
        change=change,
    )
