"""Bins as the columns of a chart, and values in those columns as SVG paths.

A path's x counts columns. Its y runs from 0 at the top to `HEIGHT` at the bottom.
"""

from itertools import groupby
from math import ceil, isnan
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats

# About the pixels of the tallest chart, so that whole numbers are precise enough.
HEIGHT = 200


class Label(NamedTuple):
    """Text on an axis."""

    place: float  # per cent from the left, or from the top
    text: str


class Columns(NamedTuple):
    """Equal groups of neighbouring bins. The last may be short."""

    bins: int
    bins_each: int

    @classmethod
    def at_most(cls, most: int, bins: int) -> "Columns":
        return cls(bins, ceil(bins / most))

    @property
    def width(self) -> float:
        return self.bins / self.bins_each

    def lowest(self, values: Floats) -> Floats:
        return np.fmin.reduceat(values, self._starts)

    def highest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values, self._starts)

    def mean(self, values: Floats) -> Floats:
        """Of the known values, or NaN where there is none."""
        known = ~np.isnan(values)
        counts = np.add.reduceat(known.astype(float), self._starts)
        return np.add.reduceat(np.where(known, values, 0.0), self._starts) / np.where(counts > 0, counts, np.nan)

    @property
    def _starts(self) -> range:
        return range(0, self.bins, self.bins_each)


def line(heights: Floats) -> str:
    """A step across each column, at a share of the chart's height. NaN leaves a gap."""
    return "".join(f"M{start} {ys[0]}{_steps(ys, 1)}" for start, ys in _stretches(heights))


def area(lows: Floats, highs: Floats) -> str:
    """What lies between two such lines."""
    unknown = np.isnan(lows + highs)
    bottoms = _stretches(np.where(unknown, np.nan, lows))
    tops = _stretches(np.where(unknown, np.nan, highs))
    return "".join(
        f"M{start} {top[0]}{_steps(top, 1)}V{bottom[-1]}{_steps(bottom[::-1], -1)}Z"
        for (start, top), (_, bottom) in zip(tops, bottoms, strict=True)
    )


def _stretches(heights: Floats) -> list[tuple[int, list[int]]]:
    """The first column and the y values of each run of known heights."""
    stretches = []
    start = 0
    for unknown, group in groupby((HEIGHT * (1 - heights)).tolist(), isnan):
        ys = list(group)
        if not unknown:
            stretches.append((start, [round(y) for y in ys]))
        start += len(ys)
    return stretches


def _steps(ys: list[int], direction: int) -> str:
    """The path on from the first y, rightwards or leftwards."""
    steps = [f"V{y}h{direction * len(list(level))}" for y, level in groupby(ys)]
    return "".join(steps).removeprefix(f"V{ys[0]}")
