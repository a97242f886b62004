"""Read DATA whole: records to counts, or readings to totals, and either to Observations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import chain
from typing import NamedTuple, NotRequired, Self, TypedDict

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.baselines.convert import BaselineLike, as_baseline
from jaxnet.core.clock import HOUR, parse_width, parse_zone
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath, Node, Table
from jaxnet.core.window.observations import Observations, PooledAddress
from jaxnet.core.window.pool import POOL
from jaxnet.io.account import OUTSIDE_DATES
from jaxnet.io.binning import observing, totals
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.counting import Cells, Tally
from jaxnet.io.binning.meters import metered_nodes, warn_of_unmatched
from jaxnet.io.binning.pooling import Pool, PoolMemory
from jaxnet.io.binning.sharing import shared_among_bins
from jaxnet.io.binning.span import EDGE_PARTS, Dates, check_size, natural_width
from jaxnet.io.columns.times import SECOND
from jaxnet.io.columns.twins import warn_of_twins
from jaxnet.io.files.meters import read_meters
from jaxnet.io.formats.meters.layout import MeterLayout
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, counted, join, take
from jaxnet.io.rows.reader import RowReader
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import blaming, expand, name_of

# These are all judgements.
DEFAULT_MAX_NODES = 500
_LEARNED_MAX_NODES = 80_000  # under the limit of nodes by what a pool may promote
_PART_READINGS = 4_000_000  # bins times nodes in one part of a long input: 64 MB
_SPARE_PARTS = 5  # beside a large baseline that pooled nothing, new nodes may take one part in this many of the default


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
        live, progress, may_be_empty: as for `RowReader`.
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
        may_be_empty: bool = False,
    ) -> None:
        self.settings = settings
        self.rows = RowReader(settings, live, progress, may_be_empty)
        self.account = self.rows.account
        self.meters = {} if settings.meters is None else read_meters(settings.meters, settings, self.account)
        self._default_max_nodes = default_max_nodes
        self._causal = causal
        self._closed = closed
        self.start_pool(known, memory)
        # With no width, bins of one second show the data's own spacing.
        self._set_clock(timedelta(seconds=1) if settings.bin is None else parse_width(settings.bin))
        self.tally = Tally()
        self.readings: list[MeterRows] = []
        self._binner = totals.TotalsBinner(self.account, settings)
        self._baseline_bin = baseline_bin
        self._kinds: set[type] = set()
        self._has_local_times = False
        self.name = "the input"

    def start_pool(self, known: Iterable[Node], memory: PoolMemory | None) -> None:
        """Choose the nodes afresh, for the bins that are yet to be made."""
        settings = self.settings
        known = [*known, *metered_nodes(self.meters)]
        if not settings.max_nodes and self._default_max_nodes:
            spare = self._default_max_nodes // _SPARE_PARTS if self._closed else 0
            settings = replace(settings, max_nodes=max(self._default_max_nodes, len(set(known)) + spare))
        self.pool = Pool(
            self.rows.nodes,
            settings,
            self.account,
            known=known,
            causal=self._causal,
            memory=memory,
            closed=self._closed,
        )

    @property
    def knows_width(self) -> bool:
        """False for a single bin that came with no --bin."""
        return self.settings.bin is not None or self.clock.width > timedelta(seconds=1)

    def _set_clock(self, width: timedelta) -> None:
        self.clock = Clock(width, parse_zone(self.settings.tz), self.account)
        self.dates = Dates(self.settings, self.clock)

    def load(self, data: FilePath | Table | Sequence[FilePath | Table]) -> Self:
        for _, rows in self.parts(data):
            self.add(rows, self.clock.bins(rows.micros))
        return self

    def parts(self, data: FilePath | Table | Sequence[FilePath | Table]) -> Iterator[tuple[str, Rows]]:
        """The rows as `place` gives them, batch by batch, each with the name of its source."""
        inputs = expand(data)
        self.name = name_of(inputs[0]) + (f" and {len(inputs) - 1} more" if len(inputs) > 1 else "")
        parts = self.rows.read_all(inputs)
        if self.settings.bin is None:
            parts = self._choose_width(parts)
        for source, rows in parts:
            yield from ((source, placed) for placed in self.placed(rows))
        nodes, meters = list(self.rows.nodes.in_data()), self.rows.meters.names
        warn_of_twins([*nodes, *meters], self.account)
        self.pool.warn_of_unmatched()
        warn_of_unmatched(self.meters, nodes, meters, self.account)

    def _choose_width(self, parts: Iterator[tuple[str, Rows]]) -> Iterator[tuple[str, Rows]]:
        """With no --bin: the spacing of data that is already binned, or failing that the baseline's width."""
        held = []
        width = None
        for part in parts:
            held.append(part)
            if not self.rows.binned or self.settings.cumulative:
                if self._baseline_bin is None:
                    kind = "counters" if self.settings.cumulative else "records"
                    raise InputError(f"{self.name}: {kind} need the bins' width; give --bin, such as --bin 1h")
                break
        else:
            seconds = [self.clock.axis(rows.micros, rows.absolute) // SECOND for _, rows in held]
            width = natural_width(np.concatenate(seconds)) if held else None
        width = width or self._baseline_bin
        if width:
            self._set_clock(width)
        return chain(held, parts)

    def placed(self, rows: Rows) -> Iterator[Rows]:
        """As `place`, with events that last shared among their bins, a limited number at a time."""
        if isinstance(rows, Events) and rows.duration.any():
            return shared_among_bins(rows, self.clock, self.dates)
        return iter([self.place(rows)])

    def place(self, rows: Rows) -> Rows:
        """The rows within the dates, with their times on the clock's axis."""
        if isinstance(rows, MeterRows):
            rows = rows._replace(second_pass=self.clock.second_pass(rows.micros, rows.absolute))
        rows = rows._replace(micros=self.clock.axis(rows.micros, rows.absolute))
        inside = self.dates.holds(rows.micros)
        # A counter's neighbours outside the dates still tell what passed inside them.
        if not inside.all() and not self.settings.cumulative:
            self.account.take_back(OUTSIDE_DATES, np.count_nonzero(~inside & counted(rows)))
            rows = take(rows, inside)
        return rows

    def add(self, rows: Rows, bins: Ints) -> None:
        self.note_kind(rows)
        if isinstance(rows, Events):
            self.tally.add(bins, rows.source, rows.destination, rows.weight, rows.counted)
        else:
            self.readings.append(rows)

    def note_kind(self, rows: Rows) -> None:
        """Refuse rows of a kind that does not go with the flags, or with the rows so far."""
        self._has_local_times |= not rows.absolute.all()
        self._kinds.add(type(rows))
        if len(self._kinds) > 1:
            raise InputError(f"{self.name}: records and totals cannot be read together; give one kind")
        if Events in self._kinds and self.settings.cumulative:
            raise InputError(
                f"{self.name}: --cumulative is for counters, and this was read as records. For counters, name the "
                "columns with --node, --egress and --ingress, or with --meter and --value"
            )
        if MeterRows in self._kinds and (self.settings.nodes is not None or self.settings.prefix is not None):
            raise InputError(f"{self.name}: totals cannot be regrouped; --nodes and --prefix need records")

    def counts(self) -> Cells:
        """Every non-zero cell, pooled only if that was asked for."""
        if self.readings:
            raise InputError(
                f"{self.name}: holds totals, from which the pairs' counts cannot be had; "
                "`jaxnet detect --rates` estimates them. If it holds records, name their ends with --source and "
                "--destination"
            )
        cells = self.tally.pop()
        if len(cells.bin):
            self.dates.span(cells.bin, cells.rows, self.account, keep_strays=True)
        cells, _ = self.pool.apply(cells, None)
        self.note_pool()
        return take(cells, cells.amount > 0)

    def totals(self, span: range | None = None) -> tuple[Floats, range]:
        """The readings by bin and meter, for the whole input or for the given bins."""
        readings = join(self.readings)
        names = self.rows.meters.names
        is_whole = span is None
        with blaming(self.name):
            span = span or self._totals_span(readings)
            check_size(span, len(names), self.clock)
            return self._binner.table(readings, names, span, self.clock, is_whole=is_whole), span

    def _totals_span(self, readings: MeterRows) -> range:
        times = readings.micros[self.dates.holds(readings.micros)]
        one_row_each = np.ones(len(times), int)
        if not self.settings.cumulative:
            return self.dates.span(self.clock.bins(times), one_row_each, self.account)
        polled = self.dates.span(self.clock.bins(times + self.clock.step // EDGE_PARTS), one_row_each, self.account)
        # The last poll only ends the bin before it, unless more follow after --to.
        stop = polled.stop if self.dates.later else polled.stop - 1
        if self.dates.until:
            stop = min(stop, self.clock.bins(self.dates.until - 1) + 1)
        return range(polled.start, max(stop, polled.start + 1))

    def observations(self, span: range | None = None) -> Observations:
        """The whole input, or the given bins, which are then taken out of the tally."""
        if self.readings:
            table, span = self.totals(span)
            with blaming(self.name):
                observations = observing.from_totals(table, self.rows.meters.names, span, self.clock, self.meters)
            observations.need_not_balance |= self._is_exported and not self.meters
            return observations
        with blaming(self.name):
            events = self._pooled_events(span)
            return self._from_events(events, self.pool.kept)

    @property
    def _is_exported(self) -> bool:
        """Whether the totals come from devices or their databases, which may meter any part of a network."""
        return bool(self.settings.prometheus) or any(isinstance(layout, MeterLayout) for layout in self.rows.layouts)

    def windows(self, span: range | None = None) -> Iterator[Observations]:
        """`observations` in consecutive parts, for a model that learns bin by bin.

        A large network's parts are short, and list only the nodes with traffic in them.
        """
        if self.readings or self.pool.closed:
            return iter([self.observations(span)])
        with blaming(self.name):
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
            with blaming(self.name):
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
