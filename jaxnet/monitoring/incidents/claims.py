"""Which open incident each suspect of an alarm belongs to."""

from typing import NamedTuple

from jaxnet.core.results import Suspect, Verdict
from jaxnet.monitoring.incidents import rules
from jaxnet.monitoring.incidents.causes import Series, departure
from jaxnet.monitoring.incidents.incident import Incident


class Claims(NamedTuple):
    parts: dict[str, list[Suspect]]  # by incident
    new: list[Suspect]  # those that open another


def share_out(verdict: Verdict, incidents: list[Incident]) -> Claims:
    """`incidents` are the open ones of kind traffic, oldest first. A suspect that chance explains goes to none."""
    if not incidents:
        return Claims({}, _without_bystanders(verdict.suspects))
    parts: dict[str, list[Suspect]] = {}
    unclaimed = []
    for suspect in verdict.suspects:
        owner = _owner(suspect, verdict, incidents)
        if owner is None:
            unclaimed.append(suspect)
        elif _prolongs(suspect, owner, verdict):
            parts.setdefault(owner.id, []).append(suspect)
    latest = max(reversed(incidents), key=lambda incident: incident.last_bin)
    is_unbroken = bool(parts) or latest.last_bin == verdict.index - 1
    new = _grounds_for_another(unclaimed, verdict, incidents, is_unbroken=is_unbroken)
    if new and len(incidents) >= rules.MOST_OPEN:
        parts.setdefault(incidents[-1].id, []).extend(new)
        return Claims(parts, [])
    # Evidence that is spread over the network points at another place in each bin.
    goes_on = is_unbroken and verdict.p_value is not None and verdict.p_value <= rules.CLEAR_P_VALUE
    if not new and not parts and (goes_on or not latest.is_clear):
        parts[latest.id] = _without_bystanders(verdict.suspects)
    return Claims(parts, new)


def _without_bystanders(suspects: list[Suspect]) -> list[Suspect]:
    """Where the first is clear, those that chance may have named beside it are left out."""
    first, *others = suspects
    most = rules.FAIR_P_VALUE if first.p_value <= rules.CLEAR_P_VALUE else 1.0
    return [first, *(suspect for suspect in others if suspect.p_value <= most)]


def _owner(suspect: Suspect, verdict: Verdict, incidents: list[Incident]) -> Incident | None:
    series = Series.of(suspect)
    first = verdict.suspects[0]
    if suspect.kind == "volume" and suspect is not first and Series.of(first).rose == series.rose:
        located = sum(departure(other) for other in verdict.suspects if other is not suspect)
        network_wide = (incident for incident in incidents if incident.is_clear and incident.lead == series)
        own = next(network_wide, None) if located < rules.CARRYING_SHARE * departure(suspect) else None
        return own or _owner(first, verdict, incidents)
    latest_first = sorted(incidents, key=lambda incident: -incident.last_bin)
    for incident in latest_first:
        if series in incident.causes:
            return incident
    for incident in latest_first:
        # A weak alarm some bins ago was chance, and not the start of a clear one.
        is_stale = not incident.is_clear and incident.last_bin < verdict.index - 1
        if _is_akin(suspect, verdict, incident) and not (is_stale and suspect.p_value <= rules.CLEAR_P_VALUE):
            return incident
    return None


def _is_akin(suspect: Suspect, verdict: Verdict, incident: Incident) -> bool:
    series = Series.of(suspect)
    lead = incident.lead
    if suspect.kind == "volume":
        return lead.rose == series.rose
    # Trouble that moves the whole network shows in other places in each bin.
    is_network_wide = not lead.nodes and Series.of(verdict.suspects[0]) == lead
    return is_network_wide or any(map(series.is_related, incident.causes))


def _prolongs(suspect: Suspect, incident: Incident, verdict: Verdict) -> bool:
    """Unless it is the bin's best guess, it must bring no new node, or chance would add one after another."""
    if suspect.p_value <= rules.CLEAR_P_VALUE:
        return True
    series = Series.of(suspect)
    is_known = series in incident.causes or any(map(series.is_related, incident.causes))
    is_large = departure(suspect) >= rules.PROLONGING_SHARE * incident.last_size
    stays_put = series.nodes <= incident.nodes or suspect is verdict.suspects[0]
    return is_large and stays_put and (is_known or incident.last_bin == verdict.index - 1)


def _grounds_for_another(
    suspects: list[Suspect], verdict: Verdict, incidents: list[Incident], *, is_unbroken: bool
) -> list[Suspect]:
    """`is_unbroken` says that the alarms of an open incident reach up to this bin."""
    most = rules.CLEAR_P_VALUE if is_unbroken else rules.FAIR_P_VALUE
    largest = max(max(incident.last_size, incident.told_size) for incident in incidents)

    def outweighs(suspect: Suspect) -> bool:
        return suspect.p_value <= rules.UNQUIET_P_VALUE and departure(suspect) > rules.OUTWEIGHS * largest

    fair = [suspect for suspect in suspects if suspect.p_value <= rules.FAIR_P_VALUE]
    sides = {Series.of(suspect) for suspect in fair if suspect.kind == "node"}
    is_two_sided = any(side.reverse in sides for side in sides)
    grounds = [suspect for suspect in suspects if suspect.p_value <= most or outweighs(suspect)]
    if is_two_sided or any(suspect.kind == "volume" for suspect in grounds):
        # What a node sent and what it received bear each other out, and the volume bears out the places in it.
        grounds = [suspect for suspect in suspects if suspect in grounds or suspect in fair]
    if not grounds and not is_unbroken and verdict.p_value is not None and verdict.p_value <= rules.CLEAR_P_VALUE:
        grounds = suspects  # the evidence is clear, though it lies in no single place
    return _without_bystanders(grounds) if grounds else []
