"""Pass a monitor its bins, hand on what it says, and keep its state up to date."""

from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from time import monotonic

from jaxnet.cli.console import tell
from jaxnet.cli.inputs import account_lines, reading_bar
from jaxnet.cli.watching.outputs import Destinations, Outputs
from jaxnet.cli.watching.stopping import Stopped, StopRequest
from jaxnet.cli.watching.telling import Teller
from jaxnet.core.clock import format_width
from jaxnet.core.results import Verdict
from jaxnet.io.binning.span import STRAY
from jaxnet.io.joins.feed import LATE, Feed
from jaxnet.io.joins.files import Files
from jaxnet.io.joins.intake import Intake, Plan, Position, Wholeness
from jaxnet.io.joins.long_flows import TOO_LATE
from jaxnet.io.joins.polling import Polling
from jaxnet.io.prometheus.source import Source
from jaxnet.io.reading import DEFAULT_MAX_NODES, Reader, learned_max_nodes
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import STANDARD_INPUT
from jaxnet.monitoring.monitor import Monitor
from jaxnet.monitoring.stored.input_state import Checkpoint

# All are judgements: how much judging a kill may undo, the most of a run's time that saving a large state may take,
# and how much of an open bin's rows a kill may lose.
_SAVE_EVERY_SECONDS = 2.0
_SAVING_SHARE = 0.1
_SAVE_ROWS_EVERY_SECONDS = 30.0


class Run:
    """Whatever is told is told before it is saved. So a kill may repeat a verdict or an event, but never loses one."""

    def __init__(
        self, monitor: Monitor, data: list[str], to: Destinations, *, state: Path | None, stop: StopRequest
    ) -> None:
        assert monitor.input_state is not None
        self._monitor = monitor
        self._inputs = monitor.input_state
        self._data = data
        self._is_live = data in ([STANDARD_INPUT], [])  # with no DATA, a server is polled
        self._state = state
        self._stop = stop
        self._saves_alarms = bool(to.on_alarm)
        self._teller = Teller(self._inputs.told)
        # The pool runs ahead of the verdicts, so the state takes its memory only when they have caught up.
        self._pool_memory = deepcopy(self._inputs.pool_memory)
        self._saved_at = monotonic()
        self._least_pause = 0.0  # between saves
        self._has_told_of_long_flows = False
        self.outputs = Outputs(to, self._inputs, name=state.stem if state else "jaxnet", is_live=self._is_live)

    def watch(self, settings: Settings, grace: int) -> None:
        try:
            if settings.prometheus is not None:
                intake: Intake | None = self._watch_server(settings, grace)
            else:
                intake = self._watch_feed(settings, grace) if self._is_live else self._watch_files(settings, grace)
        finally:
            self.outputs.close()
        if self.outputs.outbox.changed:
            self._save()
        if intake is None:
            return
        account = intake.reader.account
        intake.reader.note_pool()
        # A server's notes have been told as they came.
        tell(*account_lines(account) if self._data else [account.summary()])
        if intake.passed_over:
            tell(f"{intake.passed_over} bin(s) were already seen, and were passed over.")
        self.outputs.summarise(self._monitor, notes=[account.summary(), *account.warnings])

    def _reader(self, settings: Settings, progress: Callable[[int], None] | None = None) -> Reader:
        monitor = self._monitor
        return Reader(
            settings,
            default_max_nodes=DEFAULT_MAX_NODES if monitor.holds_rates else learned_max_nodes(monitor.nodes),
            known=monitor.nodes,
            causal=True,
            memory=self._pool_memory,
            closed=monitor.baseline is not None,
            live=self._is_live,
            progress=progress,
            may_be_empty=monitor.progress.seen_until is not None or bool(self._inputs.carry.segments),
        )

    def _position(self) -> Position:
        inputs = self._inputs
        judged = self._monitor.progress.seen_until
        settled = judged if inputs.checkpoint is None else inputs.checkpoint.progress.seen_until
        return Position(judged, settled, has_untold_events=inputs.told.is_withholding)

    def _watch_files(self, settings: Settings, grace: int) -> Files | None:
        """None if it was stopped while it was still reading."""
        files = None
        try:
            with reading_bar(self._data, before_each=self._stop.check) as progress:
                reader = self._reader(settings, progress)
                reading = Files(
                    reader, self._inputs.carry, self._position(), grace=grace, keeps_state=bool(self._state)
                )
                plan = reading.read(self._data)
            files = reading
            if reader.knows_width:
                self._inputs.bin = format_width(reader.clock.width)
                self.outputs.outbox.bin = reader.clock.width
            self._carry_out(plan, files)
            self._inputs.carry = files.carry()
        except Stopped:
            tell("Note: stopped before the end of the input; give the next run the same input, and it goes on.")
        self._save()
        return files

    def _watch_feed(self, settings: Settings, grace: int) -> Feed:
        reader = self._reader(settings)
        feed = Feed(reader, self._inputs.carry, self._position(), grace=grace, keeps_state=bool(self._state))
        saved_rows = saved_bins = 0
        told = dict.fromkeys((LATE, STRAY), 0)
        for plan in feed.plans(self._stop.is_made):
            self._carry_out(plan, feed)
            if plan.settled:
                feed.tidy(lambda: self._monitor.nodes, self._pool_memory)
            if plan.settled or plan.unsettled:
                self._tell_of_dropped(feed, told)
            self.outputs.refresh()
            waited = monotonic() - self._saved_at
            has_news = self.outputs.merger.bins > saved_bins or self.outputs.outbox.changed
            has_rows = reader.account.kept != saved_rows and waited > _SAVE_ROWS_EVERY_SECONDS
            if self._state and waited > self._least_pause and (has_news or has_rows):
                self._save(feed)
                saved_rows, saved_bins = reader.account.kept, self.outputs.merger.bins
        self._tell_of_dropped(feed, told)
        self._save(feed)
        return feed

    def _watch_server(self, settings: Settings, grace: int) -> Polling:
        source = Source(settings)
        reader = self._reader(source.settings)
        polling = Polling(
            reader,
            self._inputs.carry,
            self._position(),
            grace=grace,
            keeps_state=bool(self._state),
            source=source,
            tell=lambda note: tell(f"Note: {note}"),
        )
        saved_bins = 0
        for plan in polling.plans(self._stop.is_made):
            self._carry_out(plan, polling)
            self.outputs.refresh()
            has_news = self.outputs.merger.bins > saved_bins or self.outputs.outbox.changed
            if has_news and monotonic() - self._saved_at > self._least_pause:
                self._save(polling)
                saved_bins = self.outputs.merger.bins
        self._save(polling)
        return polling

    def _tell_of_dropped(self, feed: Feed, told: dict[str, int]) -> None:
        dropped = feed.reader.account.dropped
        late, stray = (dropped[reason] - told[reason] for reason in (LATE, STRAY))
        told.update({reason: dropped[reason] for reason in told})
        if late:
            tell(f"Note: {late} late row(s) came after their bin had closed; --grace waits longer.")
        if TOO_LATE in feed.reader.account.warnings and not self._has_told_of_long_flows:
            tell(f"Note: {TOO_LATE}")
            self._has_told_of_long_flows = True
        if stray and feed.last_stray:
            when = feed.last_stray.isoformat()
            tell(f"Note: {stray} row(s) with stray times far from the rest, such as {when}, were set aside.")

    def _carry_out(self, plan: Plan, intake: Intake) -> None:
        if not (plan.again or plan.settled or plan.unsettled or plan.settles):
            return
        monitor = self._monitor
        inputs = self._inputs
        if plan.again and inputs.checkpoint is not None:
            monitor.progress, self._pool_memory = inputs.checkpoint
            inputs.pool_memory = deepcopy(self._pool_memory)
            inputs.told.is_withholding = False
            self._teller.reach(monitor.progress.seen_until)
            intake.reader.start_pool(monitor.nodes, self._pool_memory)
        if plan.settles:
            inputs.checkpoint = None
        for span in plan.settled:
            self._judge(intake, span, is_settled=True)
        if plan.unsettled:
            if inputs.checkpoint is None:
                before = deepcopy(monitor.progress)
                before.seen_until = before.seen_until or intake.seconds_at(plan.unsettled.start)
                inputs.checkpoint = Checkpoint(before, deepcopy(self._pool_memory))
            self._judge(intake, plan.unsettled, is_settled=False, wholeness=plan.wholeness)
        inputs.pool_memory = deepcopy(self._pool_memory)
        intake.has_untold_events = inputs.told.is_withholding
        self._teller.forget_before(self._position().settled_until)
        self.outputs.events(self._teller.corrections(monitor.open_incidents))

    def _judge(self, intake: Intake, span: range, *, is_settled: bool, wholeness: Wholeness = Wholeness.GIVEN) -> None:
        for window in intake.windows(span):
            for verdict in self._monitor.stream(window):
                self._hand_on(verdict, is_settled=is_settled, wholeness=wholeness)
                if not self._is_live:  # a feed's rows have left the pipe, and must be judged first
                    self._stop.check()

    def _hand_on(self, verdict: Verdict, *, is_settled: bool, wholeness: Wholeness) -> None:
        is_news = self._teller.is_news(verdict, is_settled=is_settled)
        events = self._teller.events_of(verdict, is_settled=is_settled, wholeness=wholeness)
        if is_news:
            self.outputs.verdict(verdict, events)
        else:
            self.outputs.events(events)
        self._teller.reach(self._monitor.progress.seen_until)
        is_due = monotonic() - self._saved_at > max(_SAVE_EVERY_SECONDS, self._least_pause)
        if is_due or (self._saves_alarms and is_news and verdict.anomalous):
            self._save()

    def _save(self, feed: Intake | None = None) -> None:
        began = monotonic()
        self._inputs.outbox = self.outputs.outbox.memory()
        if self._state:
            if feed is not None:
                self._inputs.carry = feed.carry()
            self._monitor.save(self._state)
        self._saved_at = monotonic()
        self._least_pause = (self._saved_at - began) / _SAVING_SHARE
