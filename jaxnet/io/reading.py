"""Read DATA whole: records to counts, or readings to totals, and either to Observations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta
from itertools import chain
from typing import Any, NamedTuple, NotRequired, Self, TypedDict

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.clock import HOUR, parse_width, parse_zone
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Moment, Node, Table, Width
from jaxnet.core.window.observations import Observations, PooledAddress
from jaxnet.core.window.pool import POOL
from jaxnet.io.binning import observing, totals
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.counting import Cells, Tally, merged
from jaxnet.io.binning.meters import metered_nodes
from jaxnet.io.binning.pooling import Pool, PoolMemory
from jaxnet.io.binning.span import Dates, check_size, natural_width
from jaxnet.io.columns.times import SECOND
from jaxnet.io.files.meters import read_meters
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, join, take
from jaxnet.io.rows.reader import RowReader
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import blaming, expand, name_of

OUTSIDE_DATES = "outside the dates"
# These are all judgements.
DEFAULT_MAX_NODES = 500
_LEARNED_MAX_NODES = 80_000  # under the limit of nodes by what a pool may promote
_PART_READINGS = 4_000_000  # bins times nodes in one part of a long input: 64 MB
_SPARE_PARTS = 5  # beside a large baseline that pooled nothing, new nodes may take one part in this many of the default
_EDGE_PARTS = 10  # a poll within one part in this many of a bin before its end counts as on that edge


def read(
    data: FilePath | Table | Sequence[FilePath | Table],
    bin: Width | None = None,
    *,
    baseline: BaselineLike | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
    time: str | None = None,
    source: str | None = None,
    destination: str | None = None,
    count: str | None = None,
    tz: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    regions: FilePath | dict[str, Any] | None = None,
    region_key: str | None = None,
    meters: FilePath | Table | None = None,
    cumulative: bool = False,
    nodes: FilePath | Iterable[Node] | None = None,
    prefix: int | str | None = None,
    max_nodes: int | None = None,
    observe: float = 1.0,
    seed: int = 0,
) -> Observations:
    """Read records, counts or totals, and sum them into bins. The format is told from the content.

    The arguments from `since` on are the command line's reading flags.

    Args:
        data: a path or folder, `-` for standard input, a pandas, Polars or Arrow table, or a list of these.
        bin: the bins' width, such as `1h`. Data that is already binned, or a baseline, can supply it.
        baseline: a `Rates`, a learned `Baseline` or a labelled data frame, whose nodes are kept as they are.
        since: leave out rows before this time, as `--from` does.
        until: leave out rows from this time on, as `--to` does.
        time: the column of times, in a table whose own names are not recognised.
        source: the column of senders.
        destination: the column of receivers.
        count: the column to sum. By default each record counts 1, unless a plain table has a column named `count`.
        tz: the time zone whose clock the bins follow, such as `America/New_York`.
        dayfirst: whether 01/02/2024 is in February, for a file in which no date shows the order.
        decimal: the decimal mark, `.` or `,`, for a file whose numbers do not show it.
        encoding: the code page of a file that is not Unicode, such as `cp1251`.
        regions: a GeoJSON file, or its parsed content, whose polygons turn coordinates into nodes.
        region_key: the polygons' property that names them.
        meters: a file or table `meter,source,destination[,weight]`, which says what pairs each further meter sums.
        cumulative: whether the values are counters that only rise, and not the traffic of each bin.
        nodes: the names or CIDR ranges to keep as nodes, or files that list them. The rest are pooled into `(other)`.
        prefix: makes each subnet a node: an IPv4 prefix length such as 24, or both lengths such as `"24,48"`.
        max_nodes: keep the busiest nodes, and pool the rest so that there are this many. By default 500.
        observe: the share of the pairs whose own counts are kept. With 0, only the totals are left.
        seed: seeds the choice of those pairs.

    Returns:
        The observations. Their `notes` say how many rows were read, and why any were dropped.

    Raises:
        InputError: if the data or an argument is wrong. The message says how to put it right.
    """
    settings = Settings(
        bin=bin,
        since=since,
        until=until,
        time=time,
        source=source,
        destination=destination,
        count=count,
        tz=tz,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        regions=regions,
        region_key=region_key,
        meters=meters,
        cumulative=cumulative,
        nodes=nodes,
        prefix=prefix,
        max_nodes=max_nodes,
        observe=observe,
        seed=seed,
    )
    reader = Reader(**for_baseline(baseline, settings))
    observations = reader.load(data).observations()
    observations.notes = [reader.account.summary(), *reader.account.warnings]
    return observations


class ReaderArguments(TypedDict):
    settings: Settings
    known: NotRequired[Iterable[Node]]
    baseline_bin: NotRequired[timedelta | None]
    closed: NotRequired[bool]
    default_max_nodes: NotRequired[int]


def for_baseline(baseline: BaselineLike | None, settings: Settings) -> ReaderArguments:
    """A reader's arguments for data that will be tested against a baseline.

    Rates can be scaled to any bin, but a learned baseline knows only its own.
    """
    if baseline is None:
        return ReaderArguments(settings=settings)
    usual = as_baseline(baseline)
    if settings.bin is None and usual.learned_noise is not None:
        settings = replace(settings, bin=usual.bin)
    known = usual.nodes if usual.named else ()
    most = DEFAULT_MAX_NODES if usual.learned_noise is None else learned_max_nodes(known)
    return ReaderArguments(settings=settings, known=known, baseline_bin=usual.bin, closed=True, default_max_nodes=most)


def learned_max_nodes(known: Iterable[Node]) -> int:
    """The default for a learned model with these nodes. One that has pooled goes on pooling, or its pool would die."""
    return DEFAULT_MAX_NODES if POOL in known else _LEARNED_MAX_NODES


class _PooledEvents(NamedTuple):
    cells: Cells
    span: range
    leaders: list[list[PooledAddress]] | None


class Reader:
    """Gathers rows into bins: events in `tally`, and what meters showed in `readings`.

    Args:
        default_max_nodes: applies where the settings have no `max_nodes`. None keeps every node.
        baseline_bin: the width to use if neither the settings nor the data give one.
        known, causal, memory, closed: as for `Pool`.
        live, progress: as for `RowReader`.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        default_max_nodes: int | None = DEFAULT_MAX_NODES,
        baseline_bin: timedelta | None = None,
        known: Iterable[Node] = (),
        causal: bool = False,
        memory: PoolMemory | None = None,
        closed: bool = False,
        live: bool = False,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        self.settings = settings
        self.rows = RowReader(settings, live, progress)
        self.account = self.rows.account
        self.meters = {} if settings.meters is None else read_meters(settings.meters, settings)
        known = [*known, *metered_nodes(self.meters)]
        if not settings.max_nodes and default_max_nodes:
            spare = default_max_nodes // _SPARE_PARTS if closed else 0
            settings = replace(settings, max_nodes=max(default_max_nodes, len(set(known)) + spare))
        self.pool = Pool(
            self.rows.nodes, settings, self.account, known=known, causal=causal, memory=memory, closed=closed
        )
        # With no width, bins of one second show the data's own spacing.
        self._set_clock(timedelta(seconds=1) if settings.bin is None else parse_width(settings.bin))
        self.tally = Tally()
        self.readings: list[MeterRows] = []
        self._baseline_bin = baseline_bin
        self._has_events = False
        self._has_local_times = False
        self._name = "the input"

    @property
    def knows_width(self) -> bool:
        """False for a single bin that came with no --bin."""
        return self.settings.bin is not None or self.clock.width > timedelta(seconds=1)

    def _set_clock(self, width: timedelta) -> None:
        self.clock = Clock(width, parse_zone(self.settings.tz), self.account)
        self.dates = Dates(self.settings, self.clock)

    def load(self, data: FilePath | Table | Sequence[FilePath | Table]) -> Self:
        inputs = expand(data)
        self._name = name_of(inputs[0]) + (f" and {len(inputs) - 1} more" if len(inputs) > 1 else "")
        parts: Iterator[Rows] = (rows for source in inputs for rows in self.rows.read(source))
        if self.settings.bin is None:
            parts = self._choose_width(parts)
        for rows in parts:
            self.add(*self.place(rows))
        self._warn_of_twins()
        return self

    def _choose_width(self, parts: Iterator[Rows]) -> Iterator[Rows]:
        """With no --bin: the spacing of data that is already binned, or failing that the baseline's width."""
        held = []
        width = None
        for rows in parts:
            held.append(rows)
            if not self.rows.binned or self.settings.cumulative:
                if self._baseline_bin is None:
                    raise InputError(f"{self._name}: records need the bins' width; give --bin, such as --bin 1h")
                break
        else:
            seconds = [self.clock.axis(rows.micros, rows.absolute) // SECOND for rows in held]
            width = natural_width(np.concatenate(seconds)) if held else None
        width = width or self._baseline_bin
        if width:
            self._set_clock(width)
        return chain(held, parts)

    def place(self, rows: Rows) -> tuple[Rows, Ints]:
        """The rows within the dates, with their times on the clock's axis, and their bins."""
        self._has_local_times |= not rows.absolute.all()
        rows = rows._replace(micros=self.clock.axis(rows.micros, rows.absolute))
        inside = self.dates.holds(rows.micros)
        # A counter's neighbours outside the dates still tell what passed inside them.
        if not inside.all() and not self.settings.cumulative:
            self.account.take_back(OUTSIDE_DATES, np.count_nonzero(~inside))
            rows = take(rows, inside)
        return rows, self.clock.bins(rows.micros)

    def add(self, rows: Rows, bins: Ints) -> None:
        if isinstance(rows, Events):
            self.tally.add(bins, rows.source, rows.destination, rows.weight)
            self._has_events = True
        else:
            self.readings.append(rows)
        if self._has_events and self.readings:
            raise InputError(f"{self._name}: records and totals cannot be read together; give one kind")
        if self._has_events and self.settings.cumulative:
            raise InputError(
                f"{self._name}: --cumulative is for counters in the form time,meter,value, and this holds records"
            )
        if self.readings and (self.settings.nodes is not None or self.settings.prefix is not None):
            raise InputError(f"{self._name}: totals cannot be regrouped; --nodes and --prefix need records")

    def counts(self) -> Cells:
        """Every non-zero cell, pooled only if that was asked for."""
        if self.readings:
            raise InputError(
                f"{self._name}: holds totals, from which the pairs' counts cannot be had; "
                "`jaxnet detect --rates` estimates them"
            )
        cells = self.tally.pop()
        if len(cells.bin):
            self.dates.span(cells.bin, cells.rows, self.account, keep_strays=True)
        cells, _ = self.pool.apply(cells, None)
        self.note_pool()
        return merged(take(cells, cells.amount > 0))

    def totals(self, span: range | None = None) -> tuple[Floats, range]:
        """The readings by bin and meter, for the whole input or for the given bins."""
        readings = join(self.readings)
        names = self.rows.meters.names
        # A feed bins the same rows again and again, and must not count their repeats each time.
        account = self.account if span is None else deepcopy(self.account)
        with blaming(self._name):
            span = span or self._totals_span(readings)
            check_size(span, len(names), self.clock)
            return totals.binned(readings, names, span, self.clock, account, self.settings.cumulative), span

    def _totals_span(self, readings: MeterRows) -> range:
        times = readings.micros[self.dates.holds(readings.micros)]
        one_row_each = np.ones(len(times), int)
        if not self.settings.cumulative:
            return self.dates.span(self.clock.bins(times), one_row_each, self.account)
        polled = self.dates.span(self.clock.bins(times + self.clock.step // _EDGE_PARTS), one_row_each, self.account)
        # The last poll only ends the bin before it, unless more follow after --to.
        stop = polled.stop if self.dates.later else polled.stop - 1
        if self.dates.until:
            stop = min(stop, self.clock.bins(self.dates.until - 1) + 1)
        return range(polled.start, max(stop, polled.start + 1))

    def observations(self, span: range | None = None) -> Observations:
        """The whole input, or the given bins, which are then taken out of the tally."""
        if self.readings:
            table, span = self.totals(span)
            with blaming(self._name):
                return observing.from_totals(table, self.rows.meters.names, span, self.clock, self.meters)
        with blaming(self._name):
            events = self._pooled_events(span)
            return self._from_events(events, self.pool.kept)

    def windows(self, span: range | None = None) -> Iterator[Observations]:
        """`observations` in consecutive parts, for a model that learns bin by bin.

        A large network's parts are short, and list only the nodes with traffic in them.
        """
        if self.readings or self.pool.closed:
            return iter([self.observations(span)])
        with blaming(self._name):
            return self._in_parts(self._pooled_events(span))

    def _pooled_events(self, given: range | None) -> _PooledEvents:
        cells = self.tally.pop(given.stop if given else np.inf)
        span = given or self.dates.span(cells.bin, cells.rows, self.account)
        check_size(span, 1, self.clock)
        cells, leaders = self.pool.apply(take(cells, (cells.bin >= span.start) & (cells.bin < span.stop)), span)
        if given is None:
            self.note_pool()
        return _PooledEvents(cells, span, leaders)

    def _in_parts(self, events: _PooledEvents) -> Iterator[Observations]:
        kept = self.pool.kept
        cells = take(events.cells, np.argsort(events.cells.bin, kind="stable"))
        length = max(_PART_READINGS // max(len(kept), 1), 1)
        for first in range(0, len(events.span), length):
            span = events.span[first : first + length]
            part = take(cells, slice(*np.searchsorted(cells.bin, [span.start, span.stop])))
            nodes = kept if len(kept) <= DEFAULT_MAX_NODES else np.union1d(part.source, part.destination)
            leaders = events.leaders and events.leaders[first : first + length]
            with blaming(self._name):
                window = self._from_events(_PooledEvents(part, span, leaders), nodes)
            yield window

    def _from_events(self, events: _PooledEvents, nodes: Ints) -> Observations:
        observations = observing.from_cells(
            events.cells,
            kept=nodes,
            names=self.rows.nodes.names,
            span=events.span,
            clock=self.clock,
            settings=self.settings,
            meters=self.meters,
        )
        observations.pooled = events.leaders
        if self._has_local_times and self.clock.zone and self.clock.width <= HOUR:
            repeated = np.array([self.clock.in_repeated_hour(bin_) for bin_ in events.span])
            if repeated.any():
                observing.make_unknown(observations, repeated)
        return observations

    def note_pool(self) -> None:
        if note := self.pool.note():
            self.account.warn(note)

    def _warn_of_twins(self) -> None:
        names = {name for name in self.rows.nodes.names if name.count(".") == 1}
        for name in sorted(names):
            if name.endswith("0") and name.replace(".", "").isdecimal() and name.rstrip("0") in names:
                self.account.warn(
                    f"Ids such as {name} and {name.rstrip('0')} may be one "
                    "place saved as a number; they were kept apart."
                )
                return
