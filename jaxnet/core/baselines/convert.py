"""The door for baselines: the one place that asks what kind a user gave."""

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import TypeAlias

from jaxnet.core.baselines.frame_rates import FrameRates
from jaxnet.core.baselines.matrix import RateMatrix
from jaxnet.core.baselines.protocol import AnyBaseline
from jaxnet.core.errors import InputError
from jaxnet.core.frames import is_frame
from jaxnet.core.types import Table

BaselineLike: TypeAlias = AnyBaseline | Table


def as_baseline(baseline: BaselineLike) -> AnyBaseline:
    if baseline is None:
        raise InputError(
            "baseline is None; give a (P, P) matrix of rates, or learn one from history with jaxnet.learn. "
            "To estimate rates with no baseline, call estimate with method='tomogravity'"
        )
    if is_frame(baseline):
        return FrameRates.from_frame(baseline)
    if isinstance(baseline, AnyBaseline):
        return baseline
    return RateMatrix(baseline)


def is_one_baseline(given: BaselineLike | Iterable[BaselineLike]) -> bool:
    """Whether a batch was given one baseline for all its windows, and not a collection of baselines."""
    if is_frame(given) or isinstance(given, AnyBaseline | str) or not isinstance(given, Iterable):
        return True
    if isinstance(given, Sequence):
        return len(given) > 0 and _is_row(given[0])
    return getattr(given, "ndim", None) == 2


def _is_row(item: object) -> bool:
    if isinstance(item, Sequence):
        return len(item) > 0 and isinstance(item[0], Number)
    return getattr(item, "ndim", None) == 1
