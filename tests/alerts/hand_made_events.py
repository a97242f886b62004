"""Events for the tests of alerts."""

from datetime import datetime

from jaxnet.core.results import Event, Suspect

ODD_NAME = 'a "b"\n{{ .x }} $(false) \\ Zürich 東京'


def event(what="opened", incident="a", *, source="web", destination="db", kind="traffic", time=datetime(2014, 3, 1)):
    suspect = Suspect("pair", source, destination, 10.0, 90.0, 1e-9, (70.0, 110.0), "rose")
    return Event(what, incident, time, kind, 80.0, 1e-9, [suspect], "ended" if what == "closed" else None)


def run(box, *events):
    """A whole run of an outbox. Returns its memory."""
    for each in events:
        box.post(each)
    box.close()
    return box.memory()
