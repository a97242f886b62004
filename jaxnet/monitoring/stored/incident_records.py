"""Incidents, events and suspects as JSON values, and back."""

from datetime import datetime

from jaxnet.core.results import Event, Suspect
from jaxnet.monitoring.incidents.causes import Cause, Series
from jaxnet.monitoring.incidents.incident import Incident
from jaxnet.monitoring.incidents.tracker import Ended, Tracker
from jaxnet.monitoring.stored.schema import Entries


def tracker_entries(tracker: Tracker) -> Entries:
    return {
        "open": [_incident_record(incident) for incident in tracker.open],
        "ended": [[ended.kind, list(ended.lead), ended.last_bin] for ended in tracker.ended],
        "leading_since": _written(tracker.leading_since),
    }


def tracker_from(stored: Entries) -> Tracker:
    return Tracker(
        open=[_incident_from(record) for record in stored["open"]],
        ended=[Ended(kind, Series(*lead), last_bin) for kind, lead, last_bin in stored["ended"]],
        leading_since=_moment(stored["leading_since"]),
    )


def _incident_record(incident: Incident) -> Entries:
    return {
        "id": incident.id,
        "kind": incident.kind,
        "start": _written(incident.start),
        "end": _written(incident.end),
        "patience": incident.patience,
        "last_bin": incident.last_bin,
        "last_size": incident.last_size,
        "quiet_bins": incident.quiet_bins,
        "size": incident.size,
        "p_value": incident.p_value,
        "told_size": incident.told_size,
        "accepted_in": incident.accepted_in,
        "causes": [[_suspect_record(cause.worst), cause.size] for cause in incident.causes.values()],
    }


def _incident_from(record: Entries) -> Incident:
    causes = [Cause(_suspect_from(suspect), size) for suspect, size in record["causes"]]
    return Incident(
        id=record["id"],
        kind=record["kind"],
        start=_moment(record["start"]),
        end=_moment(record["end"]),
        patience=record["patience"],
        last_bin=record["last_bin"],
        last_size=record["last_size"],
        quiet_bins=record["quiet_bins"],
        size=record["size"],
        p_value=record["p_value"],
        told_size=record["told_size"],
        accepted_in=record["accepted_in"],
        causes={Series.of(cause.worst): cause for cause in causes},
    )


def opening_record(event: Event) -> Entries:
    return {
        "incident": event.incident,
        "time": _written(event.time),
        "kind": event.kind,
        "size": event.size,
        "p_value": event.p_value,
        "suspects": [_suspect_record(suspect) for suspect in event.suspects],
    }


def opening_from(record: Entries) -> Event:
    return Event(
        event="opened",
        incident=record["incident"],
        time=_moment(record["time"]),
        kind=record["kind"],
        size=record["size"],
        p_value=record["p_value"],
        suspects=[_suspect_from(suspect) for suspect in record["suspects"]],
    )


def _suspect_record(suspect: Suspect) -> Entries:
    return {
        "kind": suspect.kind,
        "ends": [suspect.source, suspect.destination],
        "expected": suspect.expected,
        "estimated": suspect.estimated,
        "p_value": suspect.p_value,
        "interval": suspect.interval,
        "change": suspect.change,
        "alternatives": suspect.alternatives,
        "settled_by": suspect.settled_by,
        "since": _written(suspect.since),
    }


def _suspect_from(record: Entries) -> Suspect:
    source, destination = record["ends"]
    return Suspect(
        kind=record["kind"],
        source=source,
        destination=destination,
        expected=record["expected"],
        estimated=record["estimated"],
        p_value=record["p_value"],
        interval=tuple(record["interval"]),
        change=record["change"],
        alternatives=tuple(tuple(map(tuple, group)) for group in record["alternatives"]),
        settled_by=record["settled_by"] and tuple(record["settled_by"]),
        since=_moment(record["since"]),
    )


def _written(moment: datetime | None) -> str | None:
    return None if moment is None else moment.isoformat()


def _moment(written: str | None) -> datetime | None:
    return None if written is None else datetime.fromisoformat(written)
