"""A monitor's run on a Prometheus server, which is asked for each bin as it ends."""

import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator

from jaxnet.core.errors import InputError
from jaxnet.io.joins.carry import Carry
from jaxnet.io.joins.intake import LONGEST_SILENCE, Intake, Plan, Position
from jaxnet.io.prometheus.client import QueryFailed
from jaxnet.io.prometheus.source import Source, Stretch
from jaxnet.io.reading import Reader

# These are all judgements.
_TICK_SECONDS = 0.1  # between looks at the clock
_TRIES_IN_A_BIN = 4  # where the server has failed, or has yet to scrape the samples that end a bin,
_PAUSE_BOUNDS = (0.5, 15.0)  # but with pauses of so many seconds


class Polling(Intake):
    """Bins that the server has answered for are settled. While it is down they close with no readings, and are
    judged again if it turns out to have their samples."""

    def __init__(
        self,
        reader: Reader,
        carry: Carry,
        position: Position,
        *,
        grace: int,
        keeps_state: bool,
        source: Source,
        tell: Callable[[str], None],
    ) -> None:
        super().__init__(reader, carry, position, grace=grace, keeps_state=keeps_state)
        self._source = source
        self._tell = tell
        self._trouble: str | None = None
        self._has_succeeded = False
        self._notes_told = 0
        self.reader.name = source.name
        self._place_monitor()
        if self._has_begun:
            self._unread = self._settled if source.first is None else max(self._settled, source.first)
        else:
            self._unread = source.beginning(self.reader.account)
        self._first_asked: int | None = self._unread  # until the history has been checked

    def plans(self, should_stop: Callable[[], bool]) -> Iterator[Plan]:
        """An empty plan comes at every tick. Carry out each before asking for the next. It ends at --to."""
        steps = self._steps()
        try:
            while not should_stop() and (plan := next(steps, None)) is not None:
                yield plan
        finally:
            self._source.client.interrupt()

    def _steps(self) -> Iterator[Plan]:
        source = self._source
        least, most = _PAUSE_BOUNDS
        pause = min(max(self.reader.clock.width.total_seconds() / _TRIES_IN_A_BIN, least), most)
        while source.stop is None or self._unread < source.stop:
            wanted = range(self._unread, source.ended(lag=self._grace))
            if wanted:
                yield from self._poll(wanted)
                self._tell_notes()
            if self._trouble and source.stop is not None and self._next >= source.stop:
                break
            if self._unread == wanted.start:
                self._check_history()
                yield from _idle(pause if wanted else _TICK_SECONDS)
        self._check_history()

    def _poll(self, wanted: range) -> Iterator[Plan]:
        try:
            stretch = yield from self._fetched(wanted)
        except QueryFailed as error:
            if self._recent.all() is None:
                raise self._source.out_of_reach(error) from None
            yield self._without_server(f"{self._source.name}: {error}")
        except InputError as error:
            # A token that expires, or a proxy that loses its route, must not end a run that was going well.
            if not (self._has_succeeded and self._has_begun):
                raise
            yield self._without_server(str(error))
        else:
            self._has_succeeded = True
            yield self._with(stretch)
            self._forget_settled(self._recent)

    def _fetched(self, wanted: range) -> Generator[Plan, None, Stretch]:
        """On another thread, so that a server that hangs holds up neither a stop nor the metrics."""
        arrived: queue.SimpleQueue[Stretch | BaseException] = queue.SimpleQueue()

        def fetch() -> None:
            try:
                arrived.put(self._source.fetch(wanted, self._carry.series))
            except BaseException as error:
                arrived.put(error)

        threading.Thread(target=fetch, daemon=True).start()
        while True:
            try:
                result = arrived.get(timeout=_TICK_SECONDS)
            except queue.Empty:
                yield Plan()
                continue
            if isinstance(result, BaseException):
                raise result
            return result

    def _with(self, stretch: Stretch) -> Plan:
        if stretch.failure and not self._has_begun:
            raise InputError(f"{self._source.name}: {stretch.failure}")
        self._note_trouble(stretch.failure and f"{self._source.name}: {stretch.failure}")
        self._unread = stretch.bins.stop
        self._carry.series = stretch.series_counts
        if not self._has_begun:
            stretch = stretch.from_first_reading()
            self._next = self._settled = stretch.bins.start
            self._has_begun = bool(stretch.bins)
        self._add(self._source.name, self._source.rows(stretch, self.reader))
        if not stretch.bins or self._recent.all() is None:
            return Plan()
        return self._plan(self._unread, self._unread, self._occupied())

    def _without_server(self, trouble: str) -> Plan:
        """A bin is given up for the time being once another has ended after it."""
        self._note_trouble(trouble)
        over = min(self._source.ended(lag=self._grace + 1), self._next + LONGEST_SILENCE)
        return self._plan(self._settled, over, self._occupied()) if over > self._next else Plan()

    def _note_trouble(self, trouble: str | None) -> None:
        if trouble and not self._trouble:
            self._tell(f"{trouble}. The traffic is unknown until a query succeeds.")
        elif self._trouble and not trouble:
            self._tell(f"{self._source.name} answers again.")
        self._trouble = trouble

    def _check_history(self) -> None:
        """Call it when there is nothing more to read for now. A new monitor's query may well be misspelt."""
        if self._first_asked is None or self._first_asked == self._unread or self._trouble:
            return
        asked = range(self._first_asked, self._unread)
        if not self._has_begun and self._source.has_no_series:
            raise self._source.nothing_known(asked, failure=None)
        if complaint := self._source.unanswered(asked):
            self.reader.account.warn(f"So far {complaint}.")
            self._tell_notes()
        self._first_asked = None

    def _tell_notes(self) -> None:
        """Now, and not when the run ends, which may be never."""
        notes = self.reader.account.warnings
        for note in notes[self._notes_told :]:
            self._tell(note)
        self._notes_told = len(notes)


def _idle(seconds: float) -> Iterator[Plan]:
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        time.sleep(_TICK_SECONDS)
        yield Plan()
