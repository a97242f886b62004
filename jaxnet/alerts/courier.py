"""One receiver's queue, and the thread that delivers it in order."""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice
from threading import Condition, Thread
from time import monotonic

from jaxnet.alerts.receiver import Letter, Receiver, Refused, Undelivered

# All are judgements. The queue holds weeks of events at 15 incidents a day, in a few megabytes of state.
MOST_WAITING = 1000
# The pause doubles from the first to the longest, so a receiver that is back has its events within a minute.
FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 60.0
# As a run ends: the tries that may fail in a row, the pause between them, and how long to wait for one success.
_CLOSING_TRIES = 3
CLOSING_PAUSE_SECONDS = 0.5
PATIENCE_SECONDS = 9.0
# An interrupted delivery ends at once, unless it is looking up a name or connecting. That thread is left behind.
_STOPPING_SECONDS = 0.5


class Courier:
    """A letter leaves the queue only once it has been delivered, so a snapshot never misses one."""

    def __init__(self, receiver: Receiver, waiting: Iterable[Letter], tell: Callable[[str], None]) -> None:
        self.receiver = receiver
        self._tell = tell
        self._queue = deque(waiting)
        self._turn = Condition()
        self._dropped = 0  # since the last note that counted them
        self._failing = False
        self._pause = FIRST_PAUSE_SECONDS
        self._retry_at = 0.0
        self._tries_left: int | None = None  # None until the run ends
        self._progress_at = monotonic()
        self._stopped = False
        self._thread = Thread(target=self._work, name=f"jaxnet {receiver}", daemon=True)
        self._thread.start()

    def __len__(self) -> int:
        return len(self._queue)

    def waiting(self) -> list[Letter]:
        with self._turn:
            return list(self._queue)

    def add(self, letter: Letter) -> None:
        with self._turn:
            self._queue.append(letter)
            excess = max(0, len(self._queue) - MOST_WAITING)
            for _ in range(excess):
                self._queue.popleft()
            first_loss = excess and not self._dropped
            self._dropped += excess
            self._turn.notify()
        if first_loss:
            self._tell(f"Note: {MOST_WAITING} events wait for {self.receiver}, so the oldest are being dropped.")

    def wake(self) -> None:
        """Have the thread ask again whether the receiver needs a reminder."""
        with self._turn:
            self._turn.notify()

    def begin_closing(self) -> None:
        """Try at once, and end the thread when the queue is empty or a few tries have failed."""
        with self._turn:
            self._tries_left = _CLOSING_TRIES
            self._retry_at = 0.0
            self._progress_at = monotonic()
            self._turn.notify()

    def wait(self, deadline: float) -> None:
        """Wait for the thread to end, for as long as it makes progress."""
        while self._thread.is_alive():
            seconds = min(deadline, self._progress_at + PATIENCE_SECONDS) - monotonic()
            if seconds <= 0:
                return
            self._thread.join(seconds)

    def stop(self) -> None:
        with self._turn:
            self._stopped = True
            self._turn.notify()
        self.receiver.interrupt()
        self._thread.join(_STOPPING_SECONDS)
        self._tell_dropped()

    def _work(self) -> None:
        while (letters := self._next_delivery()) is not None:
            try:
                self.receiver.deliver(letters)
            except Refused as refusal:
                self._remove(letters)
                self._tell_refused(letters, refusal)
            except Undelivered as failure:
                self._failed(str(failure))
            except Exception as error:
                # The thread must live on, and the error's text may hold a secret.
                self._failed(f"an unexpected {type(error).__name__}")
            else:
                self._remove(letters)
                self._tell_recovered()

    def _next_delivery(self) -> list[Letter] | None:
        """Wait until one is due. No letters are a reminder, and None is the end."""
        with self._turn:
            while not self._stopped and self._tries_left != 0:
                due_in = 0.0 if self._queue else self.receiver.reminder_wait()
                closing = self._tries_left is not None
                if closing and due_in != 0:
                    break
                seconds = None if due_in is None else max(due_in, self._retry_at - monotonic())
                if seconds == 0:
                    return list(islice(self._queue, self.receiver.batch))
                self._turn.wait(seconds)
        return None

    def _remove(self, letters: list[Letter]) -> None:
        with self._turn:
            for letter in letters:
                if self._queue and self._queue[0] is letter:
                    self._queue.popleft()
                elif self._dropped:
                    # A full queue pushed it out while it was on its way.
                    self._dropped -= 1
            self._pause = FIRST_PAUSE_SECONDS
            self._progress_at = monotonic()
            if self._tries_left is not None:
                self._tries_left = _CLOSING_TRIES

    def _failed(self, reason: str) -> None:
        with self._turn:
            if self._tries_left is None:
                self._retry_at = monotonic() + self._pause
                self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
            else:
                self._retry_at = monotonic() + CLOSING_PAUSE_SECONDS
                self._tries_left -= 1
        if not self._failing and not self._stopped:
            self._tell(f"Note: delivery to {self.receiver} failed ({reason}); it will be tried again.")
        self._failing = True

    def _tell_refused(self, letters: list[Letter], refusal: Refused) -> None:
        for letter in letters:
            self._tell(
                f"Note: {self.receiver} refused the {letter['event']} event of incident {letter['incident']} "
                f"({refusal}); it will not be sent again."
            )

    def _tell_recovered(self) -> None:
        if self._failing:
            self._tell(f"Note: delivery to {self.receiver} works again.")
        self._failing = False
        if not self._queue:
            self._tell_dropped()

    def _tell_dropped(self) -> None:
        with self._turn:
            dropped, self._dropped = self._dropped, 0
        if dropped:
            self._tell(f"Note: {dropped} event(s) for {self.receiver} were dropped from its full queue.")
