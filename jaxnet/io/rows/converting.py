"""One file's batches to events or to meters' rows."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxnet.core.arrays import Bools, Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.io.account import BAD_NUMBER, MISSING_END, Account
from jaxnet.io.columns.names import MISSING, OUTSIDE, UNKNOWN_PLACE, Names
from jaxnet.io.columns.numbers import NumberReader
from jaxnet.io.columns.regions import Regions
from jaxnet.io.columns.times import TimeReader, Times
from jaxnet.io.rows.kinds import Events, Rows, take
from jaxnet.io.rows.metering import Metering
from jaxnet.io.rows.sieve import RowChoice, Sieve, sift
from jaxnet.io.rows.sightings import Sightings
from jaxnet.io.rows.volumes import VolumeReader, Volumes
from jaxnet.io.settings import Settings
from jaxnet.io.sources.batch import Batch
from jaxnet.io.sources.cells import Column, text


class Parsed(NamedTuple):
    """The parts of a batch that may have more than one reading."""

    times: Times
    values: Floats
    bad_value: Bools
    volumes: Volumes | None = None


class Converter:
    """Holds what is settled once for a whole file: the order of day and month, and the decimal mark."""

    def __init__(
        self,
        first: Batch,
        settings: Settings,
        account: Account,
        *,
        nodes: Names,
        meters: Names,
        regions: Regions | None,
        keep: RowChoice | None,
        sightings: Sightings | None = None,
    ) -> None:
        if first.layout.coordinates and regions is None:
            raise InputError("gives places as coordinates; name the areas with --regions FILE.geojson and --region-key")
        if settings.volume and not first.layout.volume:
            raise InputError("holds totals or counts, and no flows; leave out --volume")
        self._account = account
        self._nodes = nodes
        self._regions = regions
        self._keep = keep
        self._times = TimeReader(account, settings.dayfirst, first.layout.dayfirst, first.layout.epoch_seconds)
        self._numbers = NumberReader(account, settings.decimal, first.delimiter)
        self._metering = Metering(settings, account, meters, self._numbers)
        self._volumes = VolumeReader(account, self._times, self._numbers, sightings or Sightings())
        self._has_sizes: bool | None = None  # None unless a flow's size is summed
        self._rows_given = 0
        self._rows_in_footers = 0

    def stop_waiting(self) -> None:
        """No later row will show the order of day and month."""
        self._times.settle()

    def finish(self) -> None:
        """Say what only the whole file shows."""
        if self._has_sizes is False:
            self._account.warn("No row of a file has the size that is summed, so each counted as 0.")
        if self._rows_in_footers > self._rows_given:
            self._account.warn(
                f"The summary counts {self._rows_in_footers:,} flows for {self._rows_given:,} row(s), so the rows are "
                "aggregated or only the largest, yet each counted as 1. Give --volume bytes, or export every flow."
            )

    def convert(self, batch: Batch) -> Rows:
        return self.rows(batch, self.parse(batch))

    def parse(self, batch: Batch) -> Parsed:
        """May raise Undecided. It counts no rows, so it can be tried again."""
        layout = batch.layout
        times = self._times.read(self._first_filled(batch, layout.time), batch.columns.get(layout.time_of_day or ""))
        if layout.volume:
            volumes = self._volumes.parse(batch, layout.volume, times)
            self._note_sizes(volumes.has_size)
            return Parsed(times, volumes.sent, volumes.bad, volumes)
        if layout.count is None:
            return Parsed(times, np.ones(batch.n_rows), np.zeros(batch.n_rows, bool))
        values, bad = self._numbers.read(batch.columns.get(layout.count, pa.nulls(batch.n_rows, pa.float64())))
        if layout.kind == "totals":
            return Parsed(times, values, bad)
        if layout.count in layout.flow.sizes:  # a flow that carried nothing may leave its size unset
            self._note_sizes(~np.isnan(values))
            values = np.nan_to_num(values)
        return Parsed(times, values, bad | ~(values >= 0))

    def _note_sizes(self, has_size: Bools) -> None:
        self._has_sizes = self._has_sizes or bool(has_size.any())

    def rows(self, batch: Batch, parsed: Parsed) -> Rows:
        layout = batch.layout
        for note in layout.notes:
            self._account.warn(note)
        if layout.rows_in_footer and not layout.count and not layout.volume:
            self._rows_in_footers += layout.rows_in_footer(batch.footer)
            self._rows_given += batch.n_rows
        sieve = sift(batch, parsed.times.valid, self._keep, self._account)
        if layout.kind == "totals":
            return self._metering.rows(batch, parsed.times, parsed.values, parsed.bad_value, sieve)
        return self._events(batch, parsed, sieve)

    def _events(self, batch: Batch, parsed: Parsed, sieve: Sieve) -> Events:
        layout = batch.layout
        source = self._ends(batch, layout.source)
        destination = self._ends(batch, layout.destination)
        reasons = {
            MISSING: "no position" if layout.coordinates else MISSING_END,
            UNKNOWN_PLACE: "unknown zone",
            OUTSIDE: "outside the regions",
        }
        for code, reason in reasons.items():
            sieve.drop(reason, (source == code) | (destination == code))
        sieve.drop(BAD_NUMBER, parsed.bad_value)
        sieve.drop("self-loop", source == destination)
        times = parsed.times
        if parsed.volumes:
            self._volumes.drop_repeats(batch, times, parsed.volumes, sieve)
        n_kept = int(np.count_nonzero(sieve.kept))
        self._account.kept += n_kept
        events = Events(
            micros=times.micros,
            absolute=times.absolute,
            source=source,
            destination=destination,
            weight=parsed.values,
            counted=sieve.kept,
            duration=np.zeros(batch.n_rows, np.int64),
        )
        if parsed.volumes:
            return self._volumes.in_both_directions(events, parsed.volumes, sieve.kept)
        return events if n_kept == batch.n_rows else take(events, sieve.kept)

    def _ends(self, batch: Batch, columns: tuple[str, ...]) -> Ints:
        """Each row's node, or the negative code that says why it has none."""
        layout = batch.layout
        if layout.coordinates and self._regions:
            degrees = NumberReader(self._account, decimal=None, delimiter=None)
            longitude, latitude = (degrees.read(batch.columns[name]).values for name in columns)
            nodes = np.array([*map(self._nodes.number, self._regions.names), OUTSIDE], np.int32)
            no_position = np.nan_to_num(longitude * latitude) == 0
            return np.where(no_position, MISSING, nodes[self._regions.locate(longitude, latitude)])
        codes = dict.fromkeys(["", *sorted(layout.unset)], MISSING)
        codes |= {zone + tail: UNKNOWN_PLACE for zone in sorted(layout.unknown_places) for tail in ("", ".0")}
        return self._nodes.numbers(self._first_filled(batch, columns), self._account, codes, layout.escaped)

    def _first_filled(self, batch: Batch, names: tuple[str, ...]) -> Column:
        """For each row, the first of these columns' cells that is not empty."""
        columns = [batch.columns[name] for name in names if name in batch.columns]
        if len(columns) == 1:
            return columns[0]
        strings = [text(column, self._account) for column in columns]
        return pc.coalesce(*(pc.if_else(pc.equal(cells, ""), pa.scalar(None, pa.string()), cells) for cells in strings))
