"""Hourly verdicts with chosen suspects. Every alarm's p-value has underflowed."""

from datetime import datetime, timedelta

import jaxnet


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
