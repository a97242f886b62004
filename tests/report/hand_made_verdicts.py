"""Hourly verdicts with chosen suspects. Every alarm's p-value has underflowed."""

from dataclasses import replace
from datetime import datetime, timedelta
from math import nan

import jaxnet
from jaxnet.core.results import Event


def hour(index):
    return datetime(2024, 3, 4) + timedelta(hours=index)


def suspect(source, estimated, expected=10.0, *, since=None):
    """The pair from `source` to "db", or with no source the volume."""
    kind, destination = ("volume", None) if source is None else ("pair", "db")
    change = "rose" if estimated > expected else "fell"
    return jaxnet.Suspect(kind, source, destination, expected, estimated, 1e-300, (0.0, 1.0), change, since=since)


def verdict(index, *suspects, observed=100.0, traces=(), alarm=False):
    alarm = alarm or bool(suspects)
    p_value = 1e-300 if alarm else 0.5
    return jaxnet.Verdict(
        hour(index), alarm, p_value, list(suspects), observed, 100.0, (90.0, 110.0), index=index, traces=traces
    )


def unreported(kind, source=None, expected=10.0):
    return jaxnet.Suspect(kind, source, None, expected, nan, 0.0, (nan, nan), "unreported")


def event(what, incident, index, *suspects, kind="traffic", reason=None):
    return Event(what, incident, hour(index), kind, 500.0, 1e-300, list(suspects), reason)


def part(index, *events, is_open=None, **parts):
    """A verdict that is a part of the incidents that the keywords name."""
    suspects = [named for own in parts.values() for named in own]
    return replace(verdict(index, *suspects), parts=parts, events=events, incident=next(iter(parts), is_open))


def silent(index, *events, **parts):
    return jaxnet.Verdict(hour(index), None, None, index=index, parts=parts, events=events, incident=next(iter(parts)))
