"""A live feed: observations as their bins close."""

from collections.abc import Iterator

import numpy as np

from jaxnet.core.arrays import Ints
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath
from jaxnet.core.window.observations import Observations
from jaxnet.io.binning.span import STRAY
from jaxnet.io.reading import Reader
from jaxnet.io.rows.kinds import Rows, join, take

LATE = "late"
# These are all judgements.
# A row this many bins ahead is believed only once further rows agree, as one wrong clock would close every bin.
_LEAP = 30
_WITNESSES = 5
# After a silence of more bins than this the feed was down: those bins are unknown, not empty.
_LONGEST_SILENCE = 1000
# Meters' rows are kept for this many closed bins, as they show a meter's usual spacing and traffic.
_KEPT_BINS = 20


class Feed:
    """A bin closes when a row arrives that is more than `grace` bins later, or the input ends."""

    def __init__(self, reader: Reader, grace: int = 0) -> None:
        if reader.settings.bin is None:
            raise InputError("a live feed needs the bins' width; give --bin, such as --bin 1m")
        self.reader = reader
        # The poll that ends a counter's bin arrives in the next.
        self._lag = 1 if reader.settings.cumulative else 0
        self.grace = grace + self._lag
        self.newest: int | None = None  # the latest bin that a believed row fell in
        self.next_bin = 0  # the first that is still open
        self.doubted: list[Rows] = []

    def windows(self, source: FilePath) -> Iterator[Observations]:
        for batch in self.reader.rows.read(source):
            yield from self._take_in(*self.reader.place(batch))
        self._forget_doubted()
        if self.newest is not None:
            yield from self._close(self.newest + 1 - self._lag)
        self.reader.note_pool()

    def _take_in(self, rows: Rows, bins: Ints) -> Iterator[Observations]:
        """Accept the rows up to each leap in time, and doubt the one that leaps."""
        while len(bins):
            if self.newest is None:
                self.newest = self.next_bin = _first_bin(bins)
            newest = np.maximum.accumulate(np.append(self.newest, bins))
            leaps = np.flatnonzero(bins > newest[:-1] + _LEAP)
            used = int(leaps[0]) if len(leaps) else len(bins)
            if used:
                self._forget_doubted()
                yield from self._accept(take(rows, slice(used)))
            else:
                used = 1
                yield from self._doubt(take(rows, slice(used)))
            rows = take(rows, slice(used, None))
            bins = bins[used:]

    def _accept(self, rows: Rows) -> Iterator[Observations]:
        bins = self.reader.clock.bins(rows.micros)
        newest = np.maximum.accumulate(np.append(self.newest or 0, bins))[1:]
        late = (bins < newest - self.grace) | (bins < self.next_bin)
        self.reader.account.take_back(LATE, np.count_nonzero(late))
        self.reader.add(take(rows, ~late), bins[~late])
        self.newest = int(newest[-1])
        yield from self._close(self.newest - self.grace)

    def _doubt(self, row: Rows) -> Iterator[Observations]:
        self.doubted.append(row)
        if len(self.doubted) < _WITNESSES:
            return
        rows = join(self.doubted)
        self.doubted = []
        bins = self.reader.clock.bins(rows.micros)
        agree = np.abs(bins - np.median(bins)) <= _LONGEST_SILENCE
        self.reader.account.take_back(STRAY, np.count_nonzero(~agree))
        first = int(bins[agree].min())
        if self.newest is not None and first - self.newest > _LONGEST_SILENCE:
            yield from self._close(self.newest + 1)
            self.newest = self.next_bin = first
        yield from self._accept(take(rows, agree))

    def _forget_doubted(self) -> None:
        self.reader.account.take_back(STRAY, len(self.doubted))
        self.doubted = []

    def _close(self, before: int) -> Iterator[Observations]:
        if before <= self.next_bin:
            return
        span = range(self.next_bin, before)
        self.next_bin = before
        yield from self.reader.windows(span)
        if self.reader.readings:
            readings = join(self.reader.readings)
            self.reader.readings = [take(readings, self.reader.clock.bins(readings.micros) >= before - _KEPT_BINS)]


def _first_bin(bins: Ints) -> int:
    """The earliest of the opening rows' bins, but for any that lies far before their median."""
    opening = np.sort(bins[:_WITNESSES])
    median = opening[(len(opening) - 1) // 2]
    return int(opening[opening >= median - _LONGEST_SILENCE][0])
