"""A Prometheus server in place of DATA: each meter's traffic in each bin, a stretch of bins at a time."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.clock import DAY, parse_width, parse_zone
from jaxnet.core.errors import InputError
from jaxnet.io.account import BAD_NUMBER, Account
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.span import Dates, check_size
from jaxnet.io.columns.times import SECOND
from jaxnet.io.prometheus.client import Client, QueryFailed, Refused
from jaxnet.io.prometheus.members import Member, SeriesCounts, added_up, check_labels, differing_labels, node_of
from jaxnet.io.prometheus.queries import understand
from jaxnet.io.prometheus.sides import Answer, Side, is_amount
from jaxnet.io.reading import Reader
from jaxnet.io.rows.kinds import MeterRows
from jaxnet.io.settings import Settings

_RETENTION = 15 * DAY  # Prometheus's default
# A sample bears the time when its scrape began, and is stored up to scrape_timeout later: by default 10 s.
_SCRAPE_SECONDS = 10.0
# These are all judgements.
_DEFAULT_BINS = (30, 2_000)  # the bounds on how far back to read with no --from
_PAUSES = (0.5, 2.0)  # in seconds, before each further try at a query that failed
_MOST_FAILURES_IN_A_ROW = 3
_SHORTEST_STRETCH = 3_600 * SECOND  # or the samples beyond its ends would be most of those that are read


@dataclass
class Stretch:
    """Consecutive bins that the server has all the samples for. NaN is unknown."""

    bins: range
    traffic: dict[str, Floats] = field(default_factory=dict)  # by meter
    account: Account = field(default_factory=Account)  # of the samples
    series_counts: SeriesCounts = field(default_factory=dict)
    failure: str | None = None  # of a query whose meters are therefore unknown

    def from_first_reading(self) -> "Stretch":
        is_known = ~np.isnan(np.reshape(list(self.traffic.values()), (len(self.traffic), len(self.bins))))
        first = int(np.append(is_known.any(axis=0), True).argmax())
        traffic = {meter: amounts[first:] for meter, amounts in self.traffic.items()}
        return replace(self, bins=self.bins[first:], traffic=traffic)


class Source:
    """`settings` are those for the reader that takes its rows. Only `rows` and `load` touch that reader."""

    def __init__(self, settings: Settings, baseline_bin: timedelta | None = None) -> None:
        assert settings.prometheus is not None
        self.client = Client(settings.prometheus)
        self.name = self.client.origin
        self._sides = _sides(settings, self.client)
        self._labels = [label.strip() for label in (settings.node or "").split(",") if label.strip()]
        self._answered: set[str] = set()  # the sides that have had any series
        width = settings.bin or baseline_bin
        if width is None:
            raise InputError("--prometheus needs the bins' width; give --bin, such as --bin 5m")
        self._clock = clock = Clock(parse_width(width), parse_zone(settings.tz), Account())
        # Only whole bins are read.
        dates = Dates(settings, clock)
        self.first = None if dates.since is None else clock.bins(dates.since - 1) + 1
        self.stop = None if dates.until is None else clock.bins(dates.until)
        if self.first is not None and self.stop is not None and self.first >= self.stop:
            raise InputError("no whole bin lies between --from and --to; give a longer period or a shorter --bin")
        since, until = (None if edge is None else clock.start(edge) for edge in (self.first, self.stop))
        self.settings = replace(settings, bin=width, since=since, until=until, cumulative=False)

    def _now(self) -> float:
        """The time up to which the server has stored what it scraped. Short bins imply quick scrapes."""
        return self.client.now() - min(_SCRAPE_SECONDS, self._clock.width.total_seconds())

    def ended(self, lag: int = 0) -> int:
        """The first bin that was not over `lag` bins ago, or that is past --to."""
        current = self._clock.bins(self._clock.place(datetime.fromtimestamp(self._now(), UTC))) - lag
        return current if self.stop is None else min(current, self.stop)

    def beginning(self, account: Account) -> int:
        """The first bin to read, where nothing has been read before."""
        if self.first is not None:
            return self.first
        first = self.ended() - int(np.clip(_RETENTION // self._clock.width, *_DEFAULT_BINS))
        account.warn(f"With no --from, the server was asked for the bins from {self._time(first)} on.")
        return first

    def _time(self, bin_: int) -> str:
        return self._clock.start(bin_).isoformat()

    def fetch(self, wanted: range, series_counts: SeriesCounts, *, is_last_try: bool = False) -> Stretch:
        """The first few of the wanted bins, or none if their samples are yet to come.

        Raises QueryFailed where another try may succeed, and InputError where none can.
        """
        reach = max(min(side.fetcher.reach for side in self._sides.values()), _SHORTEST_STRETCH)
        wanted = wanted[: max(reach // self._clock.step, 1)]
        edges = self._edges(wanted)
        now = max(int(self._now() * 1000) * 1000, int(edges[-1]))
        answers = {}
        failure = None
        for direction, side in self._sides.items():
            try:
                answers[direction] = side.answer(edges, now)
            except Refused as error:
                raise InputError(f"{self.name}: {side.query.flag}: {error}") from None
            except QueryFailed as error:
                if not (error.is_lasting or is_last_try):
                    raise
                failure = f"{side.query.flag} failed ({error})"
        complete_until = min((answer.complete_until for answer in answers.values()), default=now)
        edges = edges[: max(np.searchsorted(edges, complete_until, "right"), 1)]
        stretch = Stretch(wanted[: len(edges) - 1], failure=failure)
        members = [one for name, answer in answers.items() for one in self._members(name, answer, edges, stretch)]
        stretch.traffic, stretch.series_counts = added_up(members, edges[:-1], series_counts)
        return stretch

    def _edges(self, bins: range) -> Ints:
        """In microseconds since 1970, which a zone's own axis is not."""
        clock = self._clock
        edges = range(bins.start, bins.stop + 1)
        if clock.zone is None or not clock.local_axis:
            return clock.edge(np.array(edges))
        return np.array([round(clock.start(edge).timestamp()) * SECOND for edge in edges])

    def _members(self, direction: str, answer: Answer, edges: Ints, stretch: Stretch) -> list[Member]:
        account = stretch.account
        query = self._sides[direction].query
        for note in answer.notes:
            account.warn(note)
        if answer.series and direction not in self._answered:
            check_labels(answer.series, self._labels, query.flag)
            self._answered.add(direction)
            for note in self._first_notes(direction, answer):
                account.warn(note)
        members = []
        for series, amounts in zip(answer.series, answer.amounts, strict=True):
            values = series.values[(series.micros > edges[0]) & (series.micros <= edges[-1])]
            node = node_of(series, self._labels)
            if node is None:
                account.drop("no label of --node", len(values))
            elif len(series.micros):
                account.kept += len(values)
                account.take_back(BAD_NUMBER, np.count_nonzero(~is_amount(values)))
                is_alive = (edges[1:] > series.micros[0]) & (edges[:-1] < series.micros[-1])
                members.append(Member(f"{direction}:{node}", amounts[: len(edges) - 1], is_alive))
        return members

    def _first_notes(self, direction: str, answer: Answer) -> list[str]:
        query = self._sides[direction].query
        notes = [] if query.window is None else [f"{query.flag} was read as {query.meaning}, and summed over each bin."]
        by_node: dict[str | None, list[int]] = {}
        for at, series in enumerate(answer.series):
            by_node.setdefault(node_of(series, self._labels), []).append(at)
        by_node.pop(None, None)
        most = max(by_node.values(), key=len, default=[])
        if len(most) > 1:
            labels = ", ".join(differing_labels([answer.series[at] for at in most]))
            notes.append(f"Series of {query.flag} that differ only in {labels} were added up; --node keeps them apart.")
        return notes

    def unanswered(self, bins: range) -> str | None:
        """A complaint about any query that has matched nothing."""
        flags = [side.query.flag for direction, side in self._sides.items() if direction not in self._answered]
        if not flags:
            return None
        return (
            f"no series matches {' or '.join(flags)} from {self._time(bins.start)} to {self._time(bins.stop)}; "
            "check the query, and --from and --to, which are in UTC unless you give --tz"
        )

    @property
    def has_no_series(self) -> bool:
        return not self._answered

    def out_of_reach(self, error: QueryFailed) -> InputError:
        return InputError(f"{self.name}: {error}; check the URL, and that the server is up")

    def nothing_known(self, bins: range, failure: str | None) -> InputError:
        too_short = "no series has samples all through any bin; give a longer --bin, or rate() a longer window"
        reason = failure or self.unanswered(bins) or too_short
        return InputError(f"{self.name}: {reason}")

    def rows(self, stretch: Stretch, reader: Reader) -> MeterRows:
        """One for each bin and each meter so far, on the axis of the reader's clock. It also takes over the account."""
        reader.account.kept += stretch.account.kept
        reader.account.dropped += stretch.account.dropped
        for warning in stretch.account.warnings:
            reader.account.warn(warning)
        names = reader.rows.meters
        columns = {names.number(meter): amounts for meter, amounts in stretch.traffic.items()}
        table = np.full((len(stretch.bins), len(names.names)), np.nan)
        for number, amounts in columns.items():
            table[:, number] = amounts
        return MeterRows.of_amounts(
            micros=np.repeat(self._clock.edge(np.array(stretch.bins, np.int64)), len(names.names)),
            absolute=np.ones(table.size, bool),
            meter=np.tile(np.arange(len(names.names), dtype=np.int32), len(stretch.bins)),
            value=table.ravel(),
        )

    def load(self, reader: Reader, progress: Callable[[float], None] = lambda share: None) -> Reader:
        """Read the whole period. `progress` is told what share of it has been read."""
        reader.name = self.name
        period = range(self.beginning(reader.account), self.ended())
        if not period:
            raise InputError(f"{self.name}: no bin from --from on has ended; times are in UTC unless you give --tz")
        check_size(period, 1, self._clock)
        stretch = Stretch(period[:0])
        failure = None
        failures_in_a_row = 0
        while wanted := range(stretch.bins.stop, min(period.stop, self.ended())):
            stretch = self._fetch_patiently(wanted, stretch.series_counts)
            if not stretch.bins:
                break
            progress((stretch.bins.stop - period.start) / len(period))
            failures_in_a_row = failures_in_a_row + 1 if stretch.failure else 0
            if stretch.failure:
                failure = stretch.failure
                reader.account.warn(self.failure_note(stretch))
            if failures_in_a_row == _MOST_FAILURES_IN_A_ROW:
                raise InputError(f"{self.name}: {failure}")
            rows = self.rows(stretch if reader.readings else stretch.from_first_reading(), reader)
            if len(rows.micros):
                reader.add(rows, self._clock.bins(rows.micros))
        if not reader.readings or (self.unanswered(period) and not failure):
            raise self.nothing_known(period, failure)
        _note_unknown(reader)
        return reader

    def _fetch_patiently(self, wanted: range, series_counts: SeriesCounts) -> Stretch:
        for pause in _PAUSES:
            try:
                return self.fetch(wanted, series_counts)
            except QueryFailed as error:
                if not self.client.has_answered:
                    raise self.out_of_reach(error) from None
                time.sleep(pause)
        return self.fetch(wanted, series_counts, is_last_try=True)

    def failure_note(self, stretch: Stretch) -> str:
        start, end = self._time(stretch.bins.start), self._time(stretch.bins.stop)
        return f"{stretch.failure}, so its traffic from {start} to {end} is unknown."


def _sides(settings: Settings, client: Client) -> dict[str, Side]:
    given = {"out": ("--egress", settings.egress), "in": ("--ingress", settings.ingress)}
    queries = {direction: understand(flag, text) for direction, (flag, text) in given.items() if text}
    if not queries:
        raise InputError("--prometheus needs --egress and --ingress: the queries for what each node sent and received")
    if settings.cumulative and all(query.window is not None for query in queries.values()):
        raise InputError("the queries give rates or increases, and not counters; leave out --cumulative")
    return {name: Side(query, client, is_surely_counter=settings.cumulative) for name, query in queries.items()}


def _note_unknown(reader: Reader) -> None:
    unknown = sum(np.count_nonzero(np.isnan(rows.value)) for rows in reader.readings)
    if unknown:
        reader.account.warn(f"{unknown} reading(s) are unknown, as after a missed scrape or a counter's reset.")
