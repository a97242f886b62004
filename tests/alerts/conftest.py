import json

import pytest
from servers import alertmanager, hook, prometheus  # noqa: F401

from jaxnet.alerts import courier
from jaxnet.alerts.outbox import Outbox


@pytest.fixture
def notes():
    return []


@pytest.fixture
def outbox(notes, monkeypatch):
    """Opens an outbox with each call. Its pauses are short, and its memory has been through strict JSON."""
    monkeypatch.setattr(courier, "FIRST_PAUSE_SECONDS", 0.02)
    monkeypatch.setattr(courier, "CLOSING_PAUSE_SECONDS", 0.01)
    opened = []

    def start(memory=None, **given):
        defaults = {"commands": [], "webhooks": [], "alertmanagers": [], "name": "core", "open_incidents": []}
        stored = json.loads(json.dumps(memory or {}, allow_nan=False))
        opened.append(Outbox(**defaults | {"bin": None} | given, memory=stored, tell=notes.append))
        return opened[-1]

    yield start
    monkeypatch.setattr(courier, "PATIENCE_SECONDS", 0)
    for box in opened:
        box.close()
