"""Which of the last run's queues goes to which of this run's receivers, and what becomes of the rest."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from time import time
from typing import NotRequired, TypedDict

from jaxnet.alerts.receiver import Letter, Receiver

# Both are judgements: they bound the state, and keep stale events from a receiver that is added much later.
MOST_ABSENT = 8
_LONGEST_ABSENCE = timedelta(days=30)


class StoredQueue(TypedDict):
    """A receiver as the state knows it. `absent_since` is the Unix time of the first run that left it out."""

    flag: str
    place: str
    key: str
    waiting: list[Letter]
    absent_since: NotRequired[float]


def stored_queue(receiver: Receiver, waiting: list[Letter]) -> StoredQueue:
    return StoredQueue(flag=receiver.flag, place=receiver.place, key=receiver.key, waiting=waiting)


def hand_over(
    stored: Sequence[StoredQueue], receivers: Sequence[Receiver], tell: Callable[[str], None]
) -> tuple[dict[Receiver, list[Letter]], list[StoredQueue]]:
    """Each receiver's waiting letters, and the queues to keep for receivers that are absent.

    A receiver that is new takes the queue of one that is gone, since its URL or command has likely been corrected.
    """
    unclaimed = list(stored)
    claimed: dict[Receiver, list[Letter]] = {}
    for matches in (_same_address, _same_place, _same_flag):
        for receiver in receivers:
            queue = next((queue for queue in unclaimed if matches(queue, receiver)), None)
            if queue is None or receiver in claimed:
                continue
            unclaimed.remove(queue)
            claimed[receiver] = queue["waiting"]
            if queue["waiting"] and not _same_address(queue, receiver):
                tell(f"Note: {_describe(queue)} go to {receiver}, which has taken its place.")

    # In a run without its flag, even an empty queue is kept, or its receiver would be taken for new when it is back.
    flags = {receiver.flag for receiver in receivers}
    absent = [queue for queue in unclaimed if queue["waiting"] or queue["flag"] not in flags]
    return {receiver: claimed.get(receiver, []) for receiver in receivers}, _kept(absent, tell)


def _same_flag(queue: StoredQueue, receiver: Receiver) -> bool:
    return queue["flag"] == receiver.flag


def _same_place(queue: StoredQueue, receiver: Receiver) -> bool:
    return _same_flag(queue, receiver) and queue["place"] == receiver.place


def _same_address(queue: StoredQueue, receiver: Receiver) -> bool:
    return _same_flag(queue, receiver) and queue["key"] == receiver.key


def _kept(absent: list[StoredQueue], tell: Callable[[str], None]) -> list[StoredQueue]:
    now = time()
    kept: list[StoredQueue] = []
    for queue in absent:
        since = queue.get("absent_since", now)
        keep = len(kept) < MOST_ABSENT and now - since < _LONGEST_ABSENCE.total_seconds()
        if keep:
            kept.append({**queue, "absent_since": since})
        if queue["waiting"]:
            fate = "are kept in the state" if keep else "have been dropped"
            tell(f"Note: {_describe(queue)}, which this run does not name, {fate}.")
    return kept


def _describe(queue: StoredQueue) -> str:
    return f"{len(queue['waiting'])} undelivered event(s) for {queue['flag']} {queue['place']}"
