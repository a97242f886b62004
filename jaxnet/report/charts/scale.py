"""An axis on which a flood leaves room for ordinary traffic."""

from math import floor, log10
from typing import NamedTuple

import numpy as np

from jaxnet.core.arrays import Floats
from jaxnet.report.charts.shapes import Label

# These were chosen by judgement, in a browser.
_ORDINARY_QUANTILE = 0.95  # of the ordinary values, this share fits the linear part
_HEADROOM = 1.15  # the room above those, and above the peak
_FLOOD = 3  # a peak this many times higher than the linear part gets a logarithmic part
_LINEAR_SHARE = 0.65  # of the height, when there is such a part
_NEAR_ZERO = 0.6  # an axis whose bottom is above this share of its top need not start at 0
# Traffic is counted, so less than one a bin needs no room of its own.
_LOWEST_KNEE = 1.0

_ROUND_NUMBERS = (1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10)  # whose halves are round too
_PREFIXES = ("", "k", "M", "G", "T", "P")  # of the SI


class Scale(NamedTuple):
    """Linear from `bottom` to `knee`, and logarithmic from there to `top` if that is higher."""

    bottom: float
    knee: float
    top: float

    @classmethod
    def fitting(cls, values: Floats, ordinary: Floats) -> "Scale":
        """One that holds all the values, and keeps most of its height for the ordinary ones. NaN is passed over."""
        values = values[~np.isnan(values)]
        ordinary = ordinary[~np.isnan(ordinary)]
        peak = float(values.max(initial=0.0))
        if peak == 0:
            return cls(0.0, _LOWEST_KNEE, _LOWEST_KNEE)
        usual_top = float(np.quantile(ordinary, _ORDINARY_QUANTILE, method="lower")) if len(ordinary) else 0.0
        knee = _round_up(max(_HEADROOM * usual_top, _LOWEST_KNEE))
        if usual_top > 0 and peak > _FLOOD * knee:
            return cls(0.0, knee, _round_up(_HEADROOM * peak))
        least = float(values.min())
        if _NEAR_ZERO * peak < least < peak:
            # A step no finer than the peak's second digit keeps the labels short.
            step = 10.0 ** max(floor(log10(peak - least)), floor(log10(peak)) - 1)
            top = step * (peak // step + 1)
            return cls(step * (least // step), top, top)
        top = _round_up(_HEADROOM * peak)
        return cls(0.0, top, top)

    @property
    def linear_share(self) -> float:
        return _LINEAR_SHARE if self.top > self.knee else 1.0

    def heights(self, values: Floats) -> Floats:
        """As shares of the chart's height."""
        values = values.clip(self.bottom, self.top)
        heights = self.linear_share * (np.minimum(values, self.knee) - self.bottom) / (self.knee - self.bottom)
        if self.top > self.knee:
            above = np.log(np.maximum(values, self.knee) / self.knee) / np.log(self.top / self.knee)
            heights += (1 - self.linear_share) * above
        return heights

    def labels(self) -> list[Label]:
        values = sorted({self.bottom, (self.bottom + self.knee) / 2, self.knee, self.top})
        heights = self.heights(np.array(values)).tolist()
        return [Label(100 * (1 - height), brief(value)) for value, height in zip(values, heights, strict=True)]


def brief(value: float) -> str:
    """Such as 250, 1.5k or 12M."""
    rounded = float(f"{value:.3g}")
    thousands = floor(log10(rounded) / 3) if rounded >= 1 else 0
    if thousands >= len(_PREFIXES):
        return f"{value:.0e}"
    return f"{rounded / 1000**thousands:g}{_PREFIXES[thousands]}"


def _round_up(value: float) -> float:
    decade = 10.0 ** floor(log10(value))
    return next((number * decade for number in _ROUND_NUMBERS if number * decade >= value), value)
