"""A live feed: observations as their bins close."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxnet.core.errors import InputError
from jaxnet.core.window.observations import Observations
from jaxnet.io.binning.span import STRAY
from jaxnet.io.reading import Reader
from jaxnet.io.rows import join, take

LATE = "late"
# A row this many bins ahead is believed only once further rows agree, as one wrong clock would close every bin.
_LEAP, _WITNESSES = 30, 5
# After a longer silence the feed was down: those bins are unknown, not empty.
_LONGEST_SILENCE = 1000
_KEPT_BINS = 20


class Feed:
    """A bin closes when a row arrives that is more than `grace` bins later, or the input ends."""

    def __init__(self, reader: Reader, grace: int = 0) -> None:
        if reader.settings.bin is None:
            raise InputError("a live feed needs the bins' width; give --bin, such as --bin 1m")
        # The poll that ends a counter's bin arrives in the next.
        self.reader, self.grace = reader, grace + reader.settings.cumulative
        self.newest: int | None = None
        self.next_bin = 0
        self.doubted: list[Any] = []

    def windows(self, source: Any) -> Iterator[Observations]:
        for batch in self.reader.rows.read(source):
            rows, bins = self.reader.place(batch)
            while len(bins):
                if self.newest is None:
                    opening = np.sort(bins[:_WITNESSES])
                    usual = opening[(len(opening) - 1) // 2]
                    self.newest = self.next_bin = int(opening[opening >= usual - _LONGEST_SILENCE][0])
                newest = np.maximum.accumulate(np.append(self.newest, bins))
                leaps = np.flatnonzero(bins > newest[:-1] + _LEAP)
                calm = int(leaps[0]) if len(leaps) else len(bins)
                if calm:
                    self._forget_doubted()
                    yield from self._accept(take(rows, slice(calm)))
                else:
                    yield from self._doubt(take(rows, slice(1)))
                rows, bins = take(rows, slice(calm or 1, None)), bins[calm or 1 :]
        self._forget_doubted()
        if self.newest is not None:
            yield from self._close(self.newest + 1 - self.reader.settings.cumulative)
        self.reader.note_pool()

    def _accept(self, rows: Any) -> Iterator[Observations]:
        bins = self.reader.clock.bins(rows.micros)
        newest = np.maximum.accumulate(np.append(self.newest or 0, bins))[1:]
        late = (bins < newest - self.grace) | (bins < self.next_bin)
        self.reader.account.take_back(LATE, np.count_nonzero(late))
        self.reader.add(take(rows, ~late), bins[~late])
        self.newest = int(newest[-1])
        yield from self._close(self.newest - self.grace)

    def _doubt(self, row: Any) -> Iterator[Observations]:
        self.doubted.append(row)
        if len(self.doubted) < _WITNESSES:
            return
        rows, self.doubted = join(self.doubted), []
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
        span, self.next_bin = range(self.next_bin, before), before
        yield self.reader.observations(span)
        if self.reader.readings:
            readings = join(self.reader.readings)
            self.reader.readings = [take(readings, self.reader.clock.bins(readings.micros) >= before - _KEPT_BINS)]
