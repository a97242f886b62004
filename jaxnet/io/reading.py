"""Read DATA whole: records to counts, or readings to totals, and either to Observations."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import chain
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.baselines.convert import as_baseline
from jaxnet.core.clock import HOUR, parse_width, parse_zone
from jaxnet.core.errors import InputError
from jaxnet.core.window.observations import Observations
from jaxnet.io.binning import observing, totals
from jaxnet.io.binning.counting import Cells, Tally, merged
from jaxnet.io.binning.pooling import Pool
from jaxnet.io.binning.span import Dates, check_size, natural_width
from jaxnet.io.columns.times import SECOND, Clock
from jaxnet.io.files.side_files import read_meters
from jaxnet.io.rows import Events, Readings, RowReader, blaming, join, take
from jaxnet.io.settings import Settings
from jaxnet.io.sources import streams, tables

DEFAULT_MAX_NODES = 500
OUTSIDE_DATES = "outside the dates"


def read(data: Any, bin: Any = None, *, baseline: Any = None, **options: Any) -> Observations:
    """Read records, counts or totals. The account of the rows is in the result's `notes`.

    Args:
        data: a path or folder, `-` for standard input, a pandas, Polars or Arrow table, or a list of these.
        bin: the bins' width, such as `1h`. Data that is already binned, or a baseline, can supply it.
        baseline: a `Rates`, a `Baseline` or a labelled data frame, whose nodes are kept as they are.
        options: the command line's reading flags, with underscores: `since` and `until` (for --from and
            --to), `time`, `source`, `destination`, `count`, `tz`, `dayfirst`, `decimal`, `encoding`,
            `regions`, `region_key`, `meters`, `cumulative`, `nodes`, `prefix`, `max_nodes`, `observe`, `seed`.
    """
    reader = Reader(**for_baseline(baseline, Settings(bin=bin, **options)))
    observations = reader.load(data).observations()
    observations.notes = [reader.account.summary(), *reader.account.warnings]
    return observations


def for_baseline(baseline: Any, settings: Settings) -> dict[str, Any]:
    """A reader's arguments for data that will be tested against a baseline.

    Rates can be scaled to any bin, but a learned baseline knows only its own.
    """
    if baseline is None:
        return {"settings": settings}
    usual = as_baseline(baseline)
    if settings.bin is None and usual.learned_noise is not None:
        settings = replace(settings, bin=usual.bin)
    return {
        "settings": settings,
        "known": usual.nodes if usual.named else (),
        "baseline_bin": usual.bin,
        "closed": True,
    }


class Reader:
    """Gathers rows into bins. `pooling` goes to `Pool`; with no --max-nodes, `default_max_nodes` applies."""

    def __init__(
        self,
        settings: Settings,
        known: Iterable[Any] = (),
        default_max_nodes: int | None = DEFAULT_MAX_NODES,
        live: bool = False,
        progress: Callable[[int], None] | None = None,
        baseline_bin: Any = None,
        **pooling: Any,
    ) -> None:
        self.settings, self.rows = settings, RowReader(settings, live, progress)
        self.account, self.baseline_bin = self.rows.account, baseline_bin
        self.meters = {} if settings.meters is None else read_meters(settings.meters, settings)
        known = [*known, *(end for route in self.meters.values() for entry in route for end in entry[:2])]
        if not settings.max_nodes and default_max_nodes:
            # A large baseline that pooled nothing still leaves room for some new nodes.
            spare = default_max_nodes // 5 if pooling.get("closed") else 0
            settings = replace(settings, max_nodes=max(default_max_nodes, len(set(known)) + spare))
        self.pool = Pool(self.rows.nodes, settings, self.account, known, **pooling)
        # With no width, bins of one second show the data's own spacing.
        self._set_clock(timedelta(seconds=1) if self.settings.bin is None else parse_width(self.settings.bin))
        self.tally, self.readings = Tally(), list[Readings]()
        self.has_events = self._written_times = False
        self._name = "the input"

    @property
    def knows_width(self) -> bool:
        """False for a single bin that came with no --bin."""
        return self.settings.bin is not None or self.clock.width > timedelta(seconds=1)

    def _set_clock(self, width: timedelta) -> None:
        self.clock = Clock(width, parse_zone(self.settings.tz), self.account)
        self.dates = Dates(self.settings, self.clock)

    def load(self, data: Any) -> "Reader":
        inputs = streams.expand(data)
        self._name = tables.name_of(inputs[0]) + (f" and {len(inputs) - 1} more" if len(inputs) > 1 else "")
        parts: Iterator[Any] = (rows for source in inputs for rows in self.rows.read(source))
        if self.settings.bin is None:
            parts = self._choose_width(parts)
        for rows in parts:
            self.add(*self.place(rows))
        self._warn_of_twins()
        return self

    def _choose_width(self, parts: Iterator[Any]) -> Iterator[Any]:
        """With no --bin: the spacing of data that is already binned, or failing that the baseline's width."""
        held, width = [], None
        for rows in parts:
            held.append(rows)
            if not self.rows.binned or self.settings.cumulative:
                if self.baseline_bin is None:
                    raise InputError(f"{self._name}: records need the bins' width; give --bin, such as --bin 1h")
                break
        else:
            seconds = [self.clock.axis(rows.micros, rows.absolute) // SECOND for rows in held]
            width = natural_width(np.concatenate(seconds)) if held else None
        if width or self.baseline_bin:
            self._set_clock(width or self.baseline_bin)
        return chain(held, parts)

    def place(self, rows: Any) -> tuple[Any, Ints]:
        """The rows within the dates, with their times on the clock's axis, and their bins."""
        self._written_times |= not rows.absolute.all()
        rows = rows._replace(micros=self.clock.axis(rows.micros, rows.absolute))
        inside = self.dates.holds(rows.micros)
        # A counter's neighbours outside the dates still tell what passed inside them.
        if not inside.all() and not self.settings.cumulative:
            self.account.take_back(OUTSIDE_DATES, np.count_nonzero(~inside))
            rows = take(rows, inside)
        return rows, self.clock.bins(rows.micros)

    def add(self, rows: Events | Readings, bins: Ints) -> None:
        if isinstance(rows, Events):
            self.tally.add(bins, rows.source, rows.destination, rows.weight)
            self.has_events = True
        else:
            self.readings.append(rows)
        if self.has_events and self.readings:
            raise InputError(f"{self._name}: records and totals cannot be read together; give one kind")
        if self.has_events and self.settings.cumulative:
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
        cells = self.pool.apply(cells, None)[0]
        self.note_pool()
        return merged(take(cells, cells.amount > 0))

    def totals(self, span: range | None = None) -> tuple[Floats, range]:
        """The readings by bin and meter, for the whole input or for the given bins."""
        readings, account = (
            join(self.readings),
            self.account if span is None else replace(self.account, dropped=self.account.dropped.copy()),
        )
        with blaming(self._name):
            span = span or self._totals_span(readings)
            check_size(span, len(self.rows.meters.names), self.clock)
            return totals.binned(
                readings, self.rows.meters.names, span, self.clock, account, self.settings.cumulative
            ), span

    def _totals_span(self, readings: Readings) -> range:
        times = readings.micros[self.dates.holds(readings.micros)]
        if not self.settings.cumulative:
            return self.dates.span(self.clock.bins(times), np.ones(len(times), int), self.account)
        # A poll on a bin's edge, or a little past it, only ends the bin before.
        span = self.dates.span(self.clock.bins(times + self.clock.step // 10), np.ones(len(times), int), self.account)
        last = span.stop - (not self.dates.later)
        return range(
            span.start,
            max(min(last, self.clock.bins(self.dates.until - 1) + 1) if self.dates.until else last, span.start + 1),
        )

    def observations(self, span: range | None = None) -> Observations:
        """The whole input, or the given bins, which are then taken out of the tally."""
        if self.readings:
            table, span = self.totals(span)
            with blaming(self._name):
                return observing.from_totals(table, self.rows.meters.names, span, self.clock, self.meters)
        cells = self.tally.pop(span.stop if span else np.inf)
        with blaming(self._name):
            whole, span = span is None, span or self.dates.span(cells.bin, cells.rows, self.account)
            check_size(span, 1, self.clock)
            cells, leaders = self.pool.apply(take(cells, (cells.bin >= span.start) & (cells.bin < span.stop)), span)
            if whole:
                self.note_pool()
            observations = observing.from_cells(
                cells, self.pool.kept, self.rows.nodes.names, span, self.clock, self.settings, self.meters
            )
        observations.pooled = leaders
        if self._written_times and self.clock.zone and self.clock.width <= HOUR:
            blurred = np.array([self.clock.cannot_be_told(bin_) for bin_ in span])
            observations = observing.unknown_in(observations, blurred) if blurred.any() else observations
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
