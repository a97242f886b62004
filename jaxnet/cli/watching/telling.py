"""Which verdicts and events are news. A bin that is judged again must repeat none, and may take some back."""

from dataclasses import replace

from jaxnet.core.clock import seconds_of
from jaxnet.core.results import Event, Verdict
from jaxnet.io.joins.intake import Wholeness
from jaxnet.monitoring.incidents.causes import Series
from jaxnet.monitoring.incidents.rules import CLEAR_P_VALUE
from jaxnet.monitoring.stored.input_state import Told


class Teller:
    def __init__(self, told: Told) -> None:
        self.told = told

    def is_news(self, verdict: Verdict, *, is_settled: bool) -> bool:
        """Call it once for each verdict, in order."""
        told = self.told
        start = _start(verdict)
        outline = f"{verdict.observed!r} {verdict.p_value!r}" if verdict.observed else ""
        was_judged = told.furthest is not None and float(start) < told.furthest
        is_repeat = was_judged and told.verdicts.pop(start, "") == outline
        if outline and not is_settled:
            told.verdicts[start] = outline
        return not is_repeat

    def events_of(self, verdict: Verdict, *, is_settled: bool, wholeness: Wholeness) -> list[Event]:
        """Those that missing rows could account for wait until the bin is settled."""
        told = self.told
        is_in_doubt = wholeness is Wholeness.LACKING or (wholeness is Wholeness.LIKELY and _may_lack_rows(verdict))
        if verdict.events and is_in_doubt:
            told.is_withholding = True
            return []
        start = _start(verdict)
        known = told.events.pop(start, [])
        news = [event for event in verdict.events if _outline(event) not in known and self._fits(event)]
        for event in news:
            self._note(event)
        if not is_settled and (known or news):
            told.events[start] = [*known, *map(_outline, news)]
        return news

    def reach(self, until: float | None) -> None:
        told = self.told
        told.until = until
        if until is not None:
            told.furthest = max(until, told.furthest or until)

    def corrections(self, open_incidents: list[Event]) -> list[Event]:
        """Close what was told of and has turned out not to be, and open what has been passed over."""
        told = self.told
        if told.is_withholding:
            return []
        real = {event.incident for event in open_incidents}
        events = [
            replace(event, event="closed", reason="ended") for name, event in told.open.items() if name not in real
        ]
        events += [event for event in open_incidents if event.incident not in told.open]
        for event in events:
            self._note(event)
        return events

    def forget_before(self, settled_until: float | None) -> None:
        told = self.told
        if settled_until is not None:
            told.verdicts = {start: value for start, value in told.verdicts.items() if float(start) >= settled_until}
            told.events = {start: value for start, value in told.events.items() if float(start) >= settled_until}

    def _fits(self, event: Event) -> bool:
        return (event.incident in self.told.open) != (event.event == "opened")

    def _note(self, event: Event) -> None:
        if event.event == "opened":
            self.told.open[event.incident] = event
        elif event.event == "closed":
            del self.told.open[event.incident]


def _start(verdict: Verdict) -> str:
    assert verdict.time is not None  # bins that were read always have times
    return repr(seconds_of(verdict.time))


def _outline(event: Event) -> str:
    return f"{event.event} {event.incident}"


def _may_lack_rows(verdict: Verdict) -> bool:
    """Further rows cannot undo a clear rise in a bin that lacks nothing."""
    is_short = verdict.observed is None or verdict.band is None or verdict.observed < verdict.band[0]
    has_fall = not all(Series.of(suspect).rose for suspect in verdict.suspects)
    is_slight = any(event.p_value > CLEAR_P_VALUE or event.kind == "no-data" for event in verdict.events)
    is_closing = all(event.event == "closed" for event in verdict.events)
    return is_short or has_fall or (is_slight and not is_closing)
