"""What every kind of receiver offers, and the form in which an event waits for one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from hashlib import sha256
from typing import TypedDict

from jaxnet.core.results import Event
from jaxnet.report.tables import to_json

# 32 bits tell a handful of receivers apart, and are too few to single out a secret among all the guesses at it.
_KEY_DIGITS = 8


class Letter(TypedDict):
    """An event as it is queued and stored. `body` is JSON, in the form that its receiver needs. It never changes."""

    event: str
    incident: str
    body: str


def json_letter(event: Event) -> Letter:
    return Letter(event=event.event, incident=event.incident, body=to_json(event))


class Undelivered(Exception):
    """A delivery failed, and is worth another try. The message holds no secret."""


class Refused(Undelivered):
    """The receiver will never take this event."""


class Receiver(ABC):
    """A place that events go to. All but `interrupt` and `reminder_wait` are called from one thread.

    Attributes:
        flag: the flag that names such receivers.
        place: what may be printed and stored of its address.
        key: a digest of the whole address, by which the next run knows it.
        batch: how many letters one delivery takes.
    """

    flag: str
    batch = 1

    def __init__(self, address: str, place: str) -> None:
        self.place = place
        self.key = sha256(address.encode(errors="backslashreplace")).hexdigest()[:_KEY_DIGITS]

    def __str__(self) -> str:
        return f"{self.flag} {self.place}"

    @abstractmethod
    def deliver(self, letters: Sequence[Letter]) -> None:
        """Hand over the letters within a bounded time, or raise `Undelivered`."""

    @abstractmethod
    def interrupt(self) -> None:
        """Make the delivery that is under way fail now, and any later one too."""

    def reminder_wait(self) -> float | None:
        """The seconds until it needs a delivery even of no letters, or None if it needs none."""
        return None
