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


class MeterRows(NamedTuple):
    """What meters showed. The first two fields are those of `Times`."""

    micros: Ints
    absolute: Bools
    meter: Ints
    value: Floats
    counter: Ints  # the value as an exact unsigned integer, under --cumulative
    uptime: Floats


Rows: TypeAlias = Events | MeterRows
Columns = TypeVar("Columns", bound=NamedTuple)


def take(rows: Columns, which: Bools | Ints | slice) -> Columns:
    return rows._make(column[which] for column in rows)


def join(parts: Sequence[Columns]) -> Columns:
    return parts[0]._make(map(np.concatenate, zip(*parts, strict=True)))
