"""Open, change and close incidents, bin by bin."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from jaxnet.core.results import Event, Suspect, Verdict
from jaxnet.monitoring.incidents import rules
from jaxnet.monitoring.incidents.causes import Series, departure
from jaxnet.monitoring.incidents.claims import share_out
from jaxnet.monitoring.incidents.incident import Bin, Incident, Kind
from jaxnet.monitoring.incidents.standing import Standing
from jaxnet.monitoring.silence.attendance import WHOLE_NETWORK, Absences, Meter, Silence

_NO_TRAFFIC = Series(None, None, rose=False)


class Ended(NamedTuple):
    kind: Kind
    lead: Series
    last_bin: int


@dataclass
class _Outcome:
    """Of the bin that is being followed."""

    bin: Bin
    patience: int
    events: list[Event] = field(default_factory=list)
    parts: dict[str, list[Suspect]] = field(default_factory=dict)


@dataclass
class Tracker:
    open: list[Incident] = field(default_factory=list)  # oldest first
    ended: list[Ended] = field(default_factory=list)  # lately
    leading_since: datetime | None = None  # the start of the present run of nearly alarming bins

    def follow(self, verdict: Verdict, bin_: Bin, absences: Absences, standing: Standing, patience: int) -> Verdict:
        """The verdict with its incident and its events."""
        outcome = _Outcome(bin_, patience)
        is_recovering = any(
            _NO_TRAFFIC in incident.causes and incident.quiet_bins == 0 for incident in self._of_kind("no-data")
        )
        self._follow_absences(absences, outcome)
        has_traffic = absences.silence is Silence.NONE
        if verdict.anomalous and has_traffic and not (is_recovering and _is_part_filled(verdict)):
            self._follow_alarm(verdict, outcome)
        for incident in list(self.open):
            self._note_acceptance(incident, absences, standing, bin_)
            if verdict.anomalous and _is_still_down(incident, standing):
                incident.end = bin_.end  # though a larger trouble may keep it off the list of suspects
            if incident.id not in outcome.parts and _is_quiet(incident, verdict, absences, standing, outcome):
                incident.quiet_bins += 1
                if incident.quiet_bins >= incident.patience:
                    outcome.events.append(self._close(incident))
        is_leading = has_traffic and verdict.p_value is not None and verdict.p_value <= rules.LEADING_P_VALUE
        self.leading_since = (self.leading_since or bin_.start) if is_leading and not verdict.anomalous else None
        self.ended = [one for one in self.ended if bin_.number - one.last_bin <= rules.RELAPSE_WITHIN * patience]
        return replace(
            verdict, incident=self._current(verdict, outcome), events=tuple(outcome.events), parts=outcome.parts
        )

    def pass_over(self, verdict: Verdict) -> Verdict:
        """For a bin that is ignored, which tells nothing of any incident."""
        return replace(verdict, incident=self.open[-1].id if self.open else None)

    def close_all(self) -> list[Event]:
        self.leading_since = None
        return [self._close(incident) for incident in list(self.open)]

    def _of_kind(self, kind: Kind) -> list[Incident]:
        return [incident for incident in self.open if incident.kind == kind]

    def _current(self, verdict: Verdict, outcome: _Outcome) -> str | None:
        first = verdict.suspects[:1]
        with_first = [name for name, suspects in outcome.parts.items() if first and first[0] in suspects]
        latest_first = [incident.id for incident in reversed(self.open)]
        return next(iter([*with_first, *outcome.parts, *latest_first]), None)

    def _follow_absences(self, absences: Absences, outcome: _Outcome) -> None:
        unclaimed = {Series.of(suspect): suspect for suspect in absences.overdue}
        if _NO_TRAFFIC in unclaimed:
            self._turn_fall_into_silence(unclaimed[_NO_TRAFFIC], outcome)
        for incident in self._of_kind("no-data"):
            suspects = [unclaimed.pop(series) for series in incident.causes if series in unclaimed]
            if suspects:
                self._extend(incident, suspects, min(suspect.p_value for suspect in suspects), outcome)
        new = sorted(unclaimed.values(), key=departure, reverse=True)
        if not new:
            return
        p_value = min(suspect.p_value for suspect in new)
        others = self._of_kind("no-data")
        if len(others) >= rules.MOST_OPEN and _NO_TRAFFIC not in unclaimed:
            self._extend(others[-1], new, p_value, outcome)
            return
        start = min(filter(None, (suspect.since for suspect in new)), default=None)
        self._open("no-data", start, new, p_value, outcome)

    def _turn_fall_into_silence(self, silence: Suspect, outcome: _Outcome) -> None:
        """An outage that begins inside a bin first shows as a fall of the volume."""
        if any(_NO_TRAFFIC in incident.causes for incident in self._of_kind("no-data")):
            return
        for incident in self._of_kind("traffic"):
            leads_up = incident.end == silence.since if incident.end else incident.last_bin == outcome.bin.number - 1
            if leads_up and incident.lead == _NO_TRAFFIC:
                incident.kind = "no-data"
                incident.causes = {_NO_TRAFFIC: replace(incident.causes[_NO_TRAFFIC], worst=silence)}
                incident.told_size = departure(silence)
                outcome.events.append(incident.event("changed", outcome.bin.start))
                return

    def _follow_alarm(self, verdict: Verdict, outcome: _Outcome) -> None:
        verdict = verdict if verdict.suspects else replace(verdict, suspects=[_volume_of(verdict)])
        incidents = self._of_kind("traffic")
        parts, new = share_out(verdict, incidents)

        def p_value_of(suspects: list[Suspect]) -> float:
            own = min(suspect.p_value for suspect in suspects)
            return own if len(parts) + bool(new) > 1 or verdict.p_value is None else verdict.p_value

        for incident in incidents:
            if incident.id in parts:
                self._extend(incident, parts[incident.id], p_value_of(parts[incident.id]), outcome)
        if new:
            start = outcome.bin.start if incidents else self.leading_since or outcome.bin.start
            self._open("traffic", start, new, p_value_of(new), outcome)

    def _open(
        self, kind: Kind, start: datetime | None, suspects: list[Suspect], p_value: float, outcome: _Outcome
    ) -> None:
        incident = Incident.new(kind, start, outcome.bin, suspects[0], outcome.patience)
        incident.extend(outcome.bin, suspects, p_value)
        incident.told_size = incident.last_size
        for earlier in self.ended:
            if earlier.kind == kind and earlier.lead in incident.causes:
                _wait_out(incident, outcome.bin.number - earlier.last_bin - 1, outcome.patience)
        self.open.append(incident)
        outcome.parts[incident.id] = suspects
        outcome.events.append(incident.event("opened", start))

    def _extend(self, incident: Incident, suspects: list[Suspect], p_value: float, outcome: _Outcome) -> None:
        spreads = any(_is_news(suspect, incident) for suspect in suspects)
        if p_value <= rules.CLEAR_P_VALUE and incident.is_clear:
            _wait_out(incident, incident.quiet_bins, outcome.patience)
        incident.extend(outcome.bin, suspects, p_value)
        outcome.parts.setdefault(incident.id, []).extend(suspects)
        grows = incident.kind == "traffic" and incident.last_size > rules.GROWTH * incident.told_size
        if spreads or grows:
            incident.told_size = max(incident.told_size, incident.last_size)
            change = incident.event("changed", outcome.bin.start)
            # What is new in this bin may not yet be among the largest over all of them.
            named = set(map(Series.of, change.suspects))
            newest = [suspect for suspect in suspects[: rules.NAMED_SUSPECTS] if Series.of(suspect) not in named]
            outcome.events.append(replace(change, suspects=[*change.suspects, *newest]))

    def _note_acceptance(self, incident: Incident, absences: Absences, standing: Standing, bin_: Bin) -> None:
        if incident.kind == "no-data":
            is_accepted = any(_series_of(meter) in incident.causes for meter in absences.given_up)
        else:
            is_accepted = bool(standing.accepted) and bool(standing.accepted & incident.lead.with_its_meters)
        if is_accepted:
            incident.accepted_in = max(bin_.number, incident.last_bin)

    def _close(self, incident: Incident) -> Event:
        self.open.remove(incident)
        if incident.is_clear or incident.kind == "no-data":
            self.ended.append(Ended(incident.kind, incident.lead, incident.last_bin))
        return incident.closing()


def _series_of(meter: Meter) -> Series:
    return Series.between(meter.source, meter.destination, rose=False)


def _volume_of(verdict: Verdict) -> Suspect:
    """For an alarm that names nothing."""
    seen = verdict.observed or 0.0
    expected = verdict.expected or 0.0
    change = "rose" if seen > expected else "fell"
    return Suspect(*WHOLE_NETWORK, expected, seen, verdict.p_value or 0.0, interval=(seen, seen), change=change)


def _is_part_filled(verdict: Verdict) -> bool:
    """The first bin after an outage has only some of its traffic, or the backlog too. No one place stands out."""
    return not any(suspect.kind != "volume" and Series.of(suspect).rose for suspect in verdict.suspects[:1])


def _is_quiet(incident: Incident, verdict: Verdict, absences: Absences, standing: Standing, outcome: _Outcome) -> bool:
    """Whether the bin shows that the trouble is over. One that could not have shown it does not."""
    if incident.kind == "no-data":
        return not any(_series_of(meter) in incident.causes for meter in absences.excused)
    if verdict.p_value is None or absences.silence is Silence.OVERDUE:
        return False
    is_explained = bool(verdict.anomalous and outcome.parts)
    if verdict.p_value <= rules.UNQUIET_P_VALUE and not is_explained:
        return False
    # A dead host is not missed in hours when it would be idle.
    return not _is_still_down(incident, standing)


def _is_still_down(incident: Incident, standing: Standing) -> bool:
    lead = incident.lead
    if incident.kind == "no-data" or lead.rose:
        return False
    # A node's two sides bear each other out.
    are_both_down = len(lead.nodes) == 1 and {lead, lead.reverse} <= standing.held
    return are_both_down or (incident.is_clear and bool(standing.held & lead.with_its_meters))


def _is_news(suspect: Suspect, incident: Incident) -> bool:
    series = Series.of(suspect)
    if incident.kind == "no-data":
        return series not in incident.causes
    is_covered = any(len(cause.nodes) == 1 and cause.is_related(series) for cause in incident.causes)
    is_large = departure(suspect) >= rules.SPREADING_SHARE * incident.last_size
    is_told = series.nodes <= incident.nodes or (is_covered and not series.rose)
    # A pair that is joined by others gives way to its node.
    takes_over = series not in incident.causes and departure(suspect) > rules.TAKING_OVER * incident.last_size
    return (
        is_large and (takes_over or not is_told) and (suspect.p_value <= rules.CLEAR_P_VALUE or not incident.is_clear)
    )


def _wait_out(incident: Incident, pause: int, usual_patience: int) -> None:
    """Trouble that came back after a pause must stay away for twice as long."""
    longest = 2 * rules.RELAPSE_WITHIN * usual_patience
    incident.patience = max(incident.patience, min(2 * pause, longest))
