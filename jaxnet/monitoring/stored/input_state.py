"""What the command line hands from one run of a monitor to the next, as the entries of a file, and back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxnet.core.results import Event
from jaxnet.io.binning.pooling import PoolMemory
from jaxnet.io.joins.carry import Carry, Segment
from jaxnet.io.rows.kinds import Events, MeterRows, Rows, join, take
from jaxnet.monitoring.progress import Progress
from jaxnet.monitoring.stored import schema
from jaxnet.monitoring.stored.incident_records import opening_from, opening_record
from jaxnet.monitoring.stored.progress_tables import progress_entries, progress_from
from jaxnet.monitoring.stored.schema import Entries, part, under


class Checkpoint(NamedTuple):
    """A monitor as it was before the bins that may be judged again."""

    progress: Progress
    pool_memory: PoolMemory


@dataclass
class Told:
    """What has been printed and sent, so that bins that are judged again repeat nothing."""

    until: float | None = None  # the end of the last bin that the command line judged, in seconds
    furthest: float | None = None  # and of the latest that it ever did
    open: dict[str, Event] = field(default_factory=dict)  # the `opened` event of each incident, by id
    # Of the bins that may be judged again, by their start in seconds: each verdict's outline, and its events'.
    verdicts: dict[str, str] = field(default_factory=dict)
    events: dict[str, list[str]] = field(default_factory=dict)
    is_withholding: bool = False  # whether events of those bins wait for them to be settled


@dataclass
class InputState:
    bin: str | None
    tz: str | None
    # The reading flags, as JSON values. None in a state from before they were kept.
    flags: dict[str, Any] | None = None
    pool_memory: PoolMemory = field(default_factory=dict)
    carry: Carry = field(default_factory=Carry)
    checkpoint: Checkpoint | None = None
    told: Told = field(default_factory=Told)
    outbox: dict[str, Any] = field(default_factory=dict)  # the events that wait to be delivered, as JSON values


def input_entries(inputs: InputState | None, progress: Entries) -> Entries:
    """`progress` has the entries of the monitor's own, from which a checkpoint differs little."""
    if inputs is None:
        return {"extra": {}}
    extra = {
        "bin": inputs.bin,
        "tz": inputs.tz,
        "pool": inputs.pool_memory,
        "flags": inputs.flags,
        "told": _told_record(inputs.told),
        "outbox": inputs.outbox,
        "carry": _carry_record(inputs.carry),
    }
    entries = {"extra": extra, **_row_entries(inputs.carry)}
    if inputs.checkpoint is not None:
        before = progress_entries(inputs.checkpoint.progress, with_model="model.bins" in progress)
        extra["checkpoint"] = {"pool": inputs.checkpoint.pool_memory, "has_model": "model.bins" in before}
        entries |= under("before", _differences(before, progress))
    return entries


def input_from(entries: Entries) -> InputState | None:
    """Raises KeyError or ValueError if an entry is missing or does not fit the others."""
    extra = entries["extra"]
    if not extra:
        return None
    # A run that was stopped in its first window has saved no pool.
    inputs = InputState(bin=extra["bin"], tz=extra["tz"], pool_memory=extra.get("pool", {}))
    if "carry" in extra:
        inputs.flags = extra["flags"]
        inputs.told = _told_from(extra["told"])
        inputs.outbox = extra["outbox"]
        inputs.carry = _carry_from(extra["carry"], entries)
    if "checkpoint" in extra:
        before = _restored(part("before", entries), entries)
        progress = progress_from(before, with_model=extra["checkpoint"]["has_model"])
        inputs.checkpoint = Checkpoint(progress, extra["checkpoint"]["pool"])
    return inputs


def _differences(before: Entries, now: Entries) -> Entries:
    """Bytes that have not changed become zeros, which take next to no room."""
    changed = {}
    for name, value in before.items():
        if isinstance(value, np.ndarray):
            changed[name] = _exclusive_or(value, now.get(name))
        elif name not in now or value != now[name]:
            changed[name] = value
    return changed


def _restored(differences: Entries, now: Entries) -> Entries:
    restored = {
        name: _exclusive_or(value, now.get(name)) if isinstance(value, np.ndarray) else value
        for name, value in differences.items()
    }
    # The model changes its lists in place, so the two must not share any.
    return {name: list(value) if isinstance(value, list) else value for name, value in now.items()} | restored


def _exclusive_or(array: np.ndarray, other: object) -> np.ndarray:
    """The array itself if the other is not of its shape and type."""
    if not isinstance(other, np.ndarray) or (other.shape, other.dtype) != (array.shape, array.dtype):
        return array
    mixed = np.frombuffer(array.tobytes(), np.uint8) ^ np.frombuffer(other.tobytes(), np.uint8)
    return mixed.view(array.dtype).reshape(array.shape)


def _told_record(told: Told) -> Entries:
    return {
        "until": told.until,
        "furthest": told.furthest,
        "open": [opening_record(event) for event in told.open.values()],
        "verdicts": told.verdicts,
        "events": told.events,
        "is_withholding": told.is_withholding,
    }


def _told_from(record: Entries) -> Told:
    return Told(
        until=record["until"],
        furthest=record["furthest"],
        open={event.incident: event for event in map(opening_from, record["open"])},
        verdicts=record["verdicts"],
        events=record["events"],
        is_withholding=record["is_withholding"],
    )


def _carry_record(carry: Carry) -> Entries:
    return {
        "sources": [[source, len(rows.micros)] for source, rows in carry.segments],
        "names": carry.names,
        "judged_digest": carry.judged_digest,
        "newest": carry.newest,
        "read_at": carry.read_at,
        "is_zoned": carry.is_zoned,
        "closed_by_clock": carry.closed_by_clock,
        "delay": carry.delay,
        "usual_rows": carry.usual_rows,
        "longest_gap": carry.longest_gap,
        "series": carry.series,
    }


def _row_entries(carry: Carry) -> Entries:
    if not carry.segments:
        return {}
    rows = join([segment.rows for segment in carry.segments])
    names = schema.CARRIED_RECORDS if isinstance(rows, Events) else schema.CARRIED_READINGS
    return dict(zip(names, rows[: len(names)], strict=True))


def _carry_from(record: Entries, entries: Entries) -> Carry:
    segments = []
    if record["sources"]:
        rows = _rows_from(entries, n_names=len(record["names"]))
        start = 0
        for source, length in record["sources"]:
            segments.append(Segment(source, take(rows, slice(start, start + length))))
            start += length
    return Carry(
        segments=segments,
        names=record["names"],
        judged_digest=record["judged_digest"],
        newest=record["newest"],
        read_at=record["read_at"],
        is_zoned=record["is_zoned"],
        closed_by_clock=record["closed_by_clock"],
        delay=record["delay"],
        usual_rows=record["usual_rows"],
        longest_gap=record["longest_gap"],
        series=record.get("series", {}),
    )


def _rows_from(entries: Entries, n_names: int) -> Rows:
    is_records = "carry.source" in entries
    form = schema.CARRIED_RECORDS if is_records else schema.CARRIED_READINGS
    schema.check(entries, form)
    columns = [entries[name] for name in form]
    numbers = columns[2:4] if is_records else columns[2:3]
    if np.max(numbers) >= n_names:
        raise ValueError("its rows do not fit its names")
    if not is_records:
        return MeterRows(*columns)
    micros, absolute, source, destination, weight = columns
    # An earlier run has counted these rows, and shared them among their bins.
    uncounted = np.zeros(len(micros), bool)
    return Events(micros, absolute, source, destination, weight, uncounted, duration=np.zeros(len(micros), np.int64))
