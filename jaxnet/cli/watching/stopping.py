"""End a run at a point where its state can be saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType


class Stopped(Exception):
    """Leaves work that need not be finished."""


@dataclass
class StopRequest:
    signal_number: int | None = None

    def is_made(self) -> bool:
        return self.signal_number is not None

    def check(self) -> None:
        if self.is_made():
            raise Stopped


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """SIGTERM and Ctrl-C only ask for a stop. A second of either acts at once, as it would without this."""
    request = StopRequest()
    if threading.current_thread() is not threading.main_thread():
        yield request
        return

    def ask(number: int, _: FrameType | None) -> None:
        request.signal_number = number
        signal.signal(number, before[number])

    wanted = [number for number in (signal.SIGTERM, signal.SIGINT) if signal.getsignal(number) != signal.SIG_IGN]
    before = {int(number): signal.signal(number, ask) for number in wanted}
    try:
        yield request
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if request.signal_number == signal.SIGINT:
        raise KeyboardInterrupt
