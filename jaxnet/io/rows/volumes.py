"""A flow's bytes or packets in each direction, and how long they took, for --volume."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.io.account import Account
from jaxnet.io.columns.numbers import NumberReader, Numbers
from jaxnet.io.columns.times import SECOND, TimeReader, Times
from jaxnet.io.rows.kinds import Events, join, take
from jaxnet.io.rows.sieve import Sieve
from jaxnet.io.rows.sightings import Sightings, Stretches
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import Column, plain, text

SEEN_TWICE = "seen twice"
_DAY = 86_400 * SECOND
# Just under the 49.7 days that a flow seems to last when NetFlow's 32-bit clock of milliseconds has wrapped.
_LONGEST_DAYS = 45
_HASH_MIXER = np.uint64(0x100000001B3)  # the prime of the 64-bit FNV hash


class Volumes(NamedTuple):
    """For each row of a batch."""

    sent: Floats
    replied: Floats
    bad: Bools  # a size or the sampling rate is not a number, or is negative
    has_size: Bools
    duration: Ints  # microseconds
    has_wrong_duration: Bools


class VolumeReader:
    """Reads one file's volumes, with that file's readers of times and numbers."""

    def __init__(self, account: Account, times: TimeReader, numbers: NumberReader, sightings: Sightings) -> None:
        self._account = account
        self._times = times
        self._numbers = numbers
        self._sightings = sightings

    def parse(self, batch: Batch, volume: str, start: Times) -> Volumes:
        """May raise Undecided. A size that is unset is 0."""
        flow = batch.layout.flow
        sent, replied, both, sampling = (self._first(batch, names) for names in (*flow.size(volume), flow.sampling))
        forward = np.where(np.isnan(sent.values), both.values - np.nan_to_num(replied.values), sent.values)
        backward = np.where(np.isnan(replied.values), both.values - forward, replied.values)
        rate = np.where(sampling.values > 0, sampling.values, 1.0)  # 0 means that the exporter did not say
        duration = self._duration(batch, start)
        is_wrong = (duration < 0) | (duration > _LONGEST_DAYS * _DAY)
        with np.errstate(over="ignore"):
            scaled = np.fmax([forward, backward], 0) * rate
        return Volumes(
            sent=scaled[0],
            replied=scaled[1],
            bad=sent.bad | replied.bad | both.bad | sampling.bad | np.isinf(scaled).any(axis=0),
            has_size=~(np.isnan(forward) & np.isnan(backward)),
            duration=np.rint(np.where(is_wrong, 0, duration)).astype(np.int64),
            has_wrong_duration=is_wrong,
        )

    def _first(self, batch: Batch, names: tuple[str, ...]) -> Numbers:
        """For each row, the first number in these columns."""
        values = np.full(batch.n_rows, np.nan)
        bad = np.zeros(batch.n_rows, bool)
        for column in _filled_columns(batch, names):
            numbers = self._numbers.read(column)
            bad |= np.isnan(values) & (numbers.bad | (numbers.values < 0))
            values = np.where(np.isnan(values), numbers.values, values)
        return Numbers(values, bad)

    def _duration(self, batch: Batch, start: Times) -> Floats:
        """In microseconds: 0 where the row gives none, and negative where it cannot be read."""
        flow = batch.layout.flow
        given = self._first(batch, flow.duration)
        with np.errstate(over="ignore"):
            duration = given.values * (SECOND / flow.ticks_per_second)
        for column in _filled_columns(batch, flow.end) if np.isnan(duration).any() else ():
            end = self._times.read(column)
            # Some exporters write the start of 1970, in their own zone, for a flow that has no end.
            has_end = end.valid & ((end.micros > _DAY) | (end.micros >= start.micros))
            duration = np.where(np.isnan(duration) & has_end, end.micros - start.micros, duration)
        return np.where(np.isnan(duration), np.where(given.bad, -1.0, 0.0), duration)

    def drop_repeats(self, batch: Batch, start: Times, volumes: Volumes, sieve: Sieve) -> None:
        layout = batch.layout
        reporters = [batch.columns[name] for name in layout.flow.reporter if name in batch.columns]
        if not reporters:
            return
        # The ends are taken as written, since --prefix gives many hosts one number.
        flows = _filled_columns(batch, (*layout.source, *layout.destination, *layout.flow.ports))
        rows = Stretches(
            flow=self._hashed(flows, batch.n_rows),
            reporter=self._hashed(reporters, batch.n_rows),
            start=start.micros,
            end=start.micros + volumes.duration,
        )
        # A row with no traffic must not silence another reporter's.
        weighed = sieve.kept & (volumes.sent + volumes.replied > 0)
        is_repeat = np.zeros(batch.n_rows, bool)
        is_repeat[weighed] = self._sightings.repeats(take(rows, weighed), self._account)
        sieve.drop(SEEN_TWICE, is_repeat)

    def _hashed(self, columns: Iterable[Column], n_rows: int) -> Ints:
        """Of each row's cells in order. An empty cell is passed over, so that it equals an absent column."""
        hashes = np.zeros(n_rows, np.uint64)
        for column in columns:
            coded = plain(column).dictionary_encode(null_encoding="encode")
            distinct = text(coded.dictionary, self._account).to_numpy(zero_copy_only=False)
            cell = coded.indices.to_numpy()
            mixed = hashes * _HASH_MIXER + pd.util.hash_array(distinct, categorize=False)[cell]
            hashes = np.where((distinct == "")[cell], hashes, mixed)
        return hashes

    def in_both_directions(self, rows: Events, volumes: Volumes, kept: Bools) -> Events:
        """An event for what each kept row's source sent, and after it another for any reply."""
        if (volumes.has_wrong_duration & kept).any():
            self._account.warn(
                f"Some flows' durations are unreadable, negative or over {_LONGEST_DAYS} days; "
                "all their traffic went to the bin where they start."
            )
        forward = rows._replace(weight=volumes.sent, duration=volumes.duration)
        backward = forward._replace(
            source=rows.destination, destination=rows.source, weight=volumes.replied, counted=np.zeros(len(kept), bool)
        )
        row, is_reply = np.nonzero(np.column_stack([kept, kept & (volumes.replied > 0)]))
        return take(join([forward, backward]), row + is_reply * len(kept))


def _filled_columns(batch: Batch, names: Iterable[str]) -> list[Column]:
    columns = [batch.columns[name] for name in names if name in batch.columns]
    return [column for column in columns if column.null_count < len(column)]
