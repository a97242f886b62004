"""The rows whose bins are not yet settled, source by source, with each row once."""

from collections.abc import Callable
from hashlib import sha256

import numpy as np

from jaxnet.core.arrays import Bools, Ints
from jaxnet.io.columns.names import Names
from jaxnet.io.joins.carry import Segment
from jaxnet.io.joins.overlap import repeated
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, join, take

# So many rows from before the open bins show whether the next run's source has the same past. A judgement.
_CONTEXT_ROWS = 16

RowTest = Callable[[Rows], Bools]


class RecentRows:
    """`carried` are from earlier runs, and `own` from this one's sources."""

    def __init__(self, carried: list[Segment]) -> None:
        self.carried = carried
        self._own: dict[str, list[Rows]] = {}
        self.n_own = 0

    def copy(self) -> "RecentRows":
        twin = RecentRows(self.carried)
        for source, rows in self.own:
            twin.add(source, rows)
        return twin

    def add(self, source: str, rows: Rows) -> None:
        if self.carried and type(self.carried[0].rows) is not type(rows):
            self.carried = []  # records after totals, or the reverse
        if len(rows.micros):
            self._own.setdefault(source, []).append(rows)
            self.n_own += len(rows.micros)

    @property
    def own(self) -> list[Segment]:
        self._own = {source: [join(parts)] if len(parts) > 1 else parts for source, parts in self._own.items()}
        return [Segment(source, rows) for source, [rows] in self._own.items()]

    def _set_own(self, segments: list[Segment]) -> None:
        self._own = {source: [rows] for source, rows in _filled(segments)}
        self.n_own = sum(len(rows.micros) for _, rows in segments)

    def drop_repeats(self) -> None:
        """Take out of the carried rows those that this run has read again."""
        for source, rows in self.own if self.carried else []:
            remaining = []
            for earlier in self.carried:
                later = Segment(source, take(rows, rows.micros >= earlier.rows.micros.min()))
                remaining.append(earlier._replace(rows=take(earlier.rows, ~repeated(earlier, later))))
            self.carried = _filled(remaining)

    def all(self) -> Rows | None:
        parts = [rows for _, rows in [*self.carried, *self.own]]
        return join(parts) if parts else None

    def take_out(self, test: RowTest, *, own: bool = True, carried: bool = False) -> list[Rows]:
        removed = []

        def without(segments: list[Segment]) -> list[Segment]:
            kept = []
            for source, rows in segments:
                which = test(rows)
                removed.append(take(rows, which))
                kept.append(Segment(source, take(rows, ~which)))
            return _filled(kept)

        if own:
            self._set_own(without(self.own))
        if carried:
            self.carried = without(self.carried)
        return removed

    def forget_before(self, time: int) -> None:
        """But for the last few rows of each source that goes on past that time, or else of the latest source."""
        segments = [*self.carried, *self.own]
        latest = max((rows.micros.max() for _, rows in segments), default=time)

        def trimmed(segment: Segment) -> Segment:
            micros = segment.rows.micros
            kept = micros >= time
            if micros.max() >= min(time, latest):
                earlier = np.flatnonzero(~kept)
                kept[earlier[np.argsort(micros[earlier], kind="stable")[-_CONTEXT_ROWS:]]] = True
            return segment._replace(rows=take(segment.rows, kept))

        self.carried = _filled(list(map(trimmed, self.carried)))
        self._set_own(list(map(trimmed, self.own)))

    def renumber(self, numbers: Ints) -> None:
        self.carried = [renumbered(segment, numbers) for segment in self.carried]
        self._set_own([renumbered(segment, numbers) for segment in self.own])


def _filled(segments: list[Segment]) -> list[Segment]:
    return [segment for segment in segments if len(segment.rows.micros)]


def numbers_in(segments: list[Segment]) -> Ints:
    """Of the nodes or meters that they name."""
    columns = [rows[2:4] if isinstance(rows, Events) else [rows.meter] for _, rows in segments]
    return np.unique(np.concatenate([np.zeros(0, np.int32), *(column for pair in columns for column in pair)]))


def renumbered(segment: Segment, numbers: Ints) -> Segment:
    rows = segment.rows
    numbers = numbers.astype(np.int32)
    if isinstance(rows, MeterRows):
        return segment._replace(rows=rows._replace(meter=numbers[rows.meter]))
    return segment._replace(rows=rows._replace(source=numbers[rows.source], destination=numbers[rows.destination]))


def numbered_by(names: Names, given: list[str]) -> Ints:
    return np.array([names.number(name) for name in given], np.int32)


def digest(rows: Rows | None) -> str:
    """The same for the same rows, whatever their order and the numbers of their names."""
    if rows is None or not len(rows.micros):
        return ""
    values = rows.weight if isinstance(rows, Events) else np.nan_to_num(rows.value, nan=-1.0)
    return sha256(np.sort(rows.micros).tobytes() + np.sort(values).tobytes()).hexdigest()
