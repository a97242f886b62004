"""The door for baselines: the one place that asks what kind a user gave."""

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import TypeAlias

import numpy as np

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
    # Asking an array whether it meets the protocol takes longer than converting it.
    if not isinstance(baseline, np.ndarray) and isinstance(baseline, AnyBaseline):
        return baseline
    return RateMatrix(baseline)


def one_for_each(given: BaselineLike | Iterable[BaselineLike] | None, windows: int) -> list[BaselineLike]:
    """A batch's baselines: those of a collection, or one that is converted once and serves every window."""
    if given is None:
        return [None] * windows
    if isinstance(given, Iterable) and _is_collection(given):
        return list(given)
    return [as_baseline(given)] * windows


def _is_collection(given: Iterable[object]) -> bool:
    """Whether the items are baselines, and not the rows of one."""
    if is_frame(given) or isinstance(given, str):
        return False
    if isinstance(given, Sequence):
        return not (len(given) and _is_row(given[0]))
    return getattr(given, "ndim", None) != 2


def _is_row(item: object) -> bool:
    if isinstance(item, Sequence):
        return len(item) > 0 and isinstance(item[0], Number)
    return getattr(item, "ndim", None) == 1
