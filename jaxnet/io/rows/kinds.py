"""The two kinds of row, each held as columns of equal length."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from jaxnet.core.arrays import Bools, Floats, Ints


class Events(NamedTuple):
    """Traffic from one node to another. The first two fields are those of `Times`."""

    micros: Ints
    absolute: Bools
    source: Ints
    destination: Ints
    weight: Floats
    counted: Bools  # a row of the input may give several events, of which one stands for it in the account
    duration: Ints  # microseconds over which the weight is yet to be shared


class MeterRows(NamedTuple):
    """What meters showed. The first two fields are those of `Times`."""

    micros: Ints
    absolute: Bools
    meter: Ints
    value: Floats
    counter: Ints  # the value as an exact unsigned integer, under --cumulative
    uptime: Floats
    second_pass: Bools  # of an hour that the clock repeats, where the axis is local time and so cannot show it

    @classmethod
    def of_amounts(cls, micros: Ints, absolute: Bools, meter: Ints, value: Floats) -> "MeterRows":
        """Readings that are no counters."""
        size = len(micros)
        return cls(
            micros,
            absolute,
            meter=meter,
            value=value,
            counter=np.zeros(size, np.uint64),
            uptime=np.full(size, np.nan),
            second_pass=np.zeros(size, bool),
        )


Rows: TypeAlias = Events | MeterRows
Columns = TypeVar("Columns", bound=NamedTuple)


def counted(rows: Rows) -> Bools:
    """Which entries stand for a row of the input."""
    return rows.counted if isinstance(rows, Events) else np.ones(len(rows.micros), bool)


def take(rows: Columns, which: Bools | Ints | slice) -> Columns:
    return rows._make(column[which] for column in rows)


def join(parts: Sequence[Columns]) -> Columns:
    return parts[0]._make(map(np.concatenate, zip(*parts, strict=True)))
