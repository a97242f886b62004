"""What a sample shows of its input."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.core.clock import DAY, parse_width, parse_zone
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath
from jaxnet.io.account import OUTSIDE_DATES, Account
from jaxnet.io.binning.clock import Clock
from jaxnet.io.binning.polls.cautions import only_rises
from jaxnet.io.binning.polls.repeats import distinct
from jaxnet.io.binning.span import Dates
from jaxnet.io.columns.times import SECOND
from jaxnet.io.columns.twins import warn_of_twins
from jaxnet.io.inspection import widths
from jaxnet.io.inspection.sampling import Sample, sample_of
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, counted, take
from jaxnet.io.settings import Settings
from jaxnet.io.sources.inputs import blaming

_MICROSECOND = timedelta(microseconds=1)


class Gap(NamedTuple):
    """Consecutive bins with no rows."""

    start: datetime
    bins: int


@dataclass(frozen=True)
class Findings:
    """`last`, and so the bins, are of the whole input. The names and the gaps are those of the sample."""

    sample: Sample
    settings: Settings  # with the bin and --cumulative that suit the data
    width: timedelta
    first: datetime
    last: datetime
    is_last_known: bool  # or else estimated
    n_bins: int
    names: list[str]  # of the nodes or meters, those with the most rows first
    gaps: list[Gap]
    obstacle: str | None  # why the rows cannot be binned as they are

    @property
    def is_totals(self) -> bool:
        return isinstance(self.sample.rows, MeterRows)


def inspect(data: Sequence[FilePath], settings: Settings) -> Findings:
    sample = sample_of(data, settings)
    reader = sample.reader
    warn_of_twins(reader.nodes.names, reader.account)
    if isinstance(sample.rows, Events):
        settings = replace(settings, cumulative=False)
    elif only_rises(take(sample.rows, np.lexsort((sample.rows.micros, sample.rows.meter)))):
        settings = replace(settings, cumulative=True)
    days = Clock(DAY, parse_zone(settings.tz), Account())
    with blaming(data[0]):
        rows = _within_period(sample.rows, settings, days, reader.account)
    times = days.axis(rows.micros, rows.absolute)
    first = int(times.min())
    last, is_last_known = _last_time(sample, times, Dates(settings, days))
    width = parse_width(settings.bin) if settings.bin else _width(sample, rows._replace(micros=times), last, settings)
    clock = Clock(width, days.zone, Account())
    return Findings(
        sample=sample,
        settings=settings,
        width=width,
        first=_as_written(first),
        last=_as_written(last),
        is_last_known=is_last_known,
        n_bins=max(last // clock.step - first // clock.step + (not settings.cumulative), 1),
        names=_by_rows(rows, (reader.nodes if isinstance(rows, Events) else reader.meters).names),
        gaps=_gaps(rows, clock, is_counters=settings.cumulative),
        obstacle=_obstacle(rows, reader.meters.names, clock, settings) if isinstance(rows, MeterRows) else None,
    )


def _obstacle(rows: MeterRows, names: list[str], clock: Clock, settings: Settings) -> str | None:
    placed = rows._replace(
        micros=clock.axis(rows.micros, rows.absolute), second_pass=clock.second_pass(rows.micros, rows.absolute)
    )
    try:
        distinct(placed, names, Account(), settings.cumulative, clock)
    except InputError as error:
        return str(error)
    return None


def _within_period(rows: Rows, settings: Settings, days: Clock, account: Account) -> Rows:
    """Without the rows outside the dates, or so far from the rest that any bin would leave them out."""
    dates = Dates(settings, days)
    times = days.axis(rows.micros, rows.absolute)
    inside = dates.holds(times)
    account.take_back(OUTSIDE_DATES, np.count_nonzero(~inside & counted(rows)))
    if not inside.any():
        dates.later = False  # so that the span is refused, and not taken as one with no traffic
    bins = days.bins(times)
    span = dates.span(bins[inside], counted(rows)[inside].astype(int), account)
    return take(rows, inside & (bins >= span.start) & (bins < span.stop))


def _last_time(sample: Sample, times: Ints, dates: Dates) -> tuple[int, bool]:
    first, last = int(times.min()), int(times.max())
    if sample.is_whole:
        return last, True
    if sample.last_rows is not None:
        last = max(last, int(dates.clock.axis(sample.last_rows.micros, sample.last_rows.absolute).max()))
    elif sample.share and _is_in_order(times):
        last = first + int((last - first) / sample.share)
    return min(last, dates.until or last), sample.last_rows is not None


def _is_in_order(times: Ints) -> bool:
    """Roughly, as a log is. Rows that are sorted by something else have shown their whole period already."""
    earlier, later = np.array_split(times, 2)
    return len(later) > 0 and bool(np.quantile(earlier, 0.75) <= np.quantile(later, 0.25))


def _width(sample: Sample, rows: Rows, last: int, settings: Settings) -> timedelta:
    if isinstance(rows, MeterRows):
        return widths.for_readings(rows, settings.cumulative)
    if sample.reader.binned and (spacing := widths.own_spacing(rows.micros)):
        return spacing
    first = int(rows.micros.min())
    seconds = max((int(rows.micros.max()) - first) / SECOND, 1)
    return widths.for_records(rows, np.count_nonzero(rows.counted) / seconds, (last - first) * _MICROSECOND)


def _as_written(axis: int) -> datetime:
    """To the second, and within the years that a date can have."""
    latest = (datetime.max - datetime(1970, 1, 1)) // _MICROSECOND
    return datetime(1970, 1, 1) + timedelta(seconds=min(axis, latest) // SECOND)


def _by_rows(rows: Rows, names: list[str]) -> list[str]:
    counts = np.bincount(np.append(rows.source, rows.destination) if isinstance(rows, Events) else rows.meter)
    return [names[number] for number in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]


def _gaps(rows: Rows, clock: Clock, *, is_counters: bool) -> list[Gap]:
    """A poll belongs to the edge that it is nearest to."""
    times = clock.axis(rows.micros, rows.absolute) + (clock.step // 2 if is_counters else 0)
    bins = np.unique(clock.bins(times))
    missing = np.diff(bins) - 1
    return [Gap(clock.start(int(bins[at]) + 1), int(missing[at])) for at in np.flatnonzero(missing)]
